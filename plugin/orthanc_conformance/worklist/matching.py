"""This module matches worklist items against a C-FIND query, and builds the answers.

It follows PS3.4 C.2.2.2 and K.6.1.2.2.
"""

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
# These digits complete a less precise value, to the start and to the end of the span it covers.
_EARLIEST = {"DA": "00000000", "TM": "000000.000000", "DT": "00000101000000.000000"}
_LATEST = {"DA": "99999999", "TM": "235959.999999", "DT": "99991231235959.999999"}
_DT = re.compile(r"(\d{4}(?:\d\d){0,5}(?:\.\d{1,6})?)(?:[+-](?:0\d|1[0-4])[0-5]\d)?")

_Test = Callable[[str], bool]


class InvalidQuery(LoggableError):
    """This error means that a key cannot be matched. Its text names the key, but not the value."""


class WorklistQuery:
    """A `WorklistQuery` holds the keys of a C-FIND identifier, or of one sequence item in it."""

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
        """Return whether the query matches every item."""
        return not self._tests and not self._required

    def matches(self, tags: Tags) -> bool:
        """Return whether a data set matches all keys of the query."""
        return (
            all(test(text(tags, keyword)) for keyword, test in self._tests.items())
            and self._within_period(tags)
            and all(
                any(map(query.matches, sequence(tags, keyword)))
                for keyword, query in self._required.items()
            )
        )

    def answer(self, tags: Tags) -> Tags:
        """Return every key that the query asks for, with an empty value where `tags` lacks it."""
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
    """Return a function that tests whether any value of an attribute matches `key`.

    An empty value does not match.
    """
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
    """Return the first and the last instant that a date or time key covers, as text that sorts."""
    vr = vr_of(keyword)
    # The hyphen also serves ISO dates and offsets from UTC, so try each one as the separator.
    hyphens = [match.start() for match in re.finditer("-", key[:128])]
    for low, high in [(key, key), *((key[:at], key[at + 1 :]) for at in hyphens)]:
        start, end = (_digits(vr, bound) if bound.strip() else "" for bound in (low, high))
        if start is not None and end is not None:
            return start + _EARLIEST[vr][len(start) :], end + _LATEST[vr][len(end) :]
    raise InvalidQuery(f"{keyword} is neither a valid {vr} value nor a range of them")


def fold_name(name: str) -> str:
    """Return a name in the form in which names are compared: normalized, and in lower case."""
    return unicodedata.normalize("NFKC", name).casefold()


def _single_test(keyword: str, vr: str, key: str) -> _Test:
    if vr in _EARLIEST:
        start, end = span(keyword, key)
        if vr == "TM" and start > end:  # The range passes midnight, as a night shift does.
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
    """Return a function that tests a text against a key in which `*` and `?` are wildcards."""
    if "*" not in key and "?" not in key:
        return key.__eq__
    # fnmatch's expressions do not backtrack without end, however many stars there are.
    pattern = re.compile(fnmatch.translate(key.replace("[", "[[]")))
    return lambda value: pattern.match(value) is not None


def _name_test(key: str) -> _Test:
    """Return a function that tests a person's name.

    A key with one component group may match any group of the name. In a key with several groups,
    each must match the name's group at the same position.
    """
    tests = [_group_test(group) for group in fold_name(key).split("=")]

    def test(name: str) -> bool:
        groups = fold_name(name).split("=")
        if len(tests) == 1:
            return any(map(tests[0], groups))
        groups += [""] * len(tests)
        return all(matches(group) for matches, group in zip(tests, groups, strict=False))

    return test


def _group_test(key: str) -> _Test:
    """Return a test of one component group. Both DOE^* and DOE^^ match DOE."""
    matches = wildcard_test(key.rstrip("^ ") or "*")
    return lambda group: any(matches(group.rstrip("^ ") + "^" * n) for n in range(5))


def _digits(vr: str, value: str) -> str | None:
    """Return a date or time as DICOM spells it, at its own precision, or None if it is invalid."""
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
