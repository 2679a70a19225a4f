"""This module converts between element values and the text form that configured rules use.

In that form every value is text, even a binary number, and a backslash separates several values.
"""

import re
import struct

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.item import BINARY_NUMBERS, Item
from orthanc_conformance.dicom.syntax import padded
from orthanc_conformance.dicom.tags import SINGLE_VALUED_VRS, STRING_VRS, TEXT_VRS
from orthanc_conformance.rules.standard.elements import forms
from orthanc_conformance.rules.standard.elements.verdict import DictionaryEntry, entry

# A sequence or binary data also reads as this character, which only a wildcard matches.
_UNREADABLE = "\ufffd"
_NAME_PADDING = re.compile(r"(?<![\^=])[\^=]++(?=\\|\Z)|(?<!\^)\^++(?==)")
# By VR: syntax from queries or spreadsheets that a condition would take literally, and the advice.
_NOT_LITERAL = {
    "CS": (r"[,|]|^[!<>]", 'one value, or a list as in ["CT", "MR"]'),
    "DA": (r"[^\d\\]", "one date, as in 20270105, or 202701* for a month"),
    "DT": (r"[^\d.+\\-]|^\d{4}-\d\d-|^-|-$", "one moment, as in 20270105093000"),
    "TM": (r"[^\d.\\]", "one time, as in 093000, or 09* for an hour"),
    "UI": (r"[^\d.\\]", "the UID itself, as in 1.2.840.10008.5.1.4.1.1.2"),
}


def is_number(vr: str) -> bool:
    return vr in ("DS", "IS") or vr in BINARY_NUMBERS


def is_text(vr: str) -> bool:
    """Return whether a value of this VR has a text form. Strings and binary numbers do."""
    return vr in STRING_VRS or vr in BINARY_NUMBERS


def split(text: str, vr: str) -> list[str]:
    """Split text into its values, unless the VR allows only one value."""
    return [text] if vr in SINGLE_VALUED_VRS else text.split("\\")


def trimmed(text: str, vr: str) -> str:
    """Return the text without the padding around each of its values."""
    return "\\".join([value.strip(" \0") for value in split(text, vr)])


def normalized(text: str, vr: str) -> str:
    """Return the standard spelling of a number or name: 5 for 5.00, Doe^Jane for Doe^Jane^^^."""
    if vr == "PN":
        return _NAME_PADDING.sub("", text)
    if is_number(vr):
        return "\\".join(
            f"{float(each):.15g}" if forms.is_decimal(each.encode()) else each
            for each in text.split("\\")
        )
    return text


def read(item: Item, tag: int, usual_vr: str) -> str:
    """Return an element's value as text. `usual_vr` is used if the element states no VR."""
    vr = vr_in(item, tag, usual_vr) if is_text(usual_vr) else usual_vr
    if not is_text(vr):
        return "" if item.is_empty(tag) else _UNREADABLE
    raw = item.raw(tag)
    if vr in STRING_VRS:
        terms = item.character_set if vr in TEXT_VRS else ()
        return trimmed(
            raw.decode() if charset.is_plain(raw) else charset.decode(raw, terms, vr), vr
        )
    try:
        numbers = [number for (number,) in struct.iter_unpack(_form(item, tag, vr), raw)]
    except struct.error:
        return _UNREADABLE
    spelling = {"FL": "{:.7g}", "FD": "{:.15g}"}.get(vr, "{}")
    return "\\".join(map(spelling.format, numbers))


def require(text: str, tag: int, usual_vr: str, *, whole: bool) -> None:
    """Raise ValueError if the text could not be a valid value of this attribute in any object.

    If `whole` is false, the text may be one of several values, so its multiplicity is not checked.
    """
    known = entry(tag)
    counted = known if whole else DictionaryEntry()
    problems = [_problem(text, vr, counted) for vr in known.vrs or (usual_vr,)]
    if all(problems):
        raise ValueError(f"the value {problems[0]}")


def require_comparable(pattern: str, tag: int, vr: str) -> None:
    """Raise ValueError for a pattern that no valid value matches, and so is probably a mistake."""
    if "*" in pattern or "?" in pattern:
        return
    parts = split(pattern, vr)
    if len(parts) > 1 and entry(tag).vm == "1":
        wanted = 'one value, or a list as in ["CT", "MR"]'
    elif is_number(vr) and not all(forms.is_decimal(each.encode()) for each in parts if each):
        wanted = "one number, as in 2.5, with no unit or range"
    elif vr in _NOT_LITERAL and re.search(_NOT_LITERAL[vr][0], pattern):
        wanted = _NOT_LITERAL[vr][1]
    else:
        return
    raise ValueError(f"expected {wanted}. If a device really sends this, put ? for one character")


def _problem(text: str, vr: str, known: DictionaryEntry) -> str | None:
    """Return why the text is not a valid value, worded to follow "the value", or None."""
    if not text:
        return None
    if not is_text(vr):
        return f"can only be empty, since the VR is {vr}"
    if _UNREADABLE in text:
        return "would come from one that cannot be read"
    if len(split(text, vr)) not in known.counts:
        return f"has the wrong number of parts: the VM is {known.vm}, and a backslash parts them"
    if vr in BINARY_NUMBERS:
        try:
            _packed(text, "<" + BINARY_NUMBERS[vr])
        except (ValueError, OverflowError, struct.error):
            return f"is no number that fits the VR {vr}"
        return None
    if vr not in TEXT_VRS and not text.isascii():
        return f"may have only ASCII, since the VR is {vr}"
    problems = forms.string_problems(vr, forms.in_ascii(text))
    return f"breaks the VR {vr}: it {problems[0].text}" if problems else None


def encode(text: str, item: Item, tag: int, usual_vr: str) -> bytes:
    """Encode text as the value of an element of `item`.

    Raises ValueError with a message that is worded to follow "the value".
    """
    vr = vr_in(item, tag, usual_vr)
    if reason := _problem(text, vr, entry(tag)):
        raise ValueError(reason)
    if text and vr in BINARY_NUMBERS:
        return _packed(text, _form(item, tag, vr))
    try:
        raw = text.encode() if text.isascii() else charset.encode(text, item.character_set, vr)
    except UnicodeError:
        raise ValueError("has a character that the object's character set lacks") from None
    return padded(raw, vr)


def vr_in(item: Item, tag: int, usual: str) -> str:
    """Return the VR of an element of `item`, or the VR to give it if none or UN is written."""
    element = item.element(tag)
    if element and element.vr not in (None, "UN"):
        return element.vr
    if entry(tag).vrs == ("US", "SS"):
        *_, root = item.lineage()
        return "SS" if root.numbers("PixelRepresentation") == [1] else "US"
    return usual


def _form(item: Item, tag: int, vr: str) -> str:
    element = item.element(tag)
    return ("<" if element and element.vr == "UN" else item.syntax.order) + BINARY_NUMBERS[vr]


def _packed(text: str, form: str) -> bytes:
    values = text.split("\\")
    if not all(forms.is_decimal(value.encode()) for value in values):
        raise ValueError
    number = float if form[-1] in "fd" else int
    return b"".join(struct.pack(form, number(value)) for value in values)
