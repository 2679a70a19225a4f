"""When a patient is to come, and which injections can be for that visit."""

import dataclasses
import functools
from datetime import datetime, timedelta, tzinfo

from orthanc_conformance.dicom.keyword_tags import START_DATE, START_TIME, STEPS, Tags, first, text
from orthanc_conformance.rules.nuclear.ranges import MOST_HALF_LIVES, Plausibility
from orthanc_conformance.worklist.item import ItemSource, WorklistItem

_HOUR = 3600
# A visit that is moved by no more than this is delayed, or brought forward: it is still the same.
_SAME_VISIT = 4 * _HOUR
_SAME_DAY = 12 * _HOUR
_LONGEST_UPTAKE = 60 * 24 * _HOUR
_USUAL_HALF_LIVES = 3


@dataclasses.dataclass(frozen=True)
class Appointment:
    """A moment, or the whole of a day where the order gives no time."""

    earliest: datetime
    latest: datetime

    @staticmethod
    def of(tags: Tags, zone: tzinfo) -> "Appointment | None":
        step = first(tags, STEPS)
        return _appointment(text(step, START_DATE), text(step, START_TIME), zone)

    def is_same(self, other: "Appointment") -> bool:
        return max(self._until(other.earliest), -self._until(other.latest)) <= _SAME_VISIT

    def judge(self, injected: datetime, half_life: float | None) -> Plausibility:
        """Whether an injection at this time fits the visit."""
        late = self._until(injected)
        half_life = half_life or _LONGEST_UPTAKE
        for verdict, slack, half_lives in (
            (Plausibility.USUAL, _SAME_VISIT, _USUAL_HALF_LIVES),
            (Plausibility.UNUSUAL, _SAME_DAY, MOST_HALF_LIVES),
        ):
            if -max(slack, min(half_lives * half_life, _LONGEST_UPTAKE)) <= late <= slack:
                return verdict
        return Plausibility.IMPOSSIBLE

    def outlives(self, injected: datetime, half_life: float | None) -> bool:
        """Whether nothing of such an injection is left by then: it was for an earlier visit."""
        return (
            self._until(injected) < 0 and self.judge(injected, half_life) is Plausibility.IMPOSSIBLE
        )

    def _until(self, moment: datetime) -> float:
        """Seconds by which `moment` is after the appointment, or before it if negative."""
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
