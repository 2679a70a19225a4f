"""This module compares the injection and the weight in a series with those in its order.

The messages give ratios and not values, because the values are patient data.
"""

import dataclasses
import math
from datetime import tzinfo

from orthanc_conformance.dose.clock import ScannerClock
from orthanc_conformance.dose.series import DoseFacts, StatedInjection
from orthanc_conformance.dose.settings import DoseCheckSettings
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.nuclear.injections import (
    DOSE,
    HALF_LIFE,
    SEQUENCE,
)
from orthanc_conformance.rules.nuclear.nuclides import decayed, is_half_life_of
from orthanc_conformance.rules.nuclear.ranges import MBQ, MBQ_PER_MCI, POUNDS_PER_KG
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.protocol_context import Administration
from orthanc_conformance.worklist.protocols import administrations

_WEIGHT = "PatientWeight"
_NAMES = {DOSE: "Radionuclide Total Dose", _WEIGHT: "Patient's Weight"}
_COMMON_MISTAKES = {
    DOSE: {
        MBQ: "is in Bq, where this SOP Class wants MBq",
        1 / MBQ: "is in MBq, where this SOP Class wants Bq",
        MBQ_PER_MCI: "was entered in MBq as if in mCi",
        1 / MBQ_PER_MCI: "was entered in mCi as if in MBq",
    },
    _WEIGHT: {POUNDS_PER_KG: "is in pounds", 1000: "is in grams"},
}
# People enter whole minutes, which for Rb-82 or O-15 is a large part of a half-life.
_ROUNDING_SECONDS = 60


@dataclasses.dataclass
class _Fit:
    """A `_Fit` records how well one injection, or the weight, agrees with the order."""

    compared: bool = False
    findings: list[Finding] = dataclasses.field(default_factory=list)
    suv: float = 1  # The SUV that the image gives, divided by the correct SUV.
    rounding: float = 1  # The factor that a time in whole minutes can account for.
    path: str = _WEIGHT  # The attribute at which a wrong SUV is reported.

    def add(self, path: str, problem: str | None) -> None:
        """Note that an attribute was compared, and add a finding if there is a problem."""
        self.compared = True
        if problem:
            self.findings.append(Finding.of(DOSE_MISMATCH, path, problem))

    def badness(self) -> tuple[int, float]:
        """Return a sort key by which the best fit comes first."""
        return len(self.findings), abs(self.suv - 1)


class DoseComparison:
    """A `DoseComparison` compares one series with its order, within the site's tolerances."""

    def __init__(self, series: DoseFacts, settings: DoseCheckSettings, zone: tzinfo) -> None:
        self._series = series
        self._settings = settings
        self._zone = zone
        self._clock = ScannerClock(series, zone)

    def findings(self, orders: list[WorklistItem]) -> list[Finding] | None:
        """Return the differences, or None if the orders have no value to compare."""
        ordered = [given for order in orders for given in administrations(order.tags)]
        injections, weight = self._injections(ordered), self._weight(orders)
        if not any(fit.compared for fit in (*injections, weight)):
            return None
        found = [finding for fit in (*injections, weight) for finding in fit.findings]
        return found or [f for fit in injections if (f := self._combined_error(fit, weight.suv))]

    def _injections(self, ordered: list[Administration]) -> list[_Fit]:
        """Compare each injection of the image with the ordered injection that it fits best.

        A second tracer that the order does not name causes no finding.
        """
        if not self._series.injections and any(o.total_dose or o.start_date_time for o in ordered):
            blank = _Fit()
            blank.add(SEQUENCE, "The image describes no injection, but the order has one.")
            return [blank]
        best, other_nuclide = [], []
        # Some scanners pad the sequence with blank items.
        filled = [each for each in self._series.injections if each.total_dose]
        for injection in filled or self._series.injections[:1]:
            fits = []
            for given in ordered:
                fit = _nuclide(injection, given)
                if fit.findings:
                    other_nuclide.append(fit)
                else:
                    self._dose_and_time(fit, injection, given)
                    fits.append(fit)
            best += sorted(fits, key=_Fit.badness)[:1]
        return best or other_nuclide[:1]

    def _dose_and_time(self, fit: _Fit, injection: StatedInjection, given: Administration) -> None:
        ordered_at = given.moment(self._zone)
        delay = self._clock.delay(injection, ordered_at) if ordered_at else None
        dose_path = f"{injection.path}.{DOSE}"
        time_path = self._clock.path(injection)
        if delay and given.half_life:
            fit.suv, fit.path = decayed(1, given.half_life, delay), time_path
            fit.rounding = decayed(1, given.half_life, -_ROUNDING_SECONDS)
        if given.total_dose:
            ratio = injection.total_dose and injection.total_dose / given.total_dose
            tolerance = self._settings.dose_tolerance_percent
            if ratio:
                # The same activity, stated for another moment, gives the same SUV.
                decay, fit.suv, fit.path = fit.suv, fit.suv / ratio, dose_path
                if abs(ratio - decay) < abs(ratio - 1) and _within(fit.suv, tolerance):
                    fit.compared = True
                    return
            fit.add(dose_path, _difference(DOSE, ratio, tolerance))
        if ordered_at:
            fit.add(time_path, _lateness(delay, self._settings.time_tolerance_minutes))

    def _weight(self, orders: list[WorklistItem]) -> _Fit:
        fit, stated = _Fit(), self._series.weight
        if weights := [order.weight for order in orders if order.weight]:
            ratio = stated and stated / min(weights, key=lambda weight: abs(weight - stated))
            fit.add(_WEIGHT, _difference(_WEIGHT, ratio, self._settings.weight_tolerance_percent))
            fit.suv = ratio or 1
        return fit

    def _combined_error(self, injection: _Fit, weight: float) -> Finding | None:
        """Return a finding if differences that are each tolerated add up to a wrong SUV."""
        suv, least = injection.suv * weight, 1 - self._settings.suv_tolerance / 100
        if min(suv, 1 / suv if suv else 0) * injection.rounding >= least - 1e-9:
            return None
        message = (
            "Dose, injection time and weight each differ little from the order's, but together "
            f"they make the SUV {abs(suv - 1):.0%} too {'high' if suv > 1 else 'low'}."
        )
        return Finding.of(DOSE_MISMATCH, injection.path, message)


def _nuclide(injection: StatedInjection, given: Administration) -> _Fit:
    fit, ordered = _Fit(), given.nuclide
    if ordered and injection.nuclide:
        message = f"The radionuclide is {injection.nuclide}, but the order's is {ordered}."
        differs = injection.nuclide != ordered
        fit.add(f"{injection.path}.RadionuclideCodeSequence", message if differs else None)
    if ordered and injection.half_life and not fit.findings:
        message = f"Radionuclide Half Life is not that of the order's nuclide, {ordered}."
        agrees = is_half_life_of(ordered, injection.half_life)
        fit.add(f"{injection.path}.{HALF_LIFE}", None if agrees else message)
    return fit


def _within(ratio: float, percent: float) -> bool:
    return abs(ratio - 1) <= percent / 100 + 1e-9


def _difference(keyword: str, ratio: float | None, tolerance: float) -> str | None:
    """Return the message for a value that is `ratio` times the order's, or None if tolerated."""
    if not ratio:
        return f"{_NAMES[keyword]} is blank or zero, but the order has a value."
    if _within(ratio, tolerance):
        return None
    message = f"{_NAMES[keyword]} is {ratio:.3g} times the order's."
    for factor, mistake in _COMMON_MISTAKES[keyword].items():
        if math.isclose(ratio, factor, rel_tol=0.05):
            message += f" It probably {mistake}."
    return message


def _lateness(seconds: float | None, tolerance: float) -> str | None:
    """Return the message for an injection time that is `seconds` late, or None if tolerated."""
    if seconds is None:
        return "The injection time is blank, but the order has one."
    if abs(seconds) <= tolerance * 60:
        return None
    direction = "later" if seconds > 0 else "earlier"
    return f"The injection time is {abs(seconds) / 60:.0f} min {direction} than the order's."
