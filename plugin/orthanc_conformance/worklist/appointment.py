"""This module says when a patient is to come, and which injections can belong to that visit."""

import dataclasses
import functools
from datetime import datetime, timedelta, tzinfo

from orthanc_conformance.dicom.keyword_tags import START_DATE, START_TIME, STEPS, Tags, first, text
from orthanc_conformance.rules.nuclear.ranges import MOST_HALF_LIVES, Plausibility
from orthanc_conformance.worklist.item import ItemSource, WorklistItem

_HOUR = 3600
# An appointment that is moved by no more than this is still the same visit.
_SAME_VISIT = 4 * _HOUR
_SAME_DAY = 12 * _HOUR
_LONGEST_UPTAKE = 60 * 24 * _HOUR
_USUAL_HALF_LIVES = 3


@dataclasses.dataclass(frozen=True)
class Appointment:
    """An `Appointment` is the start of a step, or its whole day if the order gives no time."""

    earliest: datetime
    latest: datetime

    @staticmethod
    def of(tags: Tags, zone: tzinfo) -> "Appointment | None":
        """Return the appointment of an item's step, or None if it has no readable date."""
        step = first(tags, STEPS)
        return _appointment(text(step, START_DATE), text(step, START_TIME), zone)

    def is_same(self, other: "Appointment") -> bool:
        """Return whether two appointments are close enough to be the same visit."""
        return max(self._seconds_to(other.earliest), -self._seconds_to(other.latest)) <= _SAME_VISIT

    def plausibility(self, injected: datetime, half_life: float | None) -> Plausibility:
        """Return how plausible it is that an injection at this time belongs to the visit."""
        late = self._seconds_to(injected)
        half_life = half_life or _LONGEST_UPTAKE
        for verdict, slack, half_lives in (
            (Plausibility.USUAL, _SAME_VISIT, _USUAL_HALF_LIVES),
            (Plausibility.UNUSUAL, _SAME_DAY, MOST_HALF_LIVES),
        ):
            if -max(slack, min(half_lives * half_life, _LONGEST_UPTAKE)) <= late <= slack:
                return verdict
        return Plausibility.IMPOSSIBLE

    def is_too_late_for(self, injected: datetime, half_life: float | None) -> bool:
        """Return whether an injection is too old for this visit, so that it was for an
        earlier one.
        """
        return (
            self._seconds_to(injected) < 0
            and self.plausibility(injected, half_life) is Plausibility.IMPOSSIBLE
        )

    def _seconds_to(self, moment: datetime) -> float:
        """Return the seconds from the appointment to `moment`, which are negative before it."""
        instant = moment.timestamp()
        return instant - min(max(instant, self.earliest.timestamp()), self.latest.timestamp())


@functools.lru_cache(maxsize=1024)  # Modalities ask for the same items all day.
def _appointment(day: str, clock: str, zone: tzinfo) -> Appointment | None:
    start = WorklistItem(
        "", ItemSource.REST, {STEPS: [{START_DATE: day, START_TIME: clock}]}
    ).start(zone)
    if start is None:
        return None
    # Databases export a day with no time as its midnight.
    length = timedelta() if clock.strip("0.") else timedelta(hours=23, minutes=59)
    return Appointment(start, start + length)
