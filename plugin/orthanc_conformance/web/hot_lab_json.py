"""This module describes the injection of a worklist item in plain JSON."""

from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import Tags
from orthanc_conformance.rules.corrections.cp326.templates import ACTIVITY
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.hot_lab.entry import HotLabEntry, HotLabInjection, read_entry
from orthanc_conformance.worklist.hot_lab.versions import version
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.protocol_context.units import convert
from orthanc_conformance.worklist.protocols import administration


def describe_injection(item: WorklistItem, zone: tzinfo) -> dict[str, object]:
    """Return the keys of an item's JSON that are about its injection and the hot lab's entry."""
    described: dict[str, object] = {
        "Radiopharmaceutical": _radiopharmaceutical(item.tags, zone),
        "HotLab": item.hot_lab is not None,
        "HotLabVersion": version(item),
    }
    if item.hot_lab:
        described["HotLabEntry"] = _entry(read_entry(item.hot_lab), zone)
    if residual := _residual(read_entry(item.hot_lab), zone):
        described["Residual"] = residual
    if item.void_entries and not item.hot_lab:
        void = item.void_entries[0]
        given = _radiopharmaceutical(void.offered, zone)
        described["VoidHotLab"] = {"Reason": void.reason, "Radiopharmaceutical": given}
    return described


def _entry(entry: HotLabEntry, zone: tzinfo) -> dict[str, object]:
    """Return the values that the hot lab entered, without any that come from the order."""
    tracer, start = entry.radiopharmaceutical or HotLabInjection(), entry.own.moment(zone)
    residual = _residual(entry, zone) or {}
    return {
        "Agent": entry.own.agent.code_meaning if tracer.agent and entry.own.agent else "",
        "TotalDoseBq": convert(tracer.total_dose, ACTIVITY) if tracer.total_dose else None,
        "StartDateTime": start and start.isoformat(),
        "ResidualDoseBq": residual.get("ResidualBq"),
        "ResidualDateTime": residual.get("DateTime"),
        "PatientWeight": entry.patient_weight,
    }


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
