"""Objects that Orthanc fails by itself, with no callback after the received one."""

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.inspection import Inspection
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_MISSING
from orthanc_conformance.rules.rule import Severity

_UIDS = ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")


def missing_uids(inspection: Inspection, data: bytes) -> list[Finding]:
    known = inspection.instance_info
    if known.study_instance_uid and known.series_instance_uid and known.sop_instance_uid:
        return []
    if inspection.is_unchecked:
        return []
    with ElementIndex(data) as index:
        if "DirectoryRecordSequence" in index.root:  # A CD's DICOMDIR is no instance.
            return []
        missing = [keyword for keyword in _UIDS if not index.root.text(keyword)]
    return [Finding.of(UID_MISSING, each, f"{each} is missing or empty.") for each in missing]


def is_malformed(inspection: Inspection) -> bool:
    """Orthanc forgives some such objects, so only time tells."""
    return any(
        finding.severity is Severity.ERROR and finding.rule.startswith(("input-", "encoding-"))
        for finding in inspection.findings
    )
