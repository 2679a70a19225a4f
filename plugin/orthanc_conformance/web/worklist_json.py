"""This module describes a worklist item in plain JSON."""

from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import PROTOCOLS, STATIONS, first, text
from orthanc_conformance.web.hot_lab_json import describe_injection
from orthanc_conformance.worklist.item import WorklistItem


def describe(item: WorklistItem, zone: tzinfo) -> dict[str, object]:
    """Return the item as JSON data. Unknown text is empty, and any other unknown value is null."""
    start = item.start(zone)
    patient = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientWeight")
    return {
        "ID": item.id,
        "Source": item.source,
        "State": item.state,
        **{keyword: text(item.tags, keyword) for keyword in patient},
        "AccessionNumber": item.accession,
        "StudyInstanceUID": item.study_uid,
        "StepID": item.step_id,
        "Procedure": _procedure(item),
        "Modality": text(item.step, "Modality"),
        "Stations": [title for title in text(item.step, STATIONS).split("\\") if title],
        "Start": start.isoformat() if start else None,
        **describe_injection(item, zone),
    }


def _procedure(item: WorklistItem) -> str:
    return (
        text(item.step, "ScheduledProcedureStepDescription")
        or text(item.tags, "RequestedProcedureDescription")
        or text(first(item.tags, "RequestedProcedureCodeSequence"), "CodeMeaning")
        or text(first(item.step, PROTOCOLS), "CodeMeaning")
    )
