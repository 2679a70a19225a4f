"""This module reads the injection time that an image states, and compares it with another time."""

import contextlib
from datetime import datetime, timedelta, tzinfo

from orthanc_conformance.dicom import dates
from orthanc_conformance.dose.series import DoseFacts, StatedInjection
from orthanc_conformance.rules.nuclear.injections import START_DATE_TIME, START_TIME
from orthanc_conformance.worklist import times


class ScannerClock:
    """A `ScannerClock` reads a series' times by its offset from UTC, or in the site's zone."""

    def __init__(self, series: DoseFacts, site_zone: tzinfo) -> None:
        self._zone = site_zone
        with contextlib.suppress(ValueError):
            self._zone = times.parse_offset(series.utc_offset)

    def dated(self, injection: StatedInjection) -> datetime | None:
        """Return the injection's start, or None unless the image gives the date and the minute."""
        with contextlib.suppress(ValueError):
            if dates.has_minute(injection.start_date_time):
                return times.parse_datetime(injection.start_date_time, self._zone)
        return None

    def path(self, injection: StatedInjection) -> str:
        """Return the path of the attribute that gives or should give the injection time."""
        undated = injection.start_time and not self.dated(injection)
        return f"{injection.path}.{START_TIME if undated else START_DATE_TIME}"

    def delay(self, injection: StatedInjection, since: datetime) -> float | None:
        """Return the seconds from `since` to the injection, or None if the image states no time.

        If the stated time can mean several instants, the one nearest to `since` is used.
        """
        delays = (each.timestamp() - since.timestamp() for each in self._readings(injection, since))
        return min(delays, key=abs, default=None)

    def _readings(self, injection: StatedInjection, near: datetime) -> list[datetime]:
        if dated := self.dated(injection):
            if dates.has_offset(injection.start_date_time):
                return [dated]
            moments = [dated]
        else:
            try:
                time = times.parse_time(injection.start_time)
            except ValueError:
                return []
            # The image gives no injection date, and the series date may be days later.
            day = near.astimezone(self._zone).date()
            moments = [datetime.combine(day + timedelta(n), time, self._zone) for n in (-1, 0, 1)]
        # The hour in which the clocks go back occurs twice.
        return [moment.replace(fold=fold) for moment in moments for fold in (0, 1)]
