"""This module recognises objects that Orthanc fails by itself, after the received callback."""

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.inspection import Inspection
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_MISSING
from orthanc_conformance.rules.rule import Severity

_UIDS = ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")


def missing_uids(inspection: Inspection, data: bytes) -> list[Finding]:
    """Return a finding for each of the Study, Series and SOP Instance UID that the object lacks."""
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
    """Say whether the object is encoded so badly that Orthanc may fail to store it.

    Orthanc does store some such objects, so the caller must still wait for a stored callback.
    """
    return any(
        finding.severity is Severity.ERROR and finding.rule.startswith(("input-", "encoding-"))
        for finding in inspection.findings
    )
