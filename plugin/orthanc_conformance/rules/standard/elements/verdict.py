"""The verdict on one element. It goes by the tag, the VR and the bytes, so it can be kept."""

import functools
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.dictionary import entry_of
from orthanc_conformance.dicom.item import BINARY_NUMBERS
from orthanc_conformance.dicom.syntax import Buffer, ElementSyntax
from orthanc_conformance.dicom.tags import (
    SINGLE_VALUED_VRS,
    STRING_VRS,
    TEXT_VRS,
    UNDEFINED_LENGTH,
    is_private,
)
from orthanc_conformance.rules.standard.elements import forms
from orthanc_conformance.rules.standard.elements.limits import NUMBER_LIMITS, TEXT_LIMITS
from orthanc_conformance.rules.standard.elements.problem import ElementProblem, ElementProblems

WIDTHS = {vr: struct.calcsize(f"<{form}") for vr, form in BINARY_NUMBERS.items()} | {"AT": 4}
_WORD_WIDTHS = {"OD": 8, "OF": 4, "OL": 4, "OV": 8}
_ANY_NUMBER = range(1 << 32)

_ODD_LENGTH = ElementProblem("encoding-length", "has an odd length")
_BAD_CREATOR = ElementProblem(
    "encoding-tag", "reserves a private block, so it must be one value of VR LO"
)
_BAD_WORDS = ElementProblem(
    "value-number", "has a length that is no multiple of the size of its numbers"
)
# Nothing fails on what it does not read.
_IN_PRIVATE = dict.fromkeys(("value-number", "value-date", "value-uid"), "value-form") | {
    "value-date-separators": "value-form",
    "pixel-geometry": "value-range",
    "pixel-description": "value-range",
}


class DictionaryEntry(NamedTuple):
    """What the data dictionary (PS3.6) says of a tag."""

    vrs: tuple[str, ...] = ()  # Empty if any will do.
    vm: str = ""
    counts: range = _ANY_NUMBER


def entry(tag: int) -> DictionaryEntry:
    if is_private(tag):
        return _parsed("LO", "1") if is_creator(tag) else _UNKNOWN
    known = entry_of(tag)
    return _parsed(known[0], known[1]) if known else _UNKNOWN


_UNKNOWN = DictionaryEntry()


@functools.cache
def _parsed(vrs: str, vm: str) -> DictionaryEntry:
    if vrs in ("UN", "NONE"):
        return _UNKNOWN
    form = re.fullmatch(r"(\d+)(?:-(\d*)(n?))?", vm)
    if not form:
        return DictionaryEntry(tuple(vrs.split(" or ")))
    least, number = int(form[1]), int(form[2] or (1 if form[3] else form[1]))
    counts = range(least, 1 << 32, number) if form[3] else range(least, number + 1)
    return DictionaryEntry(tuple(vrs.split(" or ")), vm, counts)


def is_creator(tag: int) -> bool:
    return 0x10010 <= tag & 0x1FFFF <= 0x100FF


def verdict(
    syntax: ElementSyntax, data: Buffer, start: int, terms: charset.Terms | None = None
) -> ElementProblems:
    """On the element at `start`. Without `terms`, only the padding of non-ASCII text is judged."""
    tag, written, value, length = syntax.header(data, start)
    known = entry(tag)
    vr = written if written and written != "UN" else known.vrs[0] if known.vrs else "UN"
    if known.vrs and vr not in known.vrs:
        return (wrong_vr(tag, vr),)
    if length == UNDEFINED_LENGTH or vr == "SQ":
        return ()
    found: ElementProblems = ()
    if vr in STRING_VRS:
        found = _of_string(tag, vr, known, data[value : value + length], terms)
    elif length % (WIDTHS.get(vr) or _WORD_WIDTHS.get(vr, 1)):
        return in_private((_BAD_WORDS,)) if is_private(tag) else (_BAD_WORDS,)
    elif length and vr in WIDTHS:
        if length // WIDTHS[vr] not in known.counts:
            found = (_multiplicity(known),)
        elif tag in NUMBER_LIMITS:
            form = ("<" if written == "UN" else syntax.order) + BINARY_NUMBERS[vr]
            numbers = struct.iter_unpack(form, data[value : value + length])
            found = tuple(NUMBER_LIMITS[tag]([number for (number,) in numbers]))
    if found and is_private(tag):
        found = in_private(found)
    return (*found, _ODD_LENGTH) if length % 2 else found


def wrong_vr(tag: int, vr: str) -> ElementProblem:
    if is_private(tag):
        return _BAD_CREATOR
    return ElementProblem(
        "encoding-vr", f"has the VR {vr}, where {' or '.join(entry(tag).vrs)} belongs"
    )


def in_private(flaws: ElementProblems) -> ElementProblems:
    return tuple(flaw._replace(rule=_IN_PRIVATE.get(flaw.rule, flaw.rule)) for flaw in flaws)


def _of_string(
    tag: int, vr: str, known: DictionaryEntry, raw: bytes, terms: charset.Terms | None
) -> ElementProblems:
    if vr in TEXT_VRS and not charset.is_plain(raw):
        text = None if terms is None else charset.decode_strictly(raw, terms, vr)
        raw = b"?" + raw[len(raw.rstrip(b" \0")) :] if text is None else forms.in_ascii(text)
        known = DictionaryEntry() if text is None else known
    found = forms.flaws(vr, raw)
    if not raw.strip(b" \0"):
        return (_BAD_CREATOR,) if is_creator(tag) else found
    if vr not in SINGLE_VALUED_VRS and raw.count(b"\\") + 1 not in known.counts:
        # A comma may stand for the backslash, and is then the one fault.
        commas = forms.NO_NUMBER in found or forms.NO_INTEGER in found
        return found if commas and b"," in raw else (*found, _multiplicity(known))
    if tag in NUMBER_LIMITS or tag in TEXT_LIMITS:
        return (*found, *_beyond_limits(tag, forms.split(vr, raw), found))
    return found


def _beyond_limits(
    tag: int, values: list[bytes], found: ElementProblems
) -> Iterator[ElementProblem]:
    if any(flaw.rule not in ("value-too-long", "value-padding") for flaw in found):
        return
    if tag in TEXT_LIMITS:
        yield from TEXT_LIMITS[tag](values)
    elif all(values):
        yield from NUMBER_LIMITS[tag](list(map(float, values)))


def _multiplicity(known: DictionaryEntry) -> ElementProblem:
    return ElementProblem(
        "value-multiplicity", f"has the wrong number of values: it takes {known.vm}"
    )
