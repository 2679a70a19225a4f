"""This module applies edits to an object's bytes, and leaves every other byte as it was."""

import collections
import operator
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from orthanc_conformance.dicom.errors import ValueTooLong
from orthanc_conformance.dicom.file import deflate
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit, Element, Item
from orthanc_conformance.dicom.tags import UNDEFINED_LENGTH, vr_of


class _Cut(NamedTuple):
    """A `_Cut` replaces the bytes from `start` to `end`. If the two are equal, it inserts bytes."""

    start: int
    end: int
    # This orders insertions at the same offset: inner items come first, and then lower tags.
    rank: tuple[int, int]
    replacement: bytes


def splice(index: ElementIndex, edits: Iterable[Edit]) -> bytes:
    """Return the whole file with the edits applied.

    No edit may lie inside an element that another edit replaces.
    """
    data = _join(index, _cuts(edits), 0, len(index.data))
    return deflate(data, index.root.start) if index.deflated else data


def splice_element(index: ElementIndex, element: Element, edits: Iterable[Edit]) -> bytes:
    """Return the bytes of one top-level sequence, with the edits inside it applied."""
    cuts = [cut for cut in _cuts(edits) if element.start < cut.start <= element.end]
    return _join(index, cuts, element.start, element.end)


def _join(index: ElementIndex, cuts: list[_Cut], position: int, end: int) -> bytes:
    with memoryview(index.data) as view:
        parts: list[bytes | memoryview] = []
        try:
            for cut in sorted(cuts):
                if cut.start < position:
                    raise ValueError("edits overlap")
                parts += view[position : cut.start], cut.replacement
                position = cut.end
            parts.append(view[position:end])
            return b"".join(parts)
        finally:
            parts.clear()  # A mapped file cannot be closed while views of it exist.


def _cuts(edits: Iterable[Edit]) -> list[_Cut]:
    """Return the cuts for the edits, and for the item, sequence and group lengths that change."""
    cuts = []
    growth: dict[Item, dict[int, int]] = {}  # Bytes gained, by item and tag.
    for edit in edits:
        cut = _cut(edit)
        cuts.append(cut)
        for item in edit.item.lineage():
            if item in growth:
                break
            growth[item] = collections.defaultdict(int)
        growth[edit.item][edit.tag] += len(cut.replacement) - (cut.end - cut.start)

    sequences: dict[tuple[Item, int], int] = collections.defaultdict(int)
    # An item starts after the items that enclose it, so this loop goes from the inside out.
    for item in sorted(growth, key=operator.attrgetter("start"), reverse=True):
        cuts += _group_lengths(item, growth[item])
        gained = sum(growth[item].values())
        if item.parent:
            cuts += _length(item, item.start - 4, gained)
            growth[item.parent][item.tag] += gained
            sequences[item.parent, item.tag] += gained
    for (owner, tag), gained in sequences.items():
        _, _, value, _ = owner.syntax.header(owner.index.data, owner.elements[tag])
        cuts += _length(owner, value - 4, gained)
    return cuts


def _cut(edit: Edit) -> _Cut:
    item, tag = edit.item, edit.tag
    if old := item.element(tag):
        start, end, vr = old.start, old.end, old.vr
    else:
        later = (offset for other, offset in item.elements.items() if other > tag)
        start = end = next(later, item.end)  # The elements are in the order of the file.
        vr = None
    vr = edit.vr or vr or vr_of(tag)
    new = b"" if edit.value is None else item.syntax.element(tag, vr, edit.value)
    return _Cut(start, end, (-item.start, tag), new)


def _group_lengths(item: Item, growth: dict[int, int]) -> Iterator[_Cut]:
    groups: dict[int, int] = collections.defaultdict(int)
    for tag, gained in growth.items():
        groups[tag & 0xFFFF0000] += gained
    for tag, gained in groups.items():
        element = item.element(tag)
        if element and element.end - element.value_start == 4 and tag not in growth:
            yield from _length(item, element.value_start, gained)


def _length(item: Item, offset: int, gained: int) -> Iterator[_Cut]:
    """Yield the cut that adds `gained` to the length field at `offset`, if that is defined."""
    (length,) = item.syntax.uint32.unpack_from(item.index.data, offset)
    if gained and length != UNDEFINED_LENGTH:
        if length + gained >= UNDEFINED_LENGTH:
            raise ValueTooLong(f"{item.path() or 'the data set'} would be too long")
        # Only a group length that was wrong already can fall below zero.
        yield _Cut(offset, offset + 4, (0, 0), item.syntax.uint32.pack(max(length + gained, 0)))
