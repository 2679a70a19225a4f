"""This module tells an exam that was moved to another appointment from its earlier visit.

A scanner may have kept the injection of the earlier visit, and write it into the new images.
"""

import math
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import START_DATE, STEPS, Tags, first, text
from orthanc_conformance.dose.clock import ScannerClock
from orthanc_conformance.dose.series import DoseFacts, StatedInjection
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.appointment import Appointment
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.protocol_context import Administration
from orthanc_conformance.worklist.protocols import administration

_SAME_SECONDS = 60
_SAME_DOSE = 0.005


class EarlierVisitCheck:
    """An `EarlierVisitCheck` finds out whether a series or its injection is of an earlier visit."""

    def __init__(self, series: DoseFacts, orders: list[WorklistItem], zone: tzinfo) -> None:
        self._series = series
        self._orders = orders
        self._zone = zone
        self._clock = ScannerClock(series, zone)
        self._ordered = [given for order in orders if (given := administration(order.tags))]
        # A void injection that the hot lab has entered again belongs to this visit after all.
        current = {given.start_date_time for given in self._ordered} - {None}
        void = (entry.offered for order in orders for entry in order.void_entries)
        self._void = [tags for tags in void if _start(tags) not in current]

    def was_scanned_earlier(self) -> bool:
        """Return whether the series was scanned on a day from which the exam has been moved."""
        earlier = {text(first(tags, STEPS), START_DATE) for tags in self._void}
        current = {text(order.step, START_DATE) for order in self._orders}
        return self._series.day in earlier - current - {""}

    def states_void_entry(self) -> bool:
        """Return whether the series states the injection of a hot-lab entry that is now void."""
        return any(map(self._is_void, self._series.injections))

    def findings(self) -> list[Finding]:
        """Return a finding for each injection of an earlier visit.

        If the order has an injection time, there is none: `DoseComparison` checks that time.
        """
        if any(given.start_date_time for given in self._ordered):
            return []
        message = "The injection is not this exam's, but one from before the order was changed."
        return [
            Finding.of(DOSE_MISMATCH, self._clock.path(injection), message)
            for injection in self._series.injections
            if self._is_void(injection) or self._is_too_old(injection)
        ]

    def _is_void(self, injection: StatedInjection) -> bool:
        """Return whether an injection has the time of a void entry, and also its date or dose."""
        # The usual dose at the usual hour may well be given again.
        usual = any(_has_dose(injection, given) for given in self._ordered)
        for given in filter(None, map(administration, self._void)):
            injected = given.moment(self._zone)
            delay = self._clock.delay(injection, injected) if injected else None
            distinctive = self._clock.dated(injection) or (
                _has_dose(injection, given) and not usual
            )
            if delay is not None and abs(delay) < _SAME_SECONDS and distinctive:
                return True
        return False

    def _is_too_old(self, injection: StatedInjection) -> bool:
        """Return whether an injection is from another day, and too old for every appointment."""
        injected = self._clock.dated(injection)
        if not injected or times.to_da(injected) == self._series.day:
            return False
        half_life = max((given.half_life or 0 for given in self._ordered), default=0)
        appointments = (Appointment.of(order.tags, self._zone) for order in self._orders)
        return all(each and each.is_too_late_for(injected, half_life) for each in appointments)


def _start(tags: Tags) -> str | None:
    given = administration(tags)
    return given.start_date_time if given else None


def _has_dose(injection: StatedInjection, given: Administration) -> bool:
    doses = injection.total_dose, given.total_dose
    return bool(doses[0] and doses[1] and math.isclose(doses[0], doses[1], rel_tol=_SAME_DOSE))
