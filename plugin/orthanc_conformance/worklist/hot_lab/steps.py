"""This module says which steps of an order have an injection, and which have the same one."""

import re
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import text
from orthanc_conformance.rules.nuclear.ranges import Plausibility
from orthanc_conformance.worklist.appointment import Appointment
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.protocols import administration

# The two parts of a myocardial perfusion exam often plan the same values, but are two injections.
_REST_OR_STRESS = re.compile(r"(?<![a-z])(rest|stress)(?![a-z])")


def injected_steps(order: list[WorklistItem]) -> list[WorklistItem]:
    """Return the steps that name a radiopharmaceutical, or all steps if none does.

    The CT step of a PET/CT has no radiopharmaceutical, and gets no dose.
    """
    return [item for item in order if administration(item.tags)] or order


def have_one_injection(one: WorklistItem, other: WorklistItem, zone: tzinfo) -> bool:
    """Return whether two steps of an order have, as far as is known, the same injection.

    If either step has an entry, the entries decide. Otherwise the steps must plan the same values,
    and an injection at the earlier appointment must be usual for the later one.
    """
    if one.hot_lab or other.hot_lab:
        return one.hot_lab == other.hot_lab
    plan = administration(one.tags)
    if plan != administration(other.tags) or _part(one) != _part(other):
        return False
    first, second = (Appointment.of(each.tags, zone) for each in (one, other))
    if not first or not second:
        return True
    earlier, later = sorted((first, second), key=lambda each: each.earliest)
    half_life = (plan and plan.half_life) or 1  # An unknown nuclide is trusted for one visit only.
    return later.plausibility(earlier.earliest, half_life) is Plausibility.USUAL


def _part(item: WorklistItem) -> set[str]:
    description = text(item.step, "ScheduledProcedureStepDescription")
    return set(_REST_OR_STRESS.findall(f"{item.step_id} {description}".casefold()))
