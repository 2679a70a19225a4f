"""A worklist item in plain JSON. What is unknown is empty text, or null if it is no text."""

import contextlib
from datetime import tzinfo

from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.item import Item
from orthanc_conformance.worklist.protocols import administration
from orthanc_conformance.worklist.tags import PROTOCOLS, STATIONS, first, text


def describe(item: Item, zone: tzinfo) -> dict[str, object]:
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
        "Radiopharmaceutical": _radiopharmaceutical(item, zone),
        "HotLab": item.hot_lab is not None,
    }


def _procedure(item: Item) -> str:
    return (
        text(item.step, "ScheduledProcedureStepDescription")
        or text(item.tags, "RequestedProcedureDescription")
        or text(first(item.tags, "RequestedProcedureCodeSequence"), "CodeMeaning")
        or text(first(item.step, PROTOCOLS), "CodeMeaning")
    )


def _radiopharmaceutical(item: Item, zone: tzinfo) -> dict[str, object] | None:
    given = administration(item.tags)
    if given is None:
        return None
    start = None
    with contextlib.suppress(ValueError):
        start = times.parse_datetime(given.start_date_time or "", zone, exact=True).isoformat()
    return {
        "Agent": given.agent.code_meaning if given.agent else "",
        "Radionuclide": given.nuclide or "",
        "HalfLifeSeconds": given.half_life,
        "TotalDoseBq": given.total_dose,
        "StartDateTime": start,
    }
