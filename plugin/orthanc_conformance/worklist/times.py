"""Dates and times as DICOM, HL7, ISO 8601 and people spell them, and the site's time zone.

The parsers raise ValueError with the cause. They never quote the text, which may be a birth date.
"""

import os
import re
import unicodedata
import zoneinfo
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from pathlib import Path

from orthanc_conformance.schema import unknown

_MAX_LENGTH = 64
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_DATES = [
    re.compile(pattern, re.ASCII | re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)日?",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<year>\d{4})",
        r"(?P<day>\d\d?)\.?[- ]?(?P<month>[a-z]{3,9})\.?,?[- ]?(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_TIMES = [
    re.compile(clock + r"(?: ?(?P<half>[ap])\.?m\.?)?", re.ASCII | re.IGNORECASE)
    for clock in (
        r"(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?",
        r"(?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?",
    )
]
_OFFSET = re.compile(r" ?(?:(?:Z|UTC|GMT)|(?:UTC|GMT)?([+-])(\d\d)(?::?([0-5]\d))?)$", re.I | re.A)


def site_zone(name: str | None = None) -> tzinfo:
    """The zone with this IANA name, or else the system's."""
    if name is None:
        return _system_zone()
    try:
        return zoneinfo.ZoneInfo(name.strip())
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(unknown("time zone", name, zoneinfo.available_timezones())) from None


def parse_date(text: str) -> date:
    """Read 20270105, 2027-01-05, 5.1.2027 or 5 Jan 2027; 05/01/2027 is ambiguous."""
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


def parse_time(text: str) -> time:
    """Read 0830, 083000.5, 8:30, 08:30:00 or 8:30 PM."""
    text = _normalized(text)
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _TIMES)), None)
    if not match:
        raise ValueError("expected a time, such as 08:30 or 083000")
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"] and 1 <= hour <= 12:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    elif match["half"]:
        raise ValueError("with AM or PM the hour is 1 to 12")
    if hour > 23 or minute > 59 or second > 60:
        raise ValueError("there is no such time of day")
    microsecond = int((match["fraction"] or "").ljust(6, "0")[:6])
    return time(hour, minute, min(second, 59), microsecond)


def parse_datetime(text: str, zone: tzinfo, *, exact: bool = False) -> datetime:
    """Read a date, a time and an optional offset, as an instant in `zone`.

    With no offset the time is in `zone`. With no time it is midnight. `exact` refuses that,
    and also a local time that the change of clocks skips or repeats.
    """
    day, rest = _leading_date(text)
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
    if not match or int(match[2] or 0) > 14:
        raise ValueError("expected an offset from UTC, such as +0100")
    offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def to_da(day: date) -> str:
    return f"{day.year:04}{day.month:02}{day.day:02}"


def to_tm(clock: time | datetime) -> str:
    fraction = f".{clock.microsecond:06}".rstrip("0") if clock.microsecond else ""
    return f"{clock.hour:02}{clock.minute:02}{clock.second:02}{fraction}"


def as_tm(text: str) -> str:
    """A time in DICOM's spelling. One that has it already keeps its precision."""
    spelled = to_tm(parse_time(text))
    return text if spelled.startswith(text) and len(text) in (2, 4) else spelled


def to_dt(moment: datetime) -> str:
    """With the offset from UTC, if `moment` has one."""
    return to_da(moment) + to_tm(moment) + moment.strftime("%z")[:5]


def as_dt(text: str, zone: tzinfo) -> str:
    """An exact date and time in DICOM's spelling, in `zone` and with its offset."""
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
    """Full-width digits and no-break spaces become ASCII."""
    if len(text) > _MAX_LENGTH:
        raise ValueError("is too long for a date or time")
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _leading_date(text: str) -> tuple[date, str]:
    text = _normalized(text)
    match = next(filter(None, (pattern.match(text) for pattern in _DATES)), None)
    rest = text[match.end() :] if match else ""
    # Only DICOM's and HL7's spelling runs the time on from the date.
    if not match or (rest[:1].isdigit() and match.re is not _DATES[0] and "日" not in text):
        raise ValueError("expected a date with a four-digit year, such as 2027-01-05")
    parts = match.groupdict()
    if "first" in parts:
        month, day = sorted((int(parts["first"]), int(parts["second"])))
        if month != day and day <= 12:
            raise ValueError("day and month could be either way round; write it as 2027-01-05")
    else:
        month, day = _month(parts["month"]), int(parts["day"])
    try:
        found = date(int(parts["year"]), month, day)
    except ValueError:
        raise ValueError("there is no such day") from None
    if not 1800 <= found.year <= 2999:
        raise ValueError("the year must be between 1800 and 2999")
    return found, rest.lstrip("Tt, ")


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(text.lower())), 0)
