"""This module decides whether a hot-lab entry still belongs to an item that has changed.

The patient, the radiopharmaceutical and the appointment must all be the same.
"""

from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import Tags, first, text
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.worklist.appointment import Appointment
from orthanc_conformance.worklist.hot_lab.entry import HotLabEntry
from orthanc_conformance.worklist.hot_lab.void import VoidReason
from orthanc_conformance.worklist.protocol_context import Administration
from orthanc_conformance.worklist.protocol_context.administration import is_same_agent
from orthanc_conformance.worklist.protocols import administration


def void_reason(
    entry: HotLabEntry, then: Tags, now: Tags, patients: PatientMatcher, zone: tzinfo
) -> VoidReason | None:
    """Return why an entry is void, or None if it is still valid.

    `then` is the order for which the entry was made, and `now` is the order as it is today.
    """
    if entry.judged and then == now:
        return None
    if not patients.same_after_update(Patient.of(then), Patient.of(now)):
        return VoidReason.PATIENT
    if not _is_same_tracer(entry, then, now):
        return VoidReason.RADIOPHARMACEUTICAL
    return None if _is_same_visit(entry, then, now, zone) else VoidReason.APPOINTMENT


def _is_same_tracer(entry: HotLabEntry, then: Tags, now: Tags) -> bool:
    planned, ordered = (administration(tags) or Administration() for tags in (then, now))
    if not ordered.agent:
        # The order names no radiopharmaceutical, so only its procedure code can show a change.
        procedures = {_procedure(then), _procedure(now)} - {""}
        return len(procedures) < 2 or not entry.own.agent
    agents = [agent for agent in (entry.own.agent, entry.ordered_agent) if agent]
    if agents and not any(is_same_agent(agent, ordered.agent) for agent in agents):
        return False
    nuclides = {entry.own.nuclide, planned.nuclide} - {None}
    return not nuclides or not ordered.nuclide or ordered.nuclide in nuclides


def _is_same_visit(entry: HotLabEntry, then: Tags, now: Tags, zone: tzinfo) -> bool:
    if not (appointment := Appointment.of(now, zone)):
        return True
    if (earlier := Appointment.of(then, zone)) and not earlier.is_same(appointment):
        return False
    # An entry from 1.0.0 does not know its appointment, which may have moved before the upgrade.
    injected = entry.own.moment(zone)
    return (
        entry.judged
        or not injected
        or not appointment.is_too_late_for(injected, entry.own.half_life)
    )


def _procedure(tags: Tags) -> str:
    return text(first(tags, "RequestedProcedureCodeSequence"), "CodeValue")
