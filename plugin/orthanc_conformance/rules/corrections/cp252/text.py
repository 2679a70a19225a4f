"""Finds the text that does not fit its label. The CP-252 rules and their repair share this."""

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

LABEL = TAGS["SpecificCharacterSet"]

_C1_CONTROLS = bytes(range(0x80, 0xA0))
_ISO_8859_TERMS = {
    term
    for term, number in (WITHOUT_EXTENSION | WITH_EXTENSION).items()
    if number in ISO_8859.values()
}


class TextProblem(enum.Enum):
    INVALID = enum.auto()
    ESCAPE = enum.auto()  # Under a set that allows no code extension.
    UNCLEAR_LABEL = enum.auto()
    UTF_8 = enum.auto()  # This and the next: under a part of ISO 8859.
    C1_CONTROL = enum.auto()
    OVERRULED = enum.auto()  # Valid, but the site knows that it means something else.


class MisencodedText(NamedTuple):
    item: Item
    tag: int
    problem: TextProblem


def labelled_items(instance: Instance) -> dict[Terms, list[Item]]:
    """The items that have a Specific Character Set, by its value."""
    groups: dict[Terms, list[Item]] = {}
    for item in instance.find(LABEL):
        groups.setdefault(item.character_set, []).append(item)
    return groups


def extended_text(instance: Instance) -> dict[Terms, list[tuple[Item, int]]]:
    """The text elements that are not plain ASCII, by the label they are under."""
    groups: dict[Terms, list[tuple[Item, int]]] = {}
    # Heirs share one tuple, and hashing a very long label for each would be slow.
    by_id: dict[int, list[tuple[Item, int]]] = {}
    for item, tag in instance.index.extended_text:
        if tag != LABEL:
            terms = item.character_set
            if id(terms) not in by_id:
                by_id[id(terms)] = groups.setdefault(terms, [])
            by_id[id(terms)].append((item, tag))
    return groups


def misfits(instance: Instance) -> dict[Terms, list[MisencodedText]]:
    """By label. A label whose text all fits is left out."""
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
    # Valid UTF-8 is no accident, and is what a conversion leaves.
    if not setting or is_private(tag) or item.character_set == (UTF_8,):
        return None
    encoding, always = charset.assumption(setting)
    if not always:
        return None
    raw, vr, terms = item.raw(tag), item.vr(tag), item.character_set
    sound = DEFINED.issuperset(filter(None, terms))
    same = charset.decode_assumed(raw, encoding, vr) == charset.decode(raw, terms, vr)
    return None if sound and same else TextProblem.OVERRULED


def _problem(raw: bytes, vr: str, terms: Terms | None, several_values: bool) -> TextProblem | None:
    if terms is None:
        return TextProblem.UNCLEAR_LABEL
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
        TextProblem.UNCLEAR_LABEL
        if first in STAND_ALONE and several_values
        else TextProblem.INVALID
    )
