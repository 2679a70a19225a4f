"""This module describes a worklist item in plain JSON."""

from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import PROTOCOLS, STATIONS, Tags, first, text
from orthanc_conformance.rules.corrections.cp326.templates import ACTIVITY
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.hot_lab.entry import HotLabEntry, read_entry
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.protocol_context.units import convert
from orthanc_conformance.worklist.protocols import administration


def describe(item: WorklistItem, zone: tzinfo) -> dict[str, object]:
    """Return the item as JSON data. Unknown text is empty, and any other unknown value is null."""
    start = item.start(zone)
    patient = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientWeight")
    described: dict[str, object] = {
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
        "Radiopharmaceutical": _radiopharmaceutical(item.tags, zone),
        "HotLab": item.hot_lab is not None,
    }
    if residual := _residual(read_entry(item.hot_lab), zone):
        described["Residual"] = residual
    if item.void_entries and not item.hot_lab:
        void = item.void_entries[0]
        given = _radiopharmaceutical(void.offered, zone)
        described["VoidHotLab"] = {"Reason": void.reason, "Radiopharmaceutical": given}
    return described


def _residual(entry: HotLabEntry, zone: tzinfo) -> dict[str, object] | None:
    tracer = entry.radiopharmaceutical
    if not tracer or not tracer.total_dose or not tracer.residual_dose:
        return None
    measured = tracer.residual_date_time
    return {
        "DrawnBq": convert(tracer.total_dose, ACTIVITY),
        "ResidualBq": convert(tracer.residual_dose, ACTIVITY),
        "DateTime": measured and times.parse_datetime(measured, zone).isoformat(),
    }


def _procedure(item: WorklistItem) -> str:
    return (
        text(item.step, "ScheduledProcedureStepDescription")
        or text(item.tags, "RequestedProcedureDescription")
        or text(first(item.tags, "RequestedProcedureCodeSequence"), "CodeMeaning")
        or text(first(item.step, PROTOCOLS), "CodeMeaning")
    )


def _radiopharmaceutical(tags: Tags, zone: tzinfo) -> dict[str, object] | None:
    given = administration(tags)
    if given is None:
        return None
    start = given.moment(zone)
    return {
        "Agent": given.agent.code_meaning if given.agent else "",
        "Radionuclide": given.nuclide or "",
        "HalfLifeSeconds": given.half_life,
        "TotalDoseBq": given.total_dose,
        "StartDateTime": start and start.isoformat(),
    }
