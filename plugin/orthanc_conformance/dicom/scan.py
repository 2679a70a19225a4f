"""This module makes the one pass over an object's bytes that builds its index.

Orthanc passes objects to the plugin one at a time, so the speed of this pass limits the whole
archive. `ElementScanner._walk` is therefore one flat loop: a function call for each item would
double its time. The loop keeps its own stack, because documents can nest more deeply than Python
can recurse. Separate methods handle the rare cases, such as private sequences, encapsulated data
and damage.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

from orthanc_conformance.dicom import element_count
from orthanc_conformance.dicom.charset import is_plain
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.item import EncodedObject, Item
from orthanc_conformance.dicom.syntax import (
    EXPLICIT_LITTLE,
    IMPLICIT_LITTLE,
    Buffer,
    ElementSyntax,
    has_vr,
)
from orthanc_conformance.dicom.tags import (
    ITEM,
    ITEM_DELIMITER,
    SEQUENCE_DELIMITER,
    SEQUENCE_TAGS,
    SHORT_VRS,
    TAGS,
    TEXT_TAGS,
    TEXT_VRS,
    UNDEFINED_LENGTH,
    VISIBLE_SEQUENCE_TAGS,
    is_private,
)

MAX_DEPTH = 10_000
MAX_ELEMENTS = 4_000_000  # Fragments of encapsulated pixel data count too.
MAX_ITEMS = 1_000_000

_IS_TEXT = {vr.encode(): vr in TEXT_VRS for vr in SHORT_VRS}
_BINARY_VRS = (b"OB", b"OW")
_NOT_PLAIN = SEQUENCE_TAGS | {0, ITEM, ITEM_DELIMITER, SEQUENCE_DELIMITER}
_ORIGINAL_ATTRIBUTES = TAGS["OriginalAttributesSequence"]
_PIXEL_DATA = TAGS["PixelData"]
_ITEM_TAG_LITTLE = b"\xfe\xff\x00\xe0"
_ESCAPE = 0x1B
_ITEMS_BEFORE_CACHING = 4  # A slice with one or two sequences gains nothing from the cache.
_CACHE_KEY_BYTES = 48
_MAX_CACHED_BYTES = 2048

TextPlaces = list[tuple[Item, int]]


class _Region(NamedTuple):
    """A `_Region` says how a part of the object is encoded, and collects what is found there."""

    syntax: ElementSyntax
    items: list[Item]
    extended_text: TextPlaces
    # The key is the first bytes of the sequence.
    cache: dict[bytes, _CachedSequence]


class _CachedSequence(NamedTuple):
    """A `_CachedSequence` is a sequence that has been read, and may occur again.

    The sequence has one item, which has only simple elements with plain ASCII text. The offsets are
    relative to the sequence's header. Reports and multi-frame images repeat a few such sequences,
    such as codes, thousands of times. Comparing the bytes and copying the offsets is much faster
    than parsing the sequence again.
    """

    encoded: bytes
    item_start: int
    item_end: int
    elements: list[tuple[int, int]]
    delimited: bool


# A sequence that is being read: the item that owns it, its tag, its items, its region, its end,
# the owner's end and the owner's region. If a delimiter marks an end, that end is not yet known,
# and is given as the negative of the furthest offset that the enclosing data allows.
# This is a plain tuple for speed, since there is one for every sequence.
_Sequence = tuple[Item, int, list[Item], _Region, int, int, _Region]


class ScanResult(EncodedObject):
    """A `ScanResult` holds the items and the text elements that the scanner has found."""

    def __init__(self, data: Buffer) -> None:
        super().__init__(data)
        self.items: list[Item] = []  # In the order of the file.
        # Text elements with a byte above 0x7F or an escape. A character set affects only these.
        self.extended_text: TextPlaces = []
        self.hidden_sequences: dict[int, list[Item]] = {}  # By the offset of the header.


def _too_many_items() -> LimitExceeded:
    return LimitExceeded(f"it has more than {MAX_ITEMS:,} sequence items")


def _too_many_elements() -> LimitExceeded:
    return LimitExceeded(f"it has more than {MAX_ELEMENTS:,} elements")


class ElementScanner:
    """An `ElementScanner` parses an object's bytes into a `ScanResult`, within the size limits."""

    def __init__(self, index: ScanResult) -> None:
        self._index = index
        self._data = index.data
        self._budget = MAX_ELEMENTS
        self.fragments = 0
        self._item_budget = MAX_ITEMS
        self.hidden_items: list[Item] = []

    @property
    def element_count(self) -> int:
        return MAX_ELEMENTS - self._budget - self.fragments

    @property
    def size(self) -> int:
        """The number of elements, items and fragments that have been read."""
        return MAX_ELEMENTS - self._budget + MAX_ITEMS - self._item_budget

    def data_set(self, root: Item) -> None:
        """Read the whole data set into `root`. Raises `UnreadableObject` or `LimitExceeded`."""
        if len(self._data) > 8 * MAX_ITEMS:  # A smaller object cannot have too many 8-byte headers.
            for items, elements in element_count.running_counts(
                self._data, root.start, root.syntax
            ):
                if items > MAX_ITEMS or elements > MAX_ELEMENTS:
                    raise _too_many_items() if items > MAX_ITEMS else _too_many_elements()
        region = _Region(root.syntax, self._index.items, self._index.extended_text, {})
        self._run(root, region, [], root.start, len(self._data))

    def hidden_sequence(self, owner: Item, tag: int) -> list[Item]:
        """Read a sequence of defined length that the first pass skipped."""
        _, vr, value, length = owner.syntax.header(self._data, owner.elements[tag])
        region = _Region(self._content_syntax(owner, vr, value), self.hidden_items, [], {})
        items: list[Item] = []
        end = value + length
        self._run(None, region, [(owner, tag, items, region, end, end, region)], value, end)
        return items

    def _run(
        self, item: Item | None, region: _Region, stack: list[_Sequence], position: int, end: int
    ) -> None:
        try:
            self._walk(item, region, stack, position, end)
        except struct.error:
            raise UnreadableObject("it is cut short in the middle of an element's header") from None

    def _walk(  # noqa: C901
        self, item: Item | None, region: _Region, stack: list[_Sequence], position: int, end: int
    ) -> None:
        """Read elements and items from `position` on, until the data set or hidden sequence ends.

        `item` is the item that is being read. It is None between the items of the sequence that is
        on top of the stack.
        """
        data, index, budget = self._data, self._index, self._budget
        is_text_vr, outermost = _IS_TEXT.get, len(stack)
        current = None
        simple = False  # Whether the sequence that was opened last may be cached.
        while True:
            if region is not current:
                syntax, found, extended_text, cache = current = region
                explicit, explicit_header = syntax.explicit, syntax.explicit_header
                implicit_header, uint32 = syntax.implicit_header, syntax.uint32.unpack_from

            # Between items: enter the next one, or leave the sequence.
            if item is None:
                owner, tag, items, _, sequence_end, end, outside = stack[-1]
                if position != sequence_end:
                    group, element, length = implicit_header(data, position)
                    marker, position = group << 16 | element, position + 8
                    limit = abs(sequence_end)
                    if marker == SEQUENCE_DELIMITER and position <= -sequence_end:
                        index.delimited[owner.elements[tag]] = position
                    else:
                        end = -limit if length == UNDEFINED_LENGTH else position + length
                        self._item_budget -= 1
                        if (
                            marker != ITEM
                            or end > limit
                            or position > limit
                            or self._item_budget < 0
                        ):
                            raise self._bad_item(owner, tag, len(items), marker)
                        item = Item(index, owner, tag, len(items), syntax, position)
                        items.append(item)
                        found.append(item)
                if item is None:
                    if simple and len(items) == 1 and len(found) > _ITEMS_BEFORE_CACHING:
                        self._remember(items[0], owner.elements[tag], position, cache)
                    simple = False
                    stack.pop()
                    if len(stack) < outermost:
                        break
                    item, region = owner, outside
                    if region is not current:
                        continue

            # In an item: skip from one plain element to the next.
            elements, last = item.elements, abs(end) - 8
            while position <= last and budget:
                if explicit:
                    group, element, vr, length = explicit_header(data, position)
                    tag, is_text = group << 16 | element, is_text_vr(vr)
                    if is_text is None or group == 0xFFFE:
                        break
                else:
                    group, element, length = implicit_header(data, position)
                    tag = group << 16 | element
                    if tag in _NOT_PLAIN or length == UNDEFINED_LENGTH:
                        break
                    is_text = tag in TEXT_TAGS
                elements[tag] = position
                position += 8 + length
                budget -= 1
                if is_text:
                    text = data[position - length : position]
                    if not text.isascii() or _ESCAPE in text:
                        extended_text.append((item, tag))
                        simple = False
            else:
                if position != end and (stack or not self._only_padding(position)):
                    raise self._bad_end(item, position, abs(end))
                item.end, item = position, None
                if stack:
                    continue
                break

            # The loop above stopped at a delimiter, a sequence, binary data or a rare element.
            if tag == ITEM_DELIMITER and end < 0:
                item.end, item = position, None
                position += 8
                continue
            if tag in VISIBLE_SEQUENCE_TAGS and (not explicit or vr == b"SQ"):
                elements[tag] = position
                if cached := cache.get(data[position : position + _CACHE_KEY_BYTES]):
                    encoded, item_start, item_end, offsets, delimited = cached
                    after = position + len(encoded)
                    if (
                        data[position:after] == encoded
                        and after <= last + 8
                        and budget > len(offsets)
                        and self._item_budget
                        and len(stack) < MAX_DEPTH
                    ):
                        copy = Item(index, item, tag, 0, syntax, position + item_start)
                        copy.end, copied = position + item_end, copy.elements
                        for key, offset in offsets:
                            copied[key] = position + offset
                        item.sequences[tag] = [copy]
                        found.append(copy)
                        if delimited:
                            index.delimited[position] = after
                        position, simple = after, False
                        budget -= 1 + len(offsets)
                        self._item_budget -= 1
                        continue
                simple = True
                position += 12 if explicit else 8
                if explicit:
                    (length,) = uint32(data, position - 4)
                sequence_end = -last - 8 if length == UNDEFINED_LENGTH else position + length
                if sequence_end > last + 8:
                    raise self._bad_end(item, sequence_end, last + 8)
                items = item.sequences[tag] = []
                stack.append((item, tag, items, region, sequence_end, end, region))
                item = None
            elif (
                explicit
                and vr in _BINARY_VRS
                and group != 0xFFFE
                and (length := uint32(data, position + 8)[0]) != UNDEFINED_LENGTH
            ):
                elements[tag] = position
                position += 12 + length
            elif not (tag or stack) and self._only_padding(position):
                item.end = position
                break
            else:
                self._budget, simple = budget, False
                position, opened = self._rare_element(item, region, position, end)
                budget = self._budget
                if opened:
                    stack.append(opened)
                    item, region = None, opened[3]
            budget -= 1
            if len(stack) > MAX_DEPTH:
                raise LimitExceeded(f"sequences are nested more than {MAX_DEPTH:,} deep")
        self._budget = budget

    def _remember(
        self, item: Item, start: int, end: int, cache: dict[bytes, _CachedSequence]
    ) -> None:
        if end - start <= _MAX_CACHED_BYTES:
            key = self._data[start : start + _CACHE_KEY_BYTES]
            offsets = [(tag, offset - start) for tag, offset in item.elements.items()]
            delimited = start in self._index.delimited
            cache[key] = _CachedSequence(
                self._data[start:end], item.start - start, item.end - start, offsets, delimited
            )

    def _bad_item(self, owner: Item, tag: int, number: int, marker: int) -> Exception:
        if self._item_budget < 0:
            return _too_many_items()
        problem = "is longer than its sequence" if marker == ITEM else "has no Item tag"
        return UnreadableObject(f"{owner.path(tag)}[{number}] {problem}")

    def _bad_end(self, item: Item, position: int, limit: int) -> Exception:
        if position > limit:
            tag = max(item.elements, key=item.elements.__getitem__)
            return UnreadableObject(f"{item.path(tag)} is longer than the data that is left")
        if position + 8 > limit:
            return UnreadableObject(f"{item.path() or 'the data set'} is cut short")
        return _too_many_elements()

    def _rare_element(
        self, item: Item, region: _Region, start: int, item_end: int
    ) -> tuple[int, _Sequence | None]:
        """Record an element that `_walk` does not handle itself.

        Return the offset at which to continue, and the sequence that the element opens, if any.
        """
        tag, vr, value, length = item.syntax.header(self._data, start)
        if tag >> 16 == 0xFFFE or (vr is None and item.syntax.explicit):
            where = f"{item.path(tag)} at byte {start}"
            raise UnreadableObject(f"{where} is no data element, or its VR is unknown")
        item.elements[tag] = start
        limit, delimited = abs(item_end), length == UNDEFINED_LENGTH
        if delimited and (tag == _PIXEL_DATA or vr not in (None, "SQ", "UN")):
            return self._skip_fragments(item, tag, value, limit), None
        end = -limit if delimited else value + length
        if end > limit:
            raise self._bad_end(item, end, limit)
        hidden = is_private(tag) or tag == _ORIGINAL_ATTRIBUTES
        if delimited or (not hidden and (vr == "SQ" or self._holds_items(tag, vr, value, end))):
            items: list[Item] = []
            syntax = self._content_syntax(item, vr, value)
            if hidden:
                self._index.hidden_sequences[start] = items
                inside = _Region(syntax, self.hidden_items, [], {})
            else:
                item.sequences[tag] = items
                inside = region._replace(syntax=syntax, cache={})
            return value, (item, tag, items, inside, end, item_end, region)
        is_text = vr in TEXT_VRS or (vr == "UN" and tag in TEXT_TAGS)
        if is_text and not is_plain(self._data[value:end]):
            region.extended_text.append((item, tag))
        return end, None

    def _holds_items(self, tag: int, vr: str | None, value: int, end: int) -> bool:
        """Return whether an element that is written as UN is really a sequence of the standard."""
        unknown = vr == "UN" and tag in SEQUENCE_TAGS and value + 8 <= end
        return unknown and self._data[value : value + 4] == _ITEM_TAG_LITTLE

    def _content_syntax(self, owner: Item, vr: str | None, value: int) -> ElementSyntax:
        if vr != "UN":
            return owner.syntax
        # PS3.5 6.2.2 requires implicit VR here, but some writers only replace SQ with UN.
        return EXPLICIT_LITTLE if has_vr(self._data, value + 8) else IMPLICIT_LITTLE

    def _skip_fragments(self, item: Item, tag: int, position: int, end: int) -> int:
        """Skip the fragments of an encapsulated value, and return the offset after its delimiter.

        A whole-slide image has hundreds of thousands of fragments, so the loop does very little.
        """
        data, header, last = self._data, item.syntax.two_uint32, end - 8
        item_tag, _ = header(item.syntax.item(b""), 0)
        for fragments in range(self._budget):  # noqa: B007 - the element itself counts as one
            if position > last:
                break
            marker, length = header(data, position)
            if marker != item_tag:
                break
            position += 8 + length
        else:
            raise LimitExceeded(f"it has more than {MAX_ELEMENTS:,} elements and fragments")
        group, element, _ = (
            item.syntax.implicit_header(data, position) if position <= last else (0, 0, 0)
        )
        if group << 16 | element != SEQUENCE_DELIMITER:
            raise UnreadableObject(f"the fragments of {item.path(tag)} are damaged or cut short")
        self._budget -= fragments
        self.fragments += fragments
        self._index.delimited[item.elements[tag]] = position + 8
        return position + 8

    def _only_padding(self, position: int) -> bool:
        """Return whether only zeros follow `position`. Media and some writers add such padding."""
        data = self._data
        if position > len(data) or any(data[position : position + 8]):
            return False
        return len(data) - position <= 1 << 20 and not data[position:].strip(b"\0")
