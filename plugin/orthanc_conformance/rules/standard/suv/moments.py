"""This module reads the times that an image states. A malformed value counts as not stated."""

from typing import NamedTuple

from orthanc_conformance.dicom import dates

DAY = 86400

_MAX_OFFSET_HOURS = 19


class StatedDateTime(NamedTuple):
    """A `StatedDateTime` is a time of day, with its date and offset if the image gives them."""

    day: int | None  # The value of `date.toordinal`.
    clock: int  # Seconds since midnight.
    offset: int | None  # The offset from UTC, in seconds.

    def since(self, earlier: "StatedDateTime") -> int:
        """Return the seconds from `earlier` to this time.

        If either time has no date, both count as being on the same day. If either has no offset,
        both count as being in the same time zone.
        """
        days = self.day - earlier.day if self.day and earlier.day else 0
        zones = 0 if self.offset is None or earlier.offset is None else self.offset - earlier.offset
        return days * DAY + self.clock - earlier.clock - zones


def from_parts(day: bytes, time: bytes, offset: bytes) -> StatedDateTime | None:
    """Read a DA value, a TM value and an offset. Return None unless the minute is known."""
    return _read(_text(day), _text(time), _text(offset))


def from_date_time(value: bytes, offset: bytes) -> StatedDateTime | None:
    """Read a DT value. `offset` is the data set's, and applies if the value has none of its own."""
    parts = dates.split_date_time(_text(value))
    return _read(parts.date, parts.time, parts.offset or _text(offset)) if parts else None


def _read(day: str, time: str, offset: str) -> StatedDateTime | None:
    clock = dates.split_time(time)
    if not clock or clock.minute is None or not clock.is_valid:
        return None
    date = dates.read_date(day)
    return StatedDateTime(
        date.toordinal() if date else None,
        clock.hour * 3600 + clock.minute * 60 + (clock.second or 0),
        dates.read_offset(offset, _MAX_OFFSET_HOURS),
    )


def _text(value: bytes) -> str:
    return value.strip(b" \0").decode("latin-1")
