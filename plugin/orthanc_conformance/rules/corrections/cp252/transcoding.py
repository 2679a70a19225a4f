"""This module plans the repair that converts either all of an object's text to UTF-8, or none.

Where the declared character set has proved wrong, text is read in the device's `AssumeEncoding`.
All other text is read as declared.

Private data and earlier Original Attributes are *frozen*, which means that their bytes never
change. Declaring UTF-8 must not make valid frozen text invalid. If frozen text is left in another
encoding, the finding says so.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.errors import UnreadableObject
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.mojibake import is_utf8, looks_like_utf8
from orthanc_conformance.dicom.syntax import padded
from orthanc_conformance.dicom.tags import LONG_VRS, TAGS, TEXT_VRS, is_private
from orthanc_conformance.dicom.terms import UTF_8
from orthanc_conformance.rules.corrections.cp252.text import (
    SPECIFIC_CHARACTER_SET,
    MisencodedText,
    misencoded_text,
)
from orthanc_conformance.rules.instance import Instance

_ORIGINAL_ATTRIBUTES = TAGS["OriginalAttributesSequence"]
_PATIENT_ID = TAGS["PatientID"]
_MAX_SHORT_LENGTH = 0xFFFE
# Text that is read in the right encoding never contains these characters.
_MISREAD = re.compile("[\x1b\x80-\x9f]")
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


class Utf8Conversion(NamedTuple):
    """A `Utf8Conversion` holds the edits that convert an object's text, or why there are none."""

    edits: Sequence[Edit] = ()
    detail: str = ""  # Why there are no edits, or which text they leave unconverted.
    # Whether the Patient ID is converted. Every object with that ID must then be converted, even
    # if some of its other text cannot be read.
    unconditional: bool = False


class _Text(NamedTuple):
    """A `_Text` is a value that is not plain ASCII. If its VR is UN, it may not be text at all."""

    item: Item
    tag: int
    vr: str
    raw: bytes
    scope: Item  # The item whose Specific Character Set applies to the value.
    frozen: bool

    @property
    def path(self) -> str:
        return self.item.path(self.tag)


class _Declined(Exception):
    """This error means that the object cannot be converted safely. Its message says why."""


def transcoding(instance: Instance) -> Utf8Conversion:
    """Plan the conversion of an object to UTF-8. Without `AssumeEncoding`, there are no edits."""
    if not instance.assume_encoding:
        return Utf8Conversion()
    encoding, always = charset.assumption(instance.assume_encoding)
    try:
        return _plan(instance, encoding, always)
    except _Declined as reason:
        return Utf8Conversion((), f"It cannot be converted from {encoding}: {reason}.")


def is_patient_id(misencoded: MisencodedText) -> bool:
    """Return whether the misencoded element is the top-level Patient ID."""
    return misencoded.tag == _PATIENT_ID and not misencoded.item.parent


def scopes_with_text(instance: Instance) -> set[Item]:
    """Return the items whose Specific Character Set applies to any value beyond plain ASCII.

    Private data counts too.
    """
    return {text.scope for text in _texts(instance)}


def _plan(instance: Instance, encoding: str, always: bool) -> Utf8Conversion:
    found = [
        misencoded for group in instance.shared(misencoded_text).values() for misencoded in group
    ]
    unconditional = always and any(map(is_patient_id, found))
    # Private text is never changed, so it can be corrected only by declaring UTF-8.
    faulty_items = {
        misencoded.item
        for misencoded in found
        if not is_private(misencoded.tag)
        or (encoding == UTF_8 and is_utf8(misencoded.item.raw(misencoded.tag)))
    }
    if not faulty_items:
        return Utf8Conversion((), "Private values are never changed.")
    texts = list(_texts(instance))
    wrong_sets = {item.character_set for item in faulty_items}
    scopes = dict.fromkeys(text.scope for text in texts if not text.frozen)
    scopes |= dict.fromkeys([instance.root, *(t.scope for t in texts if t.item in faulty_items)])
    wrongly_declared = {scope for scope in scopes if scope.character_set in wrong_sets}

    edits = [
        scope.set(SPECIFIC_CHARACTER_SET, UTF_8)
        for scope in scopes
        if scope.character_set != (UTF_8,)
    ]
    left = []
    for text in texts:
        assumed = encoding if text.scope in wrongly_declared else None
        if not text.frozen:
            edits += _convert(text, (_read_leniently if unconditional else _read)(text, assumed))
        elif text.scope in scopes and _is_left_behind(text, assumed, always):
            left.append(text)
    return Utf8Conversion(edits, _left_behind(left, encoding) if left else "", unconditional)


def _convert(text: _Text, reading: str) -> list[Edit]:
    new = reading.encode()
    if new == text.raw:
        return []
    if len(new) > _MAX_SHORT_LENGTH and text.item.syntax.explicit and text.vr not in LONG_VRS:
        raise _Declined(f"{text.path} would be too long for {text.vr}")
    # Even an old value that was valid is invalid in UTF-8, so every old value is recorded as bytes.
    return [Edit(text.item, text.tag, padded(new, text.vr), nonconforming=True)]


def _read(text: _Text, assumed: str | None) -> str:
    """Decode a value in `assumed`, or else as declared. Raises `_Declined` if that is unsafe."""
    if assumed is None:
        reading = charset.decode_strictly(text.raw, text.item.character_set, text.vr)
    else:
        reading = charset.decode_assumed(text.raw, assumed, text.vr)
    if reading is None or _MISREAD.search(reading):
        raise _Declined(f"{text.path} is not valid in {'that' if assumed else 'its own'} encoding")
    if assumed not in (None, UTF_8) and looks_like_utf8(text.raw, reading):
        raise _Declined(f"{text.path} seems to be in UTF-8 already, and would be garbled")
    return reading


def _read_leniently(text: _Text, assumed: str | None) -> str:
    """Decode a value, with U+FFFD for what cannot be read. The repair records the
    original bytes.
    """
    if assumed is None:
        return charset.decode(text.raw, text.item.character_set, text.vr)
    return _MISREAD.sub("\ufffd", charset.decode_assumed_leniently(text.raw, assumed, text.vr))


def _is_left_behind(text: _Text, assumed: str | None, always: bool) -> bool:
    """Return whether frozen text will not be UTF-8 after the conversion.

    Raises `_Declined` if the text is readable now, and declaring UTF-8 would make it invalid.
    """
    if is_utf8(text.raw) and (assumed == UTF_8 or text.scope.character_set == (UTF_8,)):
        return False
    misread_already = text.vr == "UN" or (always and assumed)
    if not misread_already and charset.is_valid(text.raw, text.item.character_set, text.vr):
        raise _Declined(f"{text.path} must stay as it is, and would be invalid under the new label")
    return True


def _left_behind(texts: list[_Text], encoding: str) -> str:
    others = f" and {len(texts) - 1} more" if len(texts) > 1 else ""
    return (
        f"Conversion from {encoding} leaves out private values and earlier Original Attributes: "
        f"any text in {texts[0].path}{others} does not match the label {UTF_8}."
    )


def _texts(instance: Instance) -> Iterator[_Text]:
    """Yield every value of the object that may be text and is not plain ASCII.

    Unlike `extended_text`, this includes hidden sequences and values of unknown VR.
    """
    pending = [(instance.root, instance.root, False)]
    while pending:
        item, outer_scope, hidden = pending.pop()
        scope = item if SPECIFIC_CHARACTER_SET in item else outer_scope
        inner: list[tuple[Item, Item, bool]] = []
        for tag in item.elements:
            frozen = hidden or is_private(tag) or tag == _ORIGINAL_ATTRIBUTES
            vr = item.vr(tag)
            if vr not in TEXT_VRS and vr not in ("SQ", "UN"):
                continue
            if items := _items(instance.index, item, tag):
                inner += [(each, scope, frozen) for each in items]
            elif tag != SPECIFIC_CHARACTER_SET and not charset.is_plain(
                raw := item.raw(tag).rstrip(b" \0")
            ):
                if vr in TEXT_VRS:
                    yield _Text(item, tag, vr, raw, scope, frozen)
                elif items is None or not _BINARY.search(raw):
                    yield _Text(item, tag, "UN", raw, scope, True)
        pending += reversed(inner)


def _items(index: ElementIndex, owner: Item, tag: int) -> Sequence[Item] | None:
    """Return the items of a sequence, or None for a hidden sequence that cannot be parsed."""
    if tag in owner.sequences:
        return owner.sequences[tag]
    try:
        return index.hidden_items(owner, tag)
    except UnreadableObject:
        return None
