"""Values as the configuration writes them: text, with a backslash between several."""

import re
import struct

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.item import BINARY_NUMBERS, Item
from orthanc_conformance.dicom.syntax import padded
from orthanc_conformance.dicom.tags import SINGLE_VALUED_VRS, STRING_VRS, TEXT_VRS
from orthanc_conformance.rules.standard.elements import forms
from orthanc_conformance.rules.standard.elements.verdict import DictionaryEntry, entry

_UNREADABLE = "\ufffd"  # Also what a sequence or binary data reads as: it fits "*", and no more.
_NAME_PADDING = re.compile(r"(?<![\^=])[\^=]++(?=\\|\Z)|(?<!\^)\^++(?==)")
# What a query or a spreadsheet would understand, and a condition would take letter by letter.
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
    return vr in STRING_VRS or vr in BINARY_NUMBERS


def split(text: str, vr: str) -> list[str]:
    return [text] if vr in SINGLE_VALUED_VRS else text.split("\\")


def trimmed(text: str, vr: str) -> str:
    return "\\".join([value.strip(" \0") for value in split(text, vr)])


def plainest(text: str, vr: str) -> str:
    """One spelling for each number and name: 5 for 5.00, and Doe^Jane for Doe^Jane^^^."""
    if vr == "PN":
        return _NAME_PADDING.sub("", text)
    if is_number(vr):
        return "\\".join(
            f"{float(each):.15g}" if forms.is_decimal(each.encode()) else each
            for each in text.split("\\")
        )
    return text


def read(item: Item, tag: int, usual_vr: str) -> str:
    """`usual_vr` is for an element that has none of its own."""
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
    """Raises ValueError if this would fit no object, as the `whole` value or as one of several."""
    known = entry(tag)
    counted = known if whole else DictionaryEntry()
    problems = [_problem(text, vr, counted) for vr in known.vrs or (usual_vr,)]
    if all(problems):
        raise ValueError(f"the value {problems[0]}")


def require_comparable(pattern: str, tag: int, vr: str) -> None:
    """Raises ValueError for a condition that no sound value fits, and is likely meant otherwise."""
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
    flaws = forms.flaws(vr, forms.in_ascii(text))
    return f"breaks the VR {vr}: it {flaws[0].problem}" if flaws else None


def encode(text: str, item: Item, tag: int, usual_vr: str) -> bytes:
    """Raises ValueError, worded to follow "the value"."""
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
