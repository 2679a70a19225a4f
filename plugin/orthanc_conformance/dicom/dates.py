"""This module reads the DA, TM and DT forms of PS3.5 6.2, and the offset from UTC.

HL7 writes dates and times in the same forms. Each function takes a value without padding, and
returns None if the value does not have the form. The module avoids pydicom, which is slow to
import, and `strptime`, which breaks after a reset of Orthanc 1.10.1.
"""

import re
from datetime import date
from typing import NamedTuple

_DA = re.compile(r"(\d{4})(\d\d)(\d\d)", re.ASCII)
# The standard allows six digits in the fraction. Devices write more, and the time is still clear.
_TM = re.compile(r"(\d\d)(?:(\d\d)(?:(\d\d)(?:\.(\d+))?)?)?", re.ASCII)
_DT = re.compile(r"(\d{8})([\d.]*)([+-]\d{4})?", re.ASCII)
_OFFSET = re.compile(r"([+-])(\d\d)([0-5]\d)", re.ASCII)
_STARTS_WITH_MINUTE = re.compile(r"\d{12}")
_ENDS_WITH_OFFSET = re.compile(r"[+-]\d{4}$")


class TimeParts(NamedTuple):
    """A `TimeParts` holds the numbers of a TM value. A part that the value leaves out is None."""

    hour: int
    minute: int | None
    second: int | None
    microsecond: int

    @property
    def is_valid(self) -> bool:
        """Return whether this is a time of day. Second 60 is a leap second."""
        return self.hour <= 23 and (self.minute or 0) <= 59 and (self.second or 0) <= 60


class DateTimeParts(NamedTuple):
    """A `DateTimeParts` holds the three texts of a DT value. The time and offset may be empty."""

    date: str
    time: str
    offset: str


def read_date(text: str) -> date | None:
    """Return the day of a DA value, or None if the value is malformed or there is no such day."""
    if not (match := _DA.fullmatch(text)):
        return None
    try:
        return date(int(match[1]), int(match[2]), int(match[3]))
    except ValueError:
        return None


def split_time(text: str) -> TimeParts | None:
    """Return the numbers of a TM value. `TimeParts.is_valid` says whether they are in range."""
    if not (match := _TM.fullmatch(text)):
        return None
    hour, minute, second, fraction = match.groups()
    return TimeParts(
        int(hour),
        int(minute) if minute else None,
        int(second) if second else None,
        int(fraction[:6].ljust(6, "0")) if fraction else 0,
    )


def read_offset(text: str, max_hours: int = 14) -> int | None:
    """Return an offset from UTC, such as -0500, in seconds."""
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > max_hours:
        return None
    seconds = int(match[2]) * 3600 + int(match[3]) * 60
    return -seconds if match[1] == "-" else seconds


def split_date_time(text: str) -> DateTimeParts | None:
    """Split a DT value that gives at least the day. The parts themselves are not checked."""
    match = _DT.fullmatch(text)
    return DateTimeParts(match[1], match[2], match[3] or "") if match else None


def has_minute(text: str) -> bool:
    """Return whether a DT value starts with the digits of a day, an hour and a minute."""
    return _STARTS_WITH_MINUTE.match(text) is not None


def has_offset(text: str) -> bool:
    """Return whether a DT value ends with an offset from UTC."""
    return _ENDS_WITH_OFFSET.search(text) is not None
