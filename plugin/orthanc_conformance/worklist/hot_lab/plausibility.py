"""This module finds the values in a hot-lab request that are impossible or only unusual.

It checks only the values that the request itself gives.
"""

import contextlib
import math
import time
from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

from orthanc_conformance.dicom.keyword_tags import text
from orthanc_conformance.rules.corrections.cp326.templates import ACTIVITY, CONCENTRATION
from orthanc_conformance.rules.nuclear import ranges
from orthanc_conformance.rules.nuclear.ranges import MBQ, Plausibility
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.appointment import Appointment
from orthanc_conformance.worklist.hot_lab.entry import HotLabEntry, HotLabInjection, HotLabRequest
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.protocol_context import Administration, Glucose, Measurement
from orthanc_conformance.worklist.protocol_context.administration import is_same_agent, nuclide_of
from orthanc_conformance.worklist.protocol_context.units import convert
from orthanc_conformance.worklist.protocols import administration

_DOSE = "Radiopharmaceutical.TotalDose"
_CHILD_YEARS, _CHILD_WEIGHT = 18, 40
# A dose or weight that differs from the order's by more than the first factor is unusual. A dose
# that differs by more than the second factor is taken to have the wrong unit.
_UNUSUAL_RATIO, _WRONG_UNIT_RATIO = 1.25, 20
_UNUSUAL_RESIDUAL = 0.1
_CLOCK_TOLERANCE_SECONDS: float = 5 * 60  # The clock in the hot lab may be ahead of the server's.
_LEAST_ADULT_WEIGHT, _UNUSUAL_WEIGHT = 12, 250
# These limits are in mmol/l. A level that is entered with the wrong unit falls outside them.
_LEAST_GLUCOSE, _HIGH_GLUCOSE, _MOST_GLUCOSE = 1, 11.1, 50


class PlausibilityProblem(NamedTuple):
    """A `PlausibilityProblem` says that the value of one field is unusual or impossible."""

    field: str
    problem: str
    impossible: bool = False

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"


def find_problems(
    measured: HotLabRequest, entry: HotLabEntry, item: WorklistItem, zone: tzinfo
) -> Iterator[PlausibilityProblem]:
    """Yield the problems of a request. `entry` is what `item` would have if it were accepted."""
    given = administration(entry.applied(item.tags))
    if given and (tracer := measured.radiopharmaceutical):
        ordered = administration(item.tags) or Administration()
        if ordered.agent and not is_same_agent(ordered.agent, given.agent):
            if tracer.agent:
                yield PlausibilityProblem(
                    "Radiopharmaceutical.Agent", "is not the one that was ordered"
                )
            ordered = Administration()
        if tracer.radionuclide:
            yield from _nuclide(given, ordered)
        if entry.own.total_dose and (tracer.total_dose or tracer.residual_dose):
            yield from _dose(entry.own.total_dose, given.nuclide, ordered, entry, item, zone)
            yield from _residual(tracer, entry)
        if tracer.start_date_time:
            yield from _start(given, item, zone)
        if tracer.start_date_time or tracer.stop_date_time:
            yield from _stop(entry, given, zone)
        yield from _future(tracer, zone, refuse=measured.refuse_future_times)
    if measured.patient_weight:
        yield from _weight(measured.patient_weight, item.weight, _is_adult(item, zone))
    if measured.glucose:
        yield from _glucose(measured.glucose)


def _nuclide(given: Administration, ordered: Administration) -> Iterator[PlausibilityProblem]:
    own = nuclide_of(given.agent) or ordered.nuclide
    if own and given.nuclide and given.nuclide != own:
        problem = f"is {given.nuclide}, but the radiopharmaceutical is labelled with {own}"
        yield PlausibilityProblem("Radiopharmaceutical.Radionuclide", problem, impossible=True)


def _dose(
    dose: float,
    nuclide: str | None,
    ordered: Administration,
    entry: HotLabEntry,
    item: WorklistItem,
    zone: tzinfo,
) -> Iterator[PlausibilityProblem]:
    ratio = dose / ordered.total_dose if ordered.total_dose else None
    weight, usual = entry.patient_weight or item.weight, ranges.activities(nuclide)
    amount = f"{dose / MBQ:.6g} MBq"
    # This holds even for the ordered dose, which may be the procedure's default for adults.
    if weight and weight < _CHILD_WEIGHT and usual.is_too_much_for(dose, weight):
        yield PlausibilityProblem(_DOSE, f"{amount} is a high dose for a weight of {weight:g} kg")
    if ratio and _is_within(ratio, _UNUSUAL_RATIO):
        return  # The dose is the prescribed one, however unusual it is.
    child = bool(weight and weight < _CHILD_WEIGHT) or _is_adult(item, zone) is False
    verdict = usual.plausibility(dose, child=child, weight=weight)
    scope = f"{usual} of {nuclide}" if nuclide in ranges.ACTIVITIES else str(usual)
    if verdict is Plausibility.IMPOSSIBLE:
        problem = (
            f"{amount} cannot be right, where adults get {scope}; check the number and its unit"
        )
        yield PlausibilityProblem(_DOSE, problem, impossible=True)
    elif ratio:
        wrong_unit = not _is_within(ratio, _WRONG_UNIT_RATIO) and not (child and ratio < 1)
        problem = f"{amount} is {ratio:.3g} times the ordered dose"
        yield PlausibilityProblem(
            _DOSE,
            f"{problem}; check the number and its unit" if wrong_unit else problem,
            wrong_unit,
        )
    elif verdict is Plausibility.UNUSUAL:
        yield PlausibilityProblem(_DOSE, f"{amount} is not a dose for adults, who get {scope}")


def _residual(tracer: HotLabInjection, entry: HotLabEntry) -> Iterator[PlausibilityProblem]:
    whole = entry.radiopharmaceutical
    if tracer.residual_dose and whole and whole.total_dose and entry.net_dose:
        left = 1 - entry.net_dose / convert(whole.total_dose, ACTIVITY)
        if left > _UNUSUAL_RESIDUAL:
            yield PlausibilityProblem(
                "Radiopharmaceutical.ResidualDose", f"is {left:.0%} of the dose"
            )


def _start(
    given: Administration, item: WorklistItem, zone: tzinfo
) -> Iterator[PlausibilityProblem]:
    appointment, injected = Appointment.of(item.tags, zone), given.moment(zone)
    if not appointment or not injected:
        return
    if (verdict := appointment.plausibility(injected, given.half_life)) is not Plausibility.USUAL:
        late = injected.timestamp() - appointment.earliest.timestamp()
        problem = f"is {_span(abs(late))} {'after' if late > 0 else 'before'} the appointment"
        yield PlausibilityProblem(
            "Radiopharmaceutical.StartDateTime", problem, verdict is Plausibility.IMPOSSIBLE
        )


def _future(
    tracer: HotLabInjection, zone: tzinfo, *, refuse: bool
) -> Iterator[PlausibilityProblem]:
    """Yield a problem for the first time that has not come yet. The later times follow from it."""
    for key, moment in (
        ("StartDateTime", tracer.start_date_time),
        ("StopDateTime", tracer.stop_date_time),
        ("ResidualDateTime", tracer.residual_date_time),
    ):
        ahead = times.parse_datetime(moment, zone).timestamp() - time.time() if moment else 0
        if ahead > _CLOCK_TOLERANCE_SECONDS:
            problem = f"is {_span(ahead)} in the future"
            yield PlausibilityProblem(f"Radiopharmaceutical.{key}", problem, impossible=refuse)
            return


def _span(seconds: float) -> str:
    hours = seconds / 3600
    if hours < 2:
        return f"{hours * 60:.0f} minutes"
    return f"{hours:.0f} hours" if hours < 48 else f"{hours / 24:.0f} days"


def _stop(entry: HotLabEntry, given: Administration, zone: tzinfo) -> Iterator[PlausibilityProblem]:
    stop = entry.radiopharmaceutical and entry.radiopharmaceutical.stop_date_time
    start = given.moment(zone)
    if stop and start and times.parse_datetime(stop, zone).timestamp() < start.timestamp():
        yield PlausibilityProblem(
            "Radiopharmaceutical.StopDateTime", "is before the start", impossible=True
        )


def _weight(
    weight: float, ordered: float | None, adult: bool | None
) -> Iterator[PlausibilityProblem]:
    key, ratio = "PatientWeight", weight / (ordered or weight)
    if weight > ranges.MOST_WEIGHT:
        yield PlausibilityProblem(key, "cannot be right; give it in kg", impossible=True)
    elif adult and weight < _LEAST_ADULT_WEIGHT:
        yield PlausibilityProblem(key, "cannot be an adult's; give it in kg", impossible=True)
    elif math.isclose(ratio, ranges.POUNDS_PER_KG, rel_tol=0.05):
        yield PlausibilityProblem(
            key, "is the order's weight in pounds; give it in kg", impossible=True
        )
    elif not _is_within(ratio, _UNUSUAL_RATIO):
        yield PlausibilityProblem(key, f"is {ratio:.3g} times the order's")
    elif not ordered and weight > _UNUSUAL_WEIGHT:
        yield PlausibilityProblem(key, "is unusually high; it must be in kg")


def _glucose(glucose: Glucose) -> Iterator[PlausibilityProblem]:
    level = convert(Measurement(glucose.value, glucose.unit), CONCENTRATION)
    if not _LEAST_GLUCOSE <= level <= _MOST_GLUCOSE:
        yield PlausibilityProblem(
            "Glucose", f"{level:.3g} mmol/l cannot be right; check its unit", impossible=True
        )
    elif level > _HIGH_GLUCOSE:
        yield PlausibilityProblem("Glucose", f"{level:.3g} mmol/l is above {_HIGH_GLUCOSE}")


def _is_within(ratio: float, factor: float) -> bool:
    return 1 / factor <= ratio <= factor


def _is_adult(item: WorklistItem, zone: tzinfo) -> bool | None:
    """Return whether the patient is an adult at the appointment, or None if that is unknown."""
    with contextlib.suppress(ValueError):
        born, start = times.parse_date(text(item.tags, "PatientBirthDate")), item.start(zone)
        return (start.date() - born).days >= _CHILD_YEARS * 365.25 if start else None
    return None
