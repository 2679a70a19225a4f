"""How long after a given moment an image puts its injection."""

import contextlib
import re
from datetime import datetime, timedelta, tzinfo

from orthanc_conformance.dose.series import DoseFacts, StatedInjection
from orthanc_conformance.rules.nuclear.injections import START_DATE_TIME, START_TIME
from orthanc_conformance.worklist import times


class ScannerClock:
    """The scanner's: in the image's own offset from UTC, or else in the site's zone."""

    def __init__(self, series: DoseFacts, site_zone: tzinfo) -> None:
        self._zone = site_zone
        with contextlib.suppress(ValueError):
            self._zone = times.parse_offset(series.utc_offset)

    def dated(self, injection: StatedInjection) -> datetime | None:
        """None unless the image gives the date, and the time to the minute."""
        with contextlib.suppress(ValueError):
            if re.match(r"\d{12}", injection.start_date_time):
                return times.parse_datetime(injection.start_date_time, self._zone)
        return None

    def path(self, injection: StatedInjection) -> str:
        """Of the attribute that tells the time, or should."""
        undated = injection.start_time and not self.dated(injection)
        return f"{injection.path}.{START_TIME if undated else START_DATE_TIME}"

    def delay(self, injection: StatedInjection, since: datetime) -> float | None:
        """In seconds, by the nearest reading. None if the image states no time."""
        delays = (each.timestamp() - since.timestamp() for each in self._readings(injection, since))
        return min(delays, key=abs, default=None)

    def _readings(self, injection: StatedInjection, near: datetime) -> list[datetime]:
        if dated := self.dated(injection):
            if re.search(r"[+-]\d{4}$", injection.start_date_time):
                return [dated]
            moments = [dated]
        else:
            try:
                time = times.parse_time(injection.start_time)
            except ValueError:
                return []
            # No date is stated, and the series' own may be days after the injection.
            day = near.astimezone(self._zone).date()
            moments = [datetime.combine(day + timedelta(n), time, self._zone) for n in (-1, 0, 1)]
        # The hour in which the clocks go back comes twice.
        return [moment.replace(fold=fold) for moment in moments for fold in (0, 1)]
