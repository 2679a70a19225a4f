"""This module has the full check of one element.

The result depends only on the tag, the VR, the bytes and the character set, so it can be cached.
"""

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
# Software does not fail on a private element that it does not read. So problems in private elements
# are reported by these less severe rules.
_RULE_IF_PRIVATE = dict.fromkeys(("value-number", "value-date", "value-uid"), "value-form") | {
    "value-date-separators": "value-form",
    "pixel-geometry": "value-range",
    "pixel-description": "value-range",
}


class DictionaryEntry(NamedTuple):
    """A `DictionaryEntry` has the VRs and the VM that the data dictionary (PS3.6) gives a tag."""

    vrs: tuple[str, ...] = ()  # This is empty if any VR is allowed.
    vm: str = ""
    counts: range = _ANY_NUMBER


def entry(tag: int) -> DictionaryEntry:
    """Return the dictionary entry of a tag. The entry of an unknown tag allows everything."""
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
    """Return whether the tag is that of a Private Creator."""
    return 0x10010 <= tag & 0x1FFFF <= 0x100FF


def check_element(
    syntax: ElementSyntax, data: Buffer, start: int, terms: charset.Terms | None = None
) -> ElementProblems:
    """Return the problems of the element at the offset `start`.

    `terms` are the values of Specific Character Set. Without them, only the padding of non-ASCII
    text is checked.
    """
    tag, written, value, length = syntax.header(data, start)
    known = entry(tag)
    vr = written if written and written != "UN" else known.vrs[0] if known.vrs else "UN"
    if known.vrs and vr not in known.vrs:
        return (wrong_vr(tag, vr),)
    if length == UNDEFINED_LENGTH or vr == "SQ":
        return ()
    found: ElementProblems = ()
    if vr in STRING_VRS:
        found = _check_string(tag, vr, known, data[value : value + length], terms)
    elif length % (WIDTHS.get(vr) or _WORD_WIDTHS.get(vr, 1)):
        return downgrade_private((_BAD_WORDS,)) if is_private(tag) else (_BAD_WORDS,)
    elif length and vr in WIDTHS:
        if length // WIDTHS[vr] not in known.counts:
            found = (_multiplicity(known),)
        elif tag in NUMBER_LIMITS:
            form = ("<" if written == "UN" else syntax.order) + BINARY_NUMBERS[vr]
            numbers = struct.iter_unpack(form, data[value : value + length])
            found = tuple(NUMBER_LIMITS[tag]([number for (number,) in numbers]))
    if found and is_private(tag):
        found = downgrade_private(found)
    return (*found, _ODD_LENGTH) if length % 2 else found


def wrong_vr(tag: int, vr: str) -> ElementProblem:
    """Return the problem for an element that is written with `vr`, which its tag does not allow."""
    if is_private(tag):
        return _BAD_CREATOR
    return ElementProblem(
        "encoding-vr", f"has the VR {vr}, where {' or '.join(entry(tag).vrs)} belongs"
    )


def downgrade_private(problems: ElementProblems) -> ElementProblems:
    """Move the problems of a private element to less severe rules."""
    return tuple(
        problem._replace(rule=_RULE_IF_PRIVATE.get(problem.rule, problem.rule))
        for problem in problems
    )


def _check_string(
    tag: int, vr: str, known: DictionaryEntry, raw: bytes, terms: charset.Terms | None
) -> ElementProblems:
    if vr in TEXT_VRS and not charset.is_plain(raw):
        text = None if terms is None else charset.decode_strictly(raw, terms, vr)
        raw = b"?" + raw[len(raw.rstrip(b" \0")) :] if text is None else forms.in_ascii(text)
        known = DictionaryEntry() if text is None else known
    found = forms.string_problems(vr, raw)
    if not raw.strip(b" \0"):
        return (_BAD_CREATOR,) if is_creator(tag) else found
    if vr not in SINGLE_VALUED_VRS and raw.count(b"\\") + 1 not in known.counts:
        # A comma may have been written for a backslash. The comma is then the only problem.
        commas = forms.NO_NUMBER in found or forms.NO_INTEGER in found
        return found if commas and b"," in raw else (*found, _multiplicity(known))
    if tag in NUMBER_LIMITS or tag in TEXT_LIMITS:
        return (*found, *_check_limits(tag, forms.split(vr, raw), found))
    return found


def _check_limits(
    tag: int, values: list[bytes], found: ElementProblems
) -> Iterator[ElementProblem]:
    if any(problem.rule not in ("value-too-long", "value-padding") for problem in found):
        return
    if tag in TEXT_LIMITS:
        yield from TEXT_LIMITS[tag](values)
    elif all(values):
        yield from NUMBER_LIMITS[tag](list(map(float, values)))


def _multiplicity(known: DictionaryEntry) -> ElementProblem:
    return ElementProblem(
        "value-multiplicity", f"has the wrong number of values: it takes {known.vm}"
    )
