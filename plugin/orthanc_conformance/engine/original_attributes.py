"""This module records a repair in the Original Attributes Sequence (PS3.3 C.12.1.1.9)."""

import collections
import itertools
import struct
import time
from collections.abc import Iterable, Mapping

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit, Element, Item
from orthanc_conformance.dicom.splice import splice_element
from orthanc_conformance.dicom.syntax import ElementSyntax, padded
from orthanc_conformance.dicom.tags import (
    STRING_VRS,
    TAGS,
    TEXT_VRS,
    creator_tag,
    is_private,
    vr_of,
)
from orthanc_conformance.rules.standard.elements import forms
from orthanc_conformance.rules.standard.elements.verdict import is_creator
from orthanc_conformance.version import __version__

MODIFYING_SYSTEM = f"orthanc-conformance {__version__}"
ORIGINAL_ATTRIBUTES = "OriginalAttributesSequence"
TIME = "AttributeModificationDateTime"
MODIFIED = "ModifiedAttributesSequence"
NONCONFORMING = "NonconformingModifiedAttributesSequence"
COERCION_TIME = TAGS["InstanceCoercionDateTime"]

_CHARACTER_SET = TAGS["SpecificCharacterSet"]
_MAX_POINTER_STEPS = 1_000_000
_ENTRY_BYTES = 200
_MAX_BYTES_APART = 256 << 10

_Place = tuple[Item, int]


def obstacle(index: ElementIndex) -> str | None:
    """Return the reason why no item can be added to the object's sequence, or None."""
    if "DirectoryRecordSequence" in index.root:
        return "a DICOMDIR has no audit trail, and any change would break its offsets"
    sequence = index.root.element(ORIGINAL_ATTRIBUTES)
    if sequence is None:
        return None
    if sequence.vr not in (None, "SQ"):
        return f"its Original Attributes Sequence is encoded as {sequence.vr}"
    try:
        if (
            index.hidden_items(index.root, ORIGINAL_ATTRIBUTES)
            or sequence.value_start == sequence.value_end
        ):
            return None
    except UnreadableObject:
        pass
    return "its Original Attributes Sequence is damaged"


def edits(original: ElementIndex, root: Item, touched: Mapping[_Place, Edit]) -> list[Edit]:
    """Return the edits that record a repair in `root`, which is a later version of `original`.

    The new sequence has the items of the original's sequence, and then those of this repair.
    `touched` has the changed elements of the original, each with an edit that was made to it.
    """
    syntax = root.syntax
    now = timestamp()
    outermost = _outermost_sequences(original)
    changed = {outermost.get(item, tag) for item, tag in touched}
    if COERCION_TIME in original.root:
        changed.add(COERCION_TIME)
    changed |= {creator_tag(tag) for tag in changed if _has_creator(original.root, tag)}
    known_bad = {place: edit.nonconforming for place, edit in touched.items()} | {
        (item, tag): True
        for item, tag in _text_in_changed_set(original, touched)
        if outermost.get(item, tag) in changed
    }
    nonconforming = [
        (item, tag)
        for (item, tag), bad in known_bad.items()
        if item.raw(tag) and (bad or _breaks_vr(item, tag))
    ]
    _limit_pointers(original, nonconforming)
    earlier = _earlier(original, changed, outermost, nonconforming, touched)
    apart = _set_apart(nonconforming, touched, outermost, earlier)
    entries = [_entry(syntax, now, [element], [place]) for place, element in apart.items()]
    entries.append(
        _entry(syntax, now, earlier.values(), [p for p in nonconforming if p not in apart])
    )
    sequence = original.root.raw(ORIGINAL_ATTRIBUTES) + b"".join(entries)
    return [root.set(ORIGINAL_ATTRIBUTES, sequence), root.set(COERCION_TIME, now)]


def _limit_pointers(original: ElementIndex, nonconforming: list[_Place]) -> None:
    """Raise `LimitExceeded` if recording the places of these values would take too long.

    Each value is recorded with its whole path, so the cost is quadratic in the depth of nesting.
    """
    if len(nonconforming) * len(original.items) <= _MAX_POINTER_STEPS:
        return
    depths: dict[Item | None, int] = {None: -1}
    for item in original.items:
        depths[item] = depths[item.parent] + 1
    if sum(depths[item] for item, _ in nonconforming) > _MAX_POINTER_STEPS:
        raise LimitExceeded("it has too many malformed values, nested too deeply, to record them")


def _set_apart(
    nonconforming: list[_Place],
    touched: Mapping[_Place, Edit],
    outermost: Mapping[Item, int],
    earlier: Mapping[int, bytes],
) -> dict[_Place, bytes]:
    """Return the malformed values that get an item of their own, with their top-level elements.

    The standard lets one item hold all of them, but dciodvfy calls more than one an error.
    Converted text stays in one item, since there may be thousands of such values.
    """
    apart = {
        (item, tag): earlier[outermost.get(item, tag)]
        for item, tag in nonconforming[1:]
        if (item, tag) in touched
        and touched[item, tag].nonconforming
        and (item.vr(tag) not in TEXT_VRS or charset.is_plain(item.raw(tag)))
    }
    size = sum(len(element) + _ENTRY_BYTES for element in apart.values())
    return apart if size <= _MAX_BYTES_APART else {}


def _entry(
    syntax: ElementSyntax, now: bytes, earlier: Iterable[bytes], nonconforming: list[_Place]
) -> bytes:
    entry = {
        MODIFIED: syntax.item(b"".join(earlier)),
        TIME: now,
        "ModifyingSystem": MODIFYING_SYSTEM.encode(),
        "SourceOfPreviousValues": b"",
        "ReasonForTheAttributeModification": b"CORRECT",
    }
    if nonconforming:
        items = (_nonconforming_item(syntax, item, tag) for item, tag in nonconforming)
        entry[NONCONFORMING] = b"".join(items)
    return _item(syntax, entry)


def timestamp() -> bytes:
    """Return the present time as a DT value. Its length is always the same."""
    return padded(time.strftime("%Y%m%d%H%M%S%z", time.localtime(time.time())).encode(), "DT")


def timestamps(repaired: ElementIndex) -> list[Element]:
    """Return the elements that say when the latest repair was made."""
    *before, last = repaired.hidden_items(repaired.root, ORIGINAL_ATTRIBUTES)

    def set_apart(entry: Item) -> bool:
        same = all(entry.raw(key) == last.raw(key) for key in (TIME, "ModifyingSystem"))
        return same and _recorded(entry) <= _recorded(last) and NONCONFORMING in entry

    entries = [last, *itertools.takewhile(set_apart, reversed(before))]
    found = repaired.root.element(COERCION_TIME), *(entry.element(TIME) for entry in entries)
    return [element for element in found if element]


def _recorded(entry: Item) -> set[int]:
    return {tag for item in entry.items(MODIFIED) for tag in item.elements}


def _outermost_sequences(index: ElementIndex) -> dict[Item, int]:
    """Return, for each nested item, the tag of the top-level sequence that contains it."""
    outermost: dict[Item, int] = {}
    for item in index.items[1:]:
        outermost[item] = outermost.get(item.parent, item.tag) if item.parent else 0
    return outermost


def _text_in_changed_set(original: ElementIndex, touched: Mapping[_Place, Edit]) -> list[_Place]:
    """Return the text elements whose Specific Character Set the repair has changed.

    Their earlier values can be recorded only as bytes. As text, pydicom would read them in the
    earlier character set, which is recorded beside them, and DCMTK would read them in the new one.
    """
    affected = {item for item, tag in touched if tag == _CHARACTER_SET}
    if not affected:
        return []
    for item in original.items:
        if item.parent in affected and _CHARACTER_SET not in item:
            affected.add(item)
    return [(i, tag) for i, tag in original.extended_text if i in affected and not is_private(tag)]


def _earlier(
    original: ElementIndex,
    changed: set[int],
    outermost: Mapping[Item, int],
    nonconforming: list[_Place],
    touched: Mapping[_Place, Edit],
) -> dict[int, bytes]:
    """Return each changed top-level element as it was. Added and nonconforming values are empty."""
    root = original.root
    emptied = collections.defaultdict(list)
    for item, tag in nonconforming:
        emptied[outermost.get(item, tag)].append(Edit(item, tag, b""))

    def recorded(tag: int) -> bytes:
        element = root.element(tag)
        if element and (root.items(tag) or tag not in emptied):
            return splice_element(original, element, emptied.get(tag, ()))
        edit = touched[root, tag]
        # A Private Creator that the repair added keeps its value, to identify its block.
        creator = edit.value if is_creator(tag) else None
        return root.syntax.element(tag, edit.vr or root.vr(tag), creator or b"")

    return {tag: recorded(tag) for tag in sorted(changed)}


def _has_creator(item: Item, tag: int) -> bool:
    return is_private(tag) and tag & 0xFFFF >= 0x1000 and creator_tag(tag) in item


def _breaks_vr(item: Item, tag: int) -> bool:
    vr, raw = item.vr(tag), item.raw(tag)
    if vr not in STRING_VRS:
        return False
    if vr in TEXT_VRS and not charset.is_valid(raw, item.character_set, vr):
        return True
    # The padding is not judged, because DCMTK pads even text with NUL during a C-STORE.
    return bool(forms.string_problems(vr, forms.in_ascii(item.text(tag))))


def _nonconforming_item(syntax: ElementSyntax, item: Item, tag: int) -> bytes:
    """Return an item with a value's bytes, and its place as in PS3.3 10.17."""

    def attribute_tag(tag: int) -> bytes:
        return struct.pack(syntax.order + "HH", tag >> 16, tag & 0xFFFF)

    entry = {
        "SelectorAttribute": attribute_tag(tag),
        "SelectorValueNumber": b"\0\0",  # All values.
        "NonconformingDataElementValue": item.raw(tag),
    }
    if _has_creator(item, tag):
        entry["SelectorAttribute"] = attribute_tag(tag & 0xFFFF00FF)  # Whichever block it is in.
        entry["SelectorAttributePrivateCreator"] = item.raw(creator_tag(tag))
    if around := list(item.lineage())[-2::-1]:
        entry["SelectorSequencePointer"] = b"".join(attribute_tag(each.tag) for each in around)
        entry["SelectorSequencePointerItems"] = b"\\".join(b"%d" % (e.number + 1) for e in around)
    return _item(syntax, entry)


def _item(syntax: ElementSyntax, values: Mapping[str, bytes]) -> bytes:
    by_tag = sorted((TAGS[keyword], value) for keyword, value in values.items())
    typed = ((tag, vr_of(tag), value) for tag, value in by_tag)
    return syntax.item(b"".join(syntax.element(tag, vr, padded(v, vr)) for tag, vr, v in typed))
