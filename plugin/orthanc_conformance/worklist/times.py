"""This module reads dates and times as people, HL7 and ISO 8601 spell them, in the site's zone.

It converts each spelling to DICOM's form, which `dicom.dates` reads, and it writes DICOM values.
The parsers raise ValueError with the cause. They never quote the text, which may be a birth date.
"""

import os
import re
import unicodedata
import zoneinfo
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from pathlib import Path

from orthanc_conformance.dicom import dates
from orthanc_conformance.schema import unknown

_MAX_LENGTH = 64
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_OTHER_DATE_SPELLINGS = [
    re.compile(pattern, re.ASCII | re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)日?",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<year>\d{4})",
        r"(?P<day>\d\d?)\.?[- ]?(?P<month>[a-z]{3,9})\.?,?[- ]?(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_SEPARATED_TIME = re.compile(r"(\d\d?)[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?", re.I | re.A)
_AM_OR_PM = re.compile(r" ?([ap])\.?m\.?$", re.I | re.A)
_OFFSET = re.compile(r" ?(?:(?:Z|UTC|GMT)|(?:UTC|GMT)?([+-])(\d\d)(?::?([0-5]\d))?)$", re.I | re.A)
_TIME_WITH_OFFSET = re.compile(r"(?:\d{10}|:\d\d)[\d.]* ?(?:[+-]\d\d:?(?:\d\d)?|Z)$", re.I | re.A)
# Some senders know only the year or the month, or write zeros for an unknown date.
_INCOMPLETE_DATE = re.compile(r"0*|\d{4}(\d\d)?|\d{6}00+|0000-00-00", re.ASCII)
_LEADING_DAY = re.compile(r"\d{8}|\d{4}-\d\d-\d\d(?!\d)", re.ASCII)
_AFTER_THE_DAY = re.compile(r"(?<=\d{8})[\d.+-]+$|(?<=\d)[T ]\d\d?:.*")


def site_zone(name: str | None = None) -> tzinfo:
    """Return the time zone with this IANA name, or the system's zone if there is no name."""
    if name is None:
        return _system_zone()
    try:
        return zoneinfo.ZoneInfo(name.strip())
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(unknown("time zone", name, zoneinfo.available_timezones())) from None


def parse_date(text: str) -> date:
    """Read 20270105, 2027-01-05, 5.1.2027 or 5 Jan 2027. Refuse 05/01/2027 as ambiguous.

    The year may be before 1800, because some systems write such a date for an unknown birth date.
    """
    day, rest = _leading_date(text)
    if rest:
        # Databases and spreadsheets export a date as its midnight.
        try:
            midnight = parse_time(_OFFSET.sub("", rest)) == time()
        except ValueError:
            midnight = False
        if not midnight:
            raise ValueError("expected a date alone, such as 2027-01-05")
    return day


def parse_day_as_written(text: str) -> date | None:
    """Read a date, and ignore any time and offset after it. Return None if the day is unknown."""
    if _INCOMPLETE_DATE.fullmatch(text):
        return None
    return parse_date(_AFTER_THE_DAY.sub("", text[:100]))


def leading_day(text: str) -> str:
    """Return the start of `text` if it has the form 20270105 or 2027-01-05, or else ""."""
    match = _LEADING_DAY.match(text)
    return match[0] if match else ""


def ends_with_offset(text: str) -> bool:
    """Return whether a date and time ends with an offset, as in HL7 or ISO 8601."""
    return _TIME_WITH_OFFSET.search(text) is not None


def parse_time(text: str) -> time:
    """Read 0830, 083000.5, 8:30, 08:30:00 or 8:30 PM."""
    text = _normalized(text)
    if am_or_pm := _AM_OR_PM.search(text):
        text = text[: am_or_pm.start()]
    if separated := _SEPARATED_TIME.fullmatch(text):
        text = separated[1].zfill(2) + separated[2] + (separated[3] or "")
    if not (clock := dates.split_time(text.replace(",", "."))):
        raise ValueError("expected a time, such as 08:30 or 083000")
    if am_or_pm:
        if not 1 <= clock.hour <= 12:
            raise ValueError("with AM or PM the hour is 1 to 12")
        clock = clock._replace(hour=clock.hour % 12 + (12 if am_or_pm[1] in "pP" else 0))
    if not clock.is_valid:
        raise ValueError("there is no such time of day")
    return time(clock.hour, clock.minute or 0, min(clock.second or 0, 59), clock.microsecond)


def parse_datetime(text: str, zone: tzinfo, *, exact: bool = False) -> datetime:
    """Read a date, a time and an optional offset, and return that instant in `zone`.

    A time without an offset is in `zone`. A date without a time means midnight. With `exact`, a
    date without a time is refused, and so is a local time that a change of the clocks skips or
    repeats.
    """
    day, rest = _leading_date(text)
    if day.year < 1800:
        raise ValueError("the year must be between 1800 and 2999")
    offset = _OFFSET.search(rest)
    clock = rest[: offset.start()] if offset else rest
    if not clock:
        if exact:
            raise ValueError("the time of day is missing")
        return datetime.combine(day, time(), zone)
    moment = datetime.combine(day, parse_time(clock), parse_offset(offset[0]) if offset else zone)
    if exact and moment.utcoffset() != moment.replace(fold=1).utcoffset():
        raise ValueError("the clocks change at this time; add the offset, such as +01:00")
    return moment.astimezone(zone)


def parse_offset(text: str) -> tzinfo:
    """Read +0100, -05:00 or Z."""
    match = _OFFSET.fullmatch(_normalized(text))
    sign, hours, minutes = match.groups("00") if match else ("", "", "")
    if (seconds := dates.read_offset(("-" if sign == "-" else "+") + hours + minutes)) is None:
        raise ValueError("expected an offset from UTC, such as +0100")
    return timezone(timedelta(seconds=seconds))


def to_da(day: date) -> str:
    """Return a day as a DA value."""
    return f"{day.year:04}{day.month:02}{day.day:02}"


def to_tm(clock: time | datetime) -> str:
    """Return a time of day as a TM value."""
    fraction = f".{clock.microsecond:06}".rstrip("0") if clock.microsecond else ""
    return f"{clock.hour:02}{clock.minute:02}{clock.second:02}{fraction}"


def as_tm(text: str) -> str:
    """Convert a time in any spelling to a TM value. The forms HH and HHMM stay as they are."""
    spelled = to_tm(parse_time(text))
    return text if spelled.startswith(text) and len(text) in (2, 4) else spelled


def to_dt(moment: datetime) -> str:
    """Return a DT value, with the offset from UTC if `moment` has one."""
    return to_da(moment) + to_tm(moment) + moment.strftime("%z")[:5]


def as_dt(text: str, zone: tzinfo) -> str:
    """Convert an exact date and time to a DT value in `zone`, with that zone's offset."""
    return to_dt(parse_datetime(text, zone, exact=True))


def _system_zone() -> tzinfo:
    name = os.environ.get("TZ", "").removeprefix(":") or "/etc/localtime"
    try:
        if not name.startswith("/"):
            return zoneinfo.ZoneInfo(name)
        with Path(name).open("rb") as file:
            return zoneinfo.ZoneInfo.from_file(file)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return datetime.now().astimezone().tzinfo or UTC


def _normalized(text: str) -> str:
    """Return the text with full-width digits and no-break spaces replaced by ASCII."""
    if len(text) > _MAX_LENGTH:
        raise ValueError("is too long for a date or time")
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _leading_date(text: str) -> tuple[date, str]:
    """Return the date at the start of `text`, and the text that follows the date."""
    text = _normalized(text)
    if len(text) >= 8 and text[:8].isascii() and text[:8].isdigit():
        da, rest = text[:8], text[8:]
    else:
        da, rest = _respell_leading_date(text)
    if not (day := dates.read_date(da)):
        raise ValueError("there is no such day")
    if day.year > 2999:
        raise ValueError("the year must be before 3000")
    return day, rest.lstrip("Tt, ")


def _respell_leading_date(text: str) -> tuple[str, str]:
    """Return a leading date in another spelling as a DA value, and the text that follows it."""
    match = next(filter(None, (pattern.match(text) for pattern in _OTHER_DATE_SPELLINGS)), None)
    rest = text[match.end() :] if match else ""
    # In these spellings, something must separate the time from the date.
    if not match or (rest[:1].isdigit() and "日" not in text):
        raise ValueError("expected a date with a four-digit year, such as 2027-01-05")
    parts = match.groupdict()
    if "first" in parts:
        month, day = sorted((int(parts["first"]), int(parts["second"])))
        if month != day and day <= 12:
            raise ValueError("day and month could be either way round; write it as 2027-01-05")
    else:
        month, day = _month(parts["month"]), int(parts["day"])
    return f"{parts['year']}{month:02}{day:02}", rest


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(text.lower())), 0)
