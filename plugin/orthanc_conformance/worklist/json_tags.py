"""This module reads the `Tags` of a REST call, in the forms that people and programs write."""

import re
import struct
import unicodedata
from datetime import tzinfo

from pydicom import config, datadict
from pydicom.valuerep import MAX_VALUE_LEN, validate_value

from orthanc_conformance.dicom.keyword_tags import (
    FREE_TEXT_VRS,
    MAX_DEPTH,
    NUMBER_FORMATS,
    Tags,
    keyword_of,
    keywords,
    vr_of,
)
from orthanc_conformance.schema import InvalidField, parse_number, unknown
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.copies import MAX_VALUE_BYTES

_TAG = re.compile(r"\(?([0-9a-f]{4})[-, ]{0,2}([0-9a-f]{4})\)?")
_CHARACTER_SET = ("specificcharacterset", "00080005")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SEXES = {"M": "M", "MALE": "M", "F": "F", "FEMALE": "F", "O": "O", "OTHER": "O"}
_MAX_FREE_TEXT = 10240
_FORMS = {
    "AE": "an AE title in ASCII",
    "AS": "an age such as 042Y",
    "CS": "capital letters, digits, spaces and underscores",
    "PN": "a name such as Family^Given, with at most 64 characters in each of 3 groups",
    "UI": "a UID: numbers without leading zeros, joined by dots",
}


def read_tags(given: object, zone: tzinfo, depth: int = MAX_DEPTH) -> Tags:
    """Convert JSON to `Tags`. Raise `InvalidField` with the path of a faulty attribute."""
    if not isinstance(given, dict):
        raise InvalidField("", "expected an object")
    if not depth:
        raise InvalidField("", f"sequences are nested more than {MAX_DEPTH} deep")
    tags: Tags = {}
    for name, value in given.items():
        keyword = _keyword(name)
        if keyword is None:
            continue
        try:
            if keyword in tags:
                raise InvalidField("", "is given twice")
            if vr_of(keyword) == "SQ":
                tags[keyword] = _sequence(value, zone, depth)
            else:
                tags[keyword] = _values(keyword, value, zone)
        except InvalidField as error:
            raise error.under(keyword) from None
        except ValueError as error:
            raise InvalidField(keyword, str(error)) from None
    return tags


def _keyword(name: str) -> str | None:
    """Return the keyword for a keyword in any letter case, or for a tag.

    Return None for Specific Character Set, which is not needed because JSON is Unicode.
    """
    folded = name.strip().lower()
    tag = _TAG.fullmatch(folded)
    if (tag[1] + tag[2] if tag else folded) in _CHARACTER_SET:
        return None
    keyword = keyword_of(int(tag[1] + tag[2], 16)) if tag else keywords().get(folded)
    if keyword:
        return keyword
    if tag or datadict.tag_for_keyword(name):
        raise InvalidField(name, "a worklist item holds no private or binary attributes")
    raise InvalidField(name[:80], unknown("attribute", name, keywords().values()))


def _sequence(given: object, zone: tzinfo, depth: int) -> list[Tags]:
    if given in (None, ""):
        return []
    items = []
    # Converters from XML write a sequence with one item as that item.
    for number, item in enumerate(given if isinstance(given, list) else [given]):
        try:
            items.append(read_tags(item, zone, depth - 1))
        except InvalidField as error:
            raise error.under(f"[{number}]") from None
    return items


def _values(keyword: str, given: object, zone: tzinfo) -> str:
    vr = vr_of(keyword)
    values = [_as_text(each, vr) for each in (given if isinstance(given, list) else [given])]
    if vr not in FREE_TEXT_VRS:
        values = [part for value in values for part in value.split("\\")]
    if len(values) > 1 and datadict.dictionary_VM(keyword) == "1":
        raise ValueError("takes one value, and a backslash would start another")
    joined = "\\".join(_value(keyword, value.strip(), zone) for value in values)
    if vr not in FREE_TEXT_VRS and len(joined.encode()) > MAX_VALUE_BYTES:
        raise ValueError(f"is longer than {MAX_VALUE_BYTES} bytes")
    return joined


def _as_text(given: object, vr: str) -> str:
    if given is None or isinstance(given, str):
        return unicodedata.normalize("NFC", given or "")
    # A time such as 083000 loses its zero as a JSON number, so it must be text. A Patient ID can
    # lose a zero too, but the plugin cannot detect that.
    if type(given) is int and vr != "TM":
        return str(given)
    if type(given) is float and (vr in NUMBER_FORMATS or vr in ("DS", "IS")):
        return repr(given)
    raise ValueError("expected text")


def _value(keyword: str, value: str, zone: tzinfo) -> str:
    vr = vr_of(keyword)
    limit = MAX_VALUE_LEN.get(vr, _MAX_FREE_TEXT)
    if not value:
        return ""
    if vr in NUMBER_FORMATS or vr in ("DS", "IS"):
        return _number(vr, parse_number(value))
    if vr in ("DA", "TM", "DT"):
        return _moment(vr, value, zone)
    if _CONTROL.search(re.sub(r"[\t\r\n\f]", "", value) if vr in FREE_TEXT_VRS else value):
        raise ValueError("may not contain control characters")
    if len(value) > limit:
        raise ValueError(f"is longer than {limit} characters")
    value = _code(keyword, value.upper()) if vr == "CS" else value
    if keyword == "TimezoneOffsetFromUTC":
        times.parse_offset(value)
    try:
        validate_value(vr, value, config.RAISE)
    except ValueError:
        raise ValueError(f"expected {_FORMS.get(vr, f'a valid {vr} value')}") from None
    return value


def _code(keyword: str, value: str) -> str:
    if keyword != "PatientSex":
        return value
    if value not in (*_SEXES, "U", "UNKNOWN"):
        raise ValueError("expected M, F, O or nothing")
    return _SEXES.get(value, "")


def _moment(vr: str, value: str, zone: tzinfo) -> str:
    if vr == "DA":
        return times.to_da(times.parse_date(value))
    if vr == "TM":
        return times.as_tm(value)
    moment = times.parse_datetime(value, zone)
    return value if value.isascii() and value.isdigit() else times.to_dt(moment)


def _number(vr: str, number: float) -> str:
    if vr in ("DS", "FD", "FL"):
        value: float = number
    elif (value := int(number)) != number:
        raise ValueError("expected a whole number")
    try:
        struct.pack("<" + NUMBER_FORMATS.get(vr, "d" if vr == "DS" else "i"), value)
    except (struct.error, OverflowError):
        raise ValueError("the number is out of range") from None
    return f"{value:.10g}" if vr == "DS" else str(value)
