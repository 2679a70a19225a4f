"""This module checks the characters, form, length and padding of string values.

PS3.5 6.2 and 9.1 define them for each string VR.
"""

import datetime
import functools
import re
from collections.abc import Callable, Iterator

from orthanc_conformance.dicom.tags import SINGLE_VALUED_VRS
from orthanc_conformance.rules.standard.elements.problem import ElementProblem, ElementProblems

MAX_LENGTH = {"AE": 16, "CS": 16, "DS": 16, "IS": 12, "LO": 64, "LT": 10240, "SH": 16, "ST": 1024}

# These patterns run on every value. `(?:x|)` is much faster than `(?:x)?`, and `[0-9]` is faster
# than `\d`.
_NUMBER = rb"[+-]?+(?=\.?+[0-9])[0-9]*+\.?+[0-9]*+(?:[eE][+-]?+[0-9]++|)"
_TIME = rb"(?:[01]\d|2[0-3])(?:[0-5]\d(?:(?:[0-5]\d|60)(?:\.\d{1,6}|)|)|)"
_DATE = rb"[12]\d{3}(?:0[1-9]|1[0-2])(?:0[1-9]|1\d|2[0-8])"
_UID_ROOT = rb"(?:0\.[2-59]|1\.[0-3]|2\.(?:16|23|25))"
_PARAGRAPHS = rb"[ -~\t\n\f\r]"
_NAME = rb"[ -<>-\[\]_-~]*"
_LINE = rb"[ -\[\]-~]"

# Each pattern matches one value that is surely valid. A value that does not match gets the full
# check, and may still prove to be valid.
SURELY_VALID = {
    "AE": _LINE + rb"{0,16}",
    "AS": rb"\d{3}[DWMY]",
    "CS": rb"[A-Z0-9 _]{0,16}",
    "DA": _DATE,
    "DS": rb"(?![^\\]{17}) *+" + _NUMBER,
    "DT": _DATE + _TIME,
    "IS": rb"-?\d{1,9}",
    "LO": _LINE + rb"{0,64}",
    "LT": _PARAGRAPHS + rb"{0,10240}",
    "PN": rb"(?! |[^\\]{65})" + _NAME + rb"(?:\^" + _NAME + rb"){0,4}",
    "SH": _LINE + rb"{0,16}",
    "ST": _PARAGRAPHS + rb"{0,1024}",
    "TM": _TIME,
    "UC": _LINE + rb"*",
    "UI": rb"(?![^\\]{65})" + _UID_ROOT + rb"(?:\.(?!0[0-9])[0-9]++)+",
    "UR": rb"[\w\-.~:/?#\[\]@!$&'()*+,;=%]*",
    "UT": _PARAGRAPHS + rb"*",
}
_MAX_CACHED_BYTES = 160
AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")

is_decimal = re.compile(_NUMBER).fullmatch
_is_integer = re.compile(rb"[+-]?\d+").fullmatch
_match_time = re.compile(rb"(\d\d)(?:(\d\d)(?:(\d\d)(\.\d*)?)?)?").fullmatch
_match_date_time = re.compile(rb"(\d{4})(?:(\d\d)(?:(\d\d)(\d[\d.]*)?)?)?([+-]\d{4})?").fullmatch
_has_uid_root = re.compile(_UID_ROOT + rb"\.").match
_has_leading_zero = re.compile(rb"(?:^|\.)0\d").search
_has_control = re.compile(rb"[\0-\x1f\x7f]").search
_has_forbidden_control = re.compile(rb"[\0-\x08\x0b\x0e-\x1f\x7f]").search
OLD_FORMS = {
    "DA": re.compile(rb"(\d{4})[./-](\d\d)[./-](\d\d)").fullmatch,
    "TM": re.compile(rb"(\d\d):(\d\d)(?::(\d\d(?:\.\d{1,6})?))?").fullmatch,
}

NO_NUMBER = ElementProblem(
    "value-number", "is no decimal number: only digits, a sign, a point and E may occur"
)
NO_INTEGER = ElementProblem("value-number", "is no integer of 32 bits")
NO_DATE = ElementProblem(
    "value-date", "is no date of the form YYYYMMDD, or one that does not exist"
)
_NO_TIME = ElementProblem(
    "value-date", "is no time of the form HHMMSS.FFFFFF, or one that does not exist"
)
_NO_DATE_TIME = ElementProblem(
    "value-date", "is not of the form YYYYMMDDHHMMSS.FFFFFF&ZZXX, or a moment that does not exist"
)
_SEPARATORS = ElementProblem(
    "value-date-separators", "has separators between its parts, where none belong"
)
_FRACTION = ElementProblem("value-form", "must have one to six digits after the point")
_NO_AGE = ElementProblem("value-form", "must be three digits and D, W, M or Y")
_NO_CODE = ElementProblem(
    "value-form", "may have only the capitals A to Z, digits, space and underscore"
)
_NO_TITLE = ElementProblem("value-form", "may have only printable ASCII")
_NO_URI = ElementProblem("value-form", "has a character that a URI must percent-encode")
_CONTROL = ElementProblem("value-form", "has a control character that its VR does not allow")
_COMPONENTS = ElementProblem(
    "value-form", "has more than three groups (=), or more than five components (^)"
)
_LONG_NAME = ElementProblem("value-too-long", "has a component group of more than 64 characters")
_LEADING_SPACE = ElementProblem("value-leading-space", "begins with a space")
_NO_UID = ElementProblem("value-uid", "is no UID: that is numbers with single points between them")
_LONG_UID = ElementProblem("value-uid", "is longer than the 64 characters of a UID")
_LEADING_ZERO = ElementProblem("value-form", "has a UID component with a leading zero")
_NO_ROOT = ElementProblem(
    "value-form", "is a UID under no root that ISO or ITU-T gives to organizations"
)
_NUL_PADDING = ElementProblem("value-padding", "is padded with NUL, where a space belongs")
_UID_PADDING = ElementProblem("value-padding", "may be padded only with a single NUL")
_SPACES = ElementProblem("value-padding", "has spaces where its VR allows none")


def string_problems(vr: str, raw: bytes) -> ElementProblems:
    """Return the problems of a string value. Convert text to ASCII first, with `in_ascii`."""
    if vr != "DS":
        return _string_problems(vr, raw)
    # A series or a contour has many thousands of numbers. With every digit replaced by 0, only a
    # few different strings remain, so the cache is effective.
    shape = raw.translate(AS_ZEROS)
    return _cached(vr, shape) if len(raw) <= _MAX_CACHED_BYTES else _string_problems(vr, shape)


def _string_problems(vr: str, raw: bytes) -> ElementProblems:
    text = raw.removesuffix(b"\0" if vr == "UI" else b" ")
    values = (text,) if vr in SINGLE_VALUED_VRS else set(text.split(b"\\"))
    if not text or all(map(_surely_valid(vr), values)):
        return ()
    found = {
        problem for value in set(split(vr, raw)) if value for problem in _check_value(vr, value)
    }
    # If an age, a date or a time has another problem, its padding is not worth reporting.
    if not found or vr not in ("AS", "DA", "DT", "TM"):
        found.update(_check_padding(vr, raw))
    return tuple(sorted(found))


_cached = functools.lru_cache(maxsize=1024)(_string_problems)


@functools.cache
def _surely_valid(vr: str) -> Callable[[bytes], object]:
    return re.compile(SURELY_VALID[vr]).fullmatch


def in_ascii(text: str) -> bytes:
    """Return ASCII bytes with the same length, delimiters and control characters as `text`."""
    return text.encode("ascii", "replace")


def split(vr: str, raw: bytes) -> list[bytes]:
    """Split a string into its values, and remove their padding, whether it is correct or not."""
    if vr in SINGLE_VALUED_VRS:
        return [raw.rstrip(b" \0")]
    values = [value.rstrip(b" \0") for value in raw.split(b"\\")]
    return values if vr == "PN" else [value.lstrip(b" ") for value in values]


def _check_padding(vr: str, raw: bytes) -> Iterator[ElementProblem]:
    if vr == "UI":
        if raw.removesuffix(b"\0") != b"\\".join(split(vr, raw)):
            yield _UID_PADDING
        return
    values = [raw] if vr in SINGLE_VALUED_VRS else raw.split(b"\\")
    if any(value.rstrip(b" ").endswith(b"\0") for value in values):
        yield _NUL_PADDING
    elif vr in ("DT", "TM"):
        yield from (_SPACES for value in values if value.rstrip(b" ").startswith(b" "))
    elif vr in ("AS", "DA") and raw.strip(b" ") and b" " in raw.removesuffix(b" "):
        yield _SPACES


def _check_value(vr: str, value: bytes) -> Iterator[ElementProblem]:
    """Yield the problems of form and length of one value, which has no padding."""
    found = list(_FORM_CHECKS.get(vr, _check_line)(value))
    yield from found
    if len(value) > MAX_LENGTH.get(vr, len(value)) and not (found and vr in ("DS", "IS")):
        yield ElementProblem(
            "value-too-long", f"is longer than the {MAX_LENGTH[vr]} characters of {vr}"
        )


def _check_line(value: bytes) -> Iterator[ElementProblem]:
    if _has_control(value):
        yield _CONTROL


def _check_paragraphs(value: bytes) -> Iterator[ElementProblem]:
    if _has_forbidden_control(value):
        yield _CONTROL


def _check_name(value: bytes) -> Iterator[ElementProblem]:
    yield from _check_line(value)
    groups = value.split(b"=")
    if len(groups) > 3 or any(group.count(b"^") > 4 for group in groups):
        yield _COMPONENTS
    if any(len(group) > 64 for group in groups):
        yield _LONG_NAME
    if value.startswith(b" "):
        yield _LEADING_SPACE


def _check_integer(value: bytes) -> Iterator[ElementProblem]:
    if not _is_integer(value) or not -(2**31) <= float(value) < 2**31:
        yield NO_INTEGER


def _check_uid(value: bytes) -> Iterator[ElementProblem]:
    if not all(map(bytes.isdigit, value.split(b"."))):
        yield _NO_UID
    elif len(value) > 64:
        yield _LONG_UID
    elif _has_leading_zero(value):
        yield _LEADING_ZERO
    elif not _has_uid_root(value):
        yield _NO_ROOT


def without_separators(vr: str, value: bytes) -> bytes:
    """Remove the separators from a DA or TM value in an old form, such as `10:15:00`."""
    old = OLD_FORMS[vr](value)
    return b"".join(old.groups(b"")) if old else value


def _check_date(value: bytes) -> Iterator[ElementProblem]:
    digits = without_separators("DA", value)
    if not (
        len(digits) == 8 and digits.isdigit() and _date_exists(digits[:4], digits[4:6], digits[6:])
    ):
        yield NO_DATE
    elif digits != value:
        yield _SEPARATORS


def _date_exists(year: bytes, month: bytes | None, day: bytes | None) -> bool:
    try:
        datetime.date(int(year), int(month or 1), int(day or 1))
    except ValueError:
        return False
    return True


def _check_time(value: bytes) -> Iterator[ElementProblem]:
    digits = without_separators("TM", value)
    parts = _match_time(digits)
    if not parts or int(parts[1]) > 23 or int(parts[2] or 0) > 59 or int(parts[3] or 0) > 60:
        yield _NO_TIME
    elif digits != value:
        yield _SEPARATORS
    elif parts[4] and not 2 <= len(parts[4]) <= 7:
        yield _FRACTION


def _check_date_time(value: bytes) -> Iterator[ElementProblem]:
    parts = _match_date_time(value)
    time_problems = list(_check_time(parts[4])) if parts and parts[4] else []
    if (
        not parts
        or not _date_exists(parts[1], parts[2], parts[3])
        or _NO_TIME in time_problems
        or (parts[5] and not is_offset(parts[5]))
    ):
        yield _NO_DATE_TIME
    else:
        yield from time_problems


def is_offset(value: bytes) -> bool:
    """Return whether the value is a valid offset from UTC, in the form &ZZXX."""
    return bool(re.fullmatch(rb"[+-]\d\d[0-5]\d", value)) and -1200 <= int(value) <= 1400


def _problem_unless(
    fits: Callable[[bytes], object], problem: ElementProblem
) -> Callable[[bytes], Iterator[ElementProblem]]:
    return lambda value: iter(() if fits(value) else (problem,))


_FORM_CHECKS: dict[str, Callable[[bytes], Iterator[ElementProblem]]] = {
    "AE": _problem_unless(re.compile(rb"[ -~]*").fullmatch, _NO_TITLE),
    "AS": _problem_unless(_surely_valid("AS"), _NO_AGE),
    "CS": _problem_unless(re.compile(rb"[A-Z0-9 _]*").fullmatch, _NO_CODE),
    "DA": _check_date,
    "DS": _problem_unless(is_decimal, NO_NUMBER),
    "DT": _check_date_time,
    "IS": _check_integer,
    "LT": _check_paragraphs,
    "PN": _check_name,
    "ST": _check_paragraphs,
    "TM": _check_time,
    "UI": _check_uid,
    "UR": _problem_unless(_surely_valid("UR"), _NO_URI),
    "UT": _check_paragraphs,
}
