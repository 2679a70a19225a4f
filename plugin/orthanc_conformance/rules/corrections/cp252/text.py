"""This module finds text that does not match its declared character set.

The CP-252 rules and their repair share the result.
"""

import enum
from typing import NamedTuple

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.iso2022 import ESCAPE_SEQUENCE
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.mojibake import looks_like_utf8
from orthanc_conformance.dicom.tags import TAGS, is_private
from orthanc_conformance.dicom.terms import (
    DEFINED,
    ISO_8859,
    STAND_ALONE,
    UTF_8,
    WITH_EXTENSION,
    WITHOUT_EXTENSION,
    Terms,
    intended,
)
from orthanc_conformance.rules.instance import Instance

SPECIFIC_CHARACTER_SET = TAGS["SpecificCharacterSet"]

_C1_CONTROLS = bytes(range(0x80, 0xA0))
_ISO_8859_TERMS = {
    term
    for term, number in (WITHOUT_EXTENSION | WITH_EXTENSION).items()
    if number in ISO_8859.values()
}


class TextProblem(enum.Enum):
    """A `TextProblem` says in which way a value does not match its declared character set."""

    INVALID = enum.auto()
    ESCAPE = enum.auto()  # The text has an escape sequence, but the set allows no code extension.
    UNCLEAR_CHARACTER_SET = enum.auto()  # It is unclear which character set is declared.
    UTF_8 = enum.auto()  # The text is declared as a part of ISO 8859, but looks like UTF-8.
    C1_CONTROL = enum.auto()  # The text is declared as a part of ISO 8859, but has C1 bytes.
    OVERRULED = enum.auto()  # The text is valid, but the site says that it is in another encoding.


class MisencodedText(NamedTuple):
    """A `MisencodedText` is one element whose text does not match its declared character set."""

    item: Item
    tag: int
    problem: TextProblem


def items_by_character_set(instance: Instance) -> dict[Terms, list[Item]]:
    """Return the items that have their own Specific Character Set, grouped by its value."""
    groups: dict[Terms, list[Item]] = {}
    for item in instance.find(SPECIFIC_CHARACTER_SET):
        groups.setdefault(item.character_set, []).append(item)
    return groups


def extended_text(instance: Instance) -> dict[Terms, list[tuple[Item, int]]]:
    """Return the text elements that are not plain ASCII, grouped by declared character set."""
    groups: dict[Terms, list[tuple[Item, int]]] = {}
    # Items that inherit a character set share one tuple. The tuple may be very long, so it is
    # looked up by its id and not hashed for each element.
    by_id: dict[int, list[tuple[Item, int]]] = {}
    for item, tag in instance.index.extended_text:
        if tag != SPECIFIC_CHARACTER_SET:
            terms = item.character_set
            if id(terms) not in by_id:
                by_id[id(terms)] = groups.setdefault(terms, [])
            by_id[id(terms)].append((item, tag))
    return groups


def misencoded_text(instance: Instance) -> dict[Terms, list[MisencodedText]]:
    """Return the misencoded text elements, grouped by declared character set. No group is empty."""
    result = {}
    for terms, places in instance.shared(extended_text).items():
        meant = intended(terms)
        found = [
            MisencodedText(item, tag, problem)
            for item, tag in places
            if (
                problem := _problem(item.raw(tag), item.vr(tag), meant, len(terms) > 1)
                or _overruled(item, tag, instance.assume_encoding)
            )
        ]
        if found:
            result[terms] = found
    return result


def _overruled(item: Item, tag: int, setting: str | None) -> TextProblem | None:
    """Return OVERRULED if `AssumeEncoding` says "always" and contradicts the declared set."""
    # Declared UTF-8 is trusted: text is seldom valid UTF-8 by chance, and the repair writes UTF-8.
    if not setting or is_private(tag) or item.character_set == (UTF_8,):
        return None
    encoding, always = charset.assumption(setting)
    if not always:
        return None
    raw, vr, terms = item.raw(tag), item.vr(tag), item.character_set
    well_formed = DEFINED.issuperset(filter(None, terms))
    same = charset.decode_assumed(raw, encoding, vr) == charset.decode(raw, terms, vr)
    return None if well_formed and same else TextProblem.OVERRULED


def _problem(raw: bytes, vr: str, terms: Terms | None, several_values: bool) -> TextProblem | None:
    if terms is None:
        return TextProblem.UNCLEAR_CHARACTER_SET
    first = terms[0] if terms else ""
    text = charset.decode_strictly(raw, terms, vr)
    if first in _ISO_8859_TERMS:
        if text is None and not charset.is_valid(raw.translate(None, _C1_CONTROLS), terms, vr):
            return TextProblem.INVALID
        if looks_like_utf8(raw, text or raw.decode("latin-1")):
            return TextProblem.UTF_8
        return TextProblem.C1_CONTROL if text is None else None
    if text is not None:
        return None
    if first in STAND_ALONE and ESCAPE_SEQUENCE.search(raw):
        return TextProblem.ESCAPE
    return (
        TextProblem.UNCLEAR_CHARACTER_SET
        if first in STAND_ALONE and several_values
        else TextProblem.INVALID
    )
