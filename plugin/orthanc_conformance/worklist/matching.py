"""Attribute matching of PS3.4 C.2.2.2 and K.6.1.2.2, and the answer that a match gives."""

import fnmatch
import re
import unicodedata
from collections.abc import Callable

from orthanc_conformance.dicom.keyword_tags import (
    FREE_TEXT_VRS,
    NUMBER_FORMATS,
    PROTOCOL_CONTEXT,
    START_DATE,
    START_TIME,
    Tags,
    sequence,
    text,
    vr_of,
)
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.worklist import times

_MAX_KEY_LENGTH = 65_000

_NEVER_MATCHED = frozenset((PROTOCOL_CONTEXT, "TimezoneOffsetFromUTC", "QueryRetrieveLevel"))
# What completes a value of less precision, at the start and at the end of its span.
_EARLIEST = {"DA": "00000000", "TM": "000000.000000", "DT": "00000101000000.000000"}
_LATEST = {"DA": "99999999", "TM": "235959.999999", "DT": "99991231235959.999999"}
_DT = re.compile(r"(\d{4}(?:\d\d){0,5}(?:\.\d{1,6})?)(?:[+-](?:0\d|1[0-4])[0-5]\d)?")

_Test = Callable[[str], bool]


class InvalidQuery(LoggableError):
    """A key of the query cannot be matched. The text names it, without its value."""


class WorklistQuery:
    """The keys of a C-FIND identifier, or of one sequence item in it."""

    def __init__(self, keys: Tags, *, matching: bool = True) -> None:
        self.keys = keys
        self._nested = {
            keyword: WorklistQuery(items[0], matching=matching and keyword not in _NEVER_MATCHED)
            for keyword, items in keys.items()
            if isinstance(items, list) and items and items[0]
        }
        values = {
            keyword: value
            for keyword, value in keys.items()
            if matching and isinstance(value, str) and value.strip("*")
            if keyword not in _NEVER_MATCHED
        }
        self._period: tuple[str, str] | None = None
        if "-" in values.get(START_DATE, "") and "-" in values.get(START_TIME, ""):
            days = span(START_DATE, values[START_DATE])
            hours = span(START_TIME, values[START_TIME])
            if days[0] != days[1]:
                self._period = (days[0] + hours[0], days[1] + hours[1])
                del values[START_TIME]
        self._tests = {keyword: value_test(keyword, value) for keyword, value in values.items()}
        self._required = {k: query for k, query in self._nested.items() if not query.universal}

    @property
    def universal(self) -> bool:
        return not self._tests and not self._required

    def matches(self, tags: Tags) -> bool:
        return (
            all(test(text(tags, keyword)) for keyword, test in self._tests.items())
            and self._within_period(tags)
            and all(
                any(map(query.matches, sequence(tags, keyword)))
                for keyword, query in self._required.items()
            )
        )

    def answer(self, tags: Tags) -> Tags:
        """Every key that was asked for, empty where `tags` lacks it."""
        answer: Tags = {}
        for keyword, key in self.keys.items():
            if isinstance(key, str):
                answer[keyword] = text(tags, keyword)
            elif query := self._nested.get(keyword):
                items = sequence(tags, keyword)
                answer[keyword] = [query.answer(item) for item in items if query.matches(item)]
            else:
                answer[keyword] = sequence(tags, keyword)
        return answer

    def _within_period(self, tags: Tags) -> bool:
        if self._period is None:
            return True
        day, clock = _instant("DA", text(tags, START_DATE)), _instant("TM", text(tags, START_TIME))
        return bool(day and clock and self._period[0] <= day + clock <= self._period[1])


def value_test(keyword: str, key: str) -> _Test:
    """Whether any of an attribute's values matches `key`. An unknown value never does."""
    if len(key) > _MAX_KEY_LENGTH:
        raise InvalidQuery(f"{keyword} is longer than {_MAX_KEY_LENGTH} characters")
    vr = vr_of(keyword)
    if vr in FREE_TEXT_VRS:
        return wildcard_test(key)
    keys = [part.strip() for part in key.split("\\")]
    if vr == "UI":
        tests: list[_Test] = [frozenset(keys).__contains__]
    else:
        tests = [_single_test(keyword, vr, part) for part in keys if part]
    return lambda values: any(
        test(value) for value in values.split("\\") if value for test in tests
    )


def span(keyword: str, key: str) -> tuple[str, str]:
    """The first and last instant that a date or time key covers, as text that sorts."""
    vr = vr_of(keyword)
    # The hyphen also serves ISO dates and offsets from UTC, so try each one as the separator.
    hyphens = [match.start() for match in re.finditer("-", key[:128])]
    for low, high in [(key, key), *((key[:at], key[at + 1 :]) for at in hyphens)]:
        start, end = (_digits(vr, bound) if bound.strip() else "" for bound in (low, high))
        if start is not None and end is not None:
            return start + _EARLIEST[vr][len(start) :], end + _LATEST[vr][len(end) :]
    raise InvalidQuery(f"{keyword} is neither a valid {vr} value nor a range of them")


def fold_name(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _single_test(keyword: str, vr: str, key: str) -> _Test:
    if vr in _EARLIEST:
        start, end = span(keyword, key)
        if vr == "TM" and start > end:  # A night shift's range, through midnight.
            return lambda value: (at := _instant(vr, value)) != "" and not end < at < start
        return lambda value: (instant := _instant(vr, value)) != "" and start <= instant <= end
    if vr == "PN":
        return _name_test(key)
    if vr in NUMBER_FORMATS or vr in ("DS", "IS"):
        wanted = _number(key)
        return lambda value: _number(value) == wanted
    return wildcard_test(key)


def _number(value: str) -> float:
    try:
        return float(value)
    except ValueError:
        return float("nan")


def wildcard_test(key: str) -> _Test:
    if "*" not in key and "?" not in key:
        return key.__eq__
    # fnmatch's expressions do not backtrack without end, however many stars there are.
    pattern = re.compile(fnmatch.translate(key.replace("[", "[[]")))
    return lambda value: pattern.match(value) is not None


def _name_test(key: str) -> _Test:
    """A key with one component group may match any of the name's; several match in place."""
    tests = [_group_test(group) for group in fold_name(key).split("=")]

    def test(name: str) -> bool:
        groups = fold_name(name).split("=")
        if len(tests) == 1:
            return any(map(tests[0], groups))
        groups += [""] * len(tests)
        return all(matches(group) for matches, group in zip(tests, groups, strict=False))

    return test


def _group_test(key: str) -> _Test:
    """Trailing carets mean nothing, so DOE^* and DOE^^ both match DOE."""
    matches = wildcard_test(key.rstrip("^ ") or "*")
    return lambda group: any(matches(group.rstrip("^ ") + "^" * n) for n in range(5))


def _digits(vr: str, value: str) -> str | None:
    """A date or time in DICOM's spelling, at its own precision. None if it is neither."""
    value = value.strip()
    if vr == "DT":
        match = _DT.fullmatch(value)
        return match[1] if match else None
    if vr == "DA" and len(value) == 8 and value.isascii() and value.isdigit():
        return value
    if vr == "TM":
        value = value.replace(":", "")
        return value if re.fullmatch(r"\d\d(\d\d(\d\d(\.\d{1,6})?)?)?", value, re.ASCII) else None
    try:
        return times.to_da(times.parse_date(value)) if len(value) <= 10 else None
    except ValueError:
        return None


def _instant(vr: str, value: str) -> str:
    digits = _digits(vr, value)
    return digits + _EARLIEST[vr][len(digits) :] if digits else ""
