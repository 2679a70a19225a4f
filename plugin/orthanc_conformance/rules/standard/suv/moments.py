"""Dates and times as an image states them. What is malformed counts as not stated."""

import re
from datetime import date
from typing import NamedTuple

DAY = 86400

_DATE = re.compile(rb"(\d{4})(\d\d)(\d\d)")
_TIME = re.compile(rb"([01]\d|2[0-3])([0-5]\d)(?:([0-5]\d|60)(?:\.\d+)?)?")
_OFFSET = re.compile(rb"([+-])([01]\d)([0-5]\d)")
_DATE_TIME = re.compile(rb"(\d{8})([\d.]+)([+-]\d{4})?")
_PADDING = b" \0"


class StatedDateTime(NamedTuple):
    day: int | None  # As `date.toordinal`.
    clock: int  # Seconds since midnight.
    offset: int | None  # From UTC, in seconds.

    def since(self, earlier: "StatedDateTime") -> int:
        """Seconds, as if on one day where either has no date, and in one zone likewise."""
        days = self.day - earlier.day if self.day and earlier.day else 0
        zones = 0 if self.offset is None or earlier.offset is None else self.offset - earlier.offset
        return days * DAY + self.clock - earlier.clock - zones


def from_parts(day: bytes, time: bytes, offset: bytes) -> StatedDateTime | None:
    """From a DA, a TM and an offset. None unless the time is known to the minute."""
    if not (clock := _TIME.fullmatch(time.strip(_PADDING))):
        return None
    hours, minutes, seconds = (int(part or 0) for part in clock.groups())
    return StatedDateTime(_day(day), hours * 3600 + minutes * 60 + seconds, _offset(offset))


def from_date_time(value: bytes, offset: bytes) -> StatedDateTime | None:
    """From a DT, whose own offset goes before the data set's."""
    parts = _DATE_TIME.fullmatch(value.strip(_PADDING))
    return from_parts(parts[1], parts[2], parts[3] or offset) if parts else None


def _day(value: bytes) -> int | None:
    parts = _DATE.fullmatch(value.strip(_PADDING))
    try:
        return date(*map(int, parts.groups())).toordinal() if parts else None
    except ValueError:
        return None


def _offset(value: bytes) -> int | None:
    if not (parts := _OFFSET.fullmatch(value.strip(_PADDING))):
        return None
    return (int(parts[2]) * 3600 + int(parts[3]) * 60) * (-1 if parts[1] == b"-" else 1)
