"""The one pass over an object's bytes. It sets the pace of the whole archive.

Two tight loops skip from one plain element to the next. `Scanner` deals with what they
stop at: sequences, items, encapsulated data and damage. It keeps a stack of its own,
since documents nest deeper than Python recurses.
"""

from __future__ import annotations

import struct
from typing import TYPE_CHECKING

from orthanc_conformance.dicom.errors import LimitExceeded, Unreadable
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.syntax import (
    EXPLICIT_LITTLE,
    IMPLICIT_LITTLE,
    Buffer,
    Syntax,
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
    is_private,
)

if TYPE_CHECKING:
    from orthanc_conformance.dicom.index import Index

MAX_DEPTH = 10_000
MAX_ELEMENTS = 4_000_000  # Fragments of encapsulated pixel data count too.
MAX_ITEMS = 1_000_000

_IS_TEXT = {vr.encode(): vr in TEXT_VRS for vr in SHORT_VRS}
_NOT_PLAIN = SEQUENCE_TAGS | {0, ITEM, ITEM_DELIMITER, SEQUENCE_DELIMITER}
_ORIGINAL_ATTRIBUTES = TAGS["OriginalAttributesSequence"]
_PIXEL_DATA = TAGS["PixelData"]
_ITEM_TAG_LITTLE = b"\xfe\xff\x00\xe0"
_ESCAPE = 0x1B

TextPlaces = list[tuple[Item, int]]


def _skip_explicit(
    data: Buffer, item: Item, position: int, end: int, budget: int, extended: TextPlaces
) -> tuple[int, int]:
    header, elements, last = item.syntax.explicit_header, item.elements, end - 8
    while position <= last and budget:
        group, element, vr, length = header(data, position)
        is_text = _IS_TEXT.get(vr)
        if is_text is None:
            break
        elements[group << 16 | element] = position
        position += 8 + length
        budget -= 1
        if is_text:
            value = data[position - length : position]
            if not value.isascii() or _ESCAPE in value:
                extended.append((item, group << 16 | element))
    return position, budget


def _skip_implicit(
    data: Buffer, item: Item, position: int, end: int, budget: int, extended: TextPlaces
) -> tuple[int, int]:
    header, elements, last = item.syntax.implicit_header, item.elements, end - 8
    while position <= last and budget:
        group, element, length = header(data, position)
        tag = group << 16 | element
        if tag in _NOT_PLAIN or length == UNDEFINED_LENGTH:
            break
        elements[tag] = position
        position += 8 + length
        budget -= 1
        if tag in TEXT_TAGS:
            value = data[position - length : position]
            if not value.isascii() or _ESCAPE in value:
                extended.append((item, tag))
    return position, budget


class _Sequence:
    """A sequence that is being read, and where to go on in its owner afterwards."""

    __slots__ = ("delimited", "end", "items", "owner", "resume", "syntax", "tag", "visible")

    def __init__(
        self, owner: Item, tag: int, syntax: Syntax, end: int, delimited: bool, visible: bool
    ) -> None:
        self.owner = owner
        self.tag = tag
        self.syntax = syntax
        self.end = end  # If delimited, only the limit that its surroundings set.
        self.delimited = delimited
        self.visible = visible
        self.items: list[Item] = []
        self.resume = (end, False)


class Scanner:
    def __init__(self, index: Index) -> None:
        self._index = index
        self._data = index.data
        self._budget = MAX_ELEMENTS
        self._fragments = 0
        self.hidden_items: list[Item] = []
        self.hidden_text: TextPlaces = []

    @property
    def element_count(self) -> int:
        return MAX_ELEMENTS - self._budget - self._fragments

    def data_set(self, root: Item) -> None:
        self._run(root, [], root.start, len(self._data))

    def hidden_sequence(self, owner: Item, tag: int) -> list[Item]:
        """Read a sequence of defined length that the first pass skipped."""
        _, vr, value, length = owner.syntax.header(self._data, owner.elements[tag])
        syntax = self._content_syntax(owner, vr, value)
        sequence = _Sequence(owner, tag, syntax, value + length, False, False)
        self._run(None, [sequence], value, value + length)
        return sequence.items

    def _run(self, item: Item | None, stack: list[_Sequence], position: int, end: int) -> None:
        try:
            self._walk(item, stack, position, end)
        except struct.error:
            raise Unreadable("it is cut short in the middle of an element's header") from None

    def _walk(self, item: Item | None, stack: list[_Sequence], position: int, end: int) -> None:
        """`item` is None between the items of the sequence on top of the stack."""
        data, index = self._data, self._index
        floor = len(stack)
        delimited = False
        while True:
            if item is None:
                sequence = stack[-1]
                if position != sequence.end or sequence.delimited:
                    item, position, end, delimited = self._next_item(sequence, position)
                if item is None:
                    stack.pop()
                    if len(stack) < floor:
                        return
                    item, (end, delimited) = sequence.owner, sequence.resume

            visible = not stack or stack[-1].visible
            extended = index.extended_text if visible else self.hidden_text
            skip = _skip_explicit if item.syntax.explicit else _skip_implicit
            position, self._budget = skip(data, item, position, end, self._budget, extended)

            if not delimited and (position == end or (not stack and self._only_padding(position))):
                item.end = position
                if not stack:
                    return
                item = None
                continue
            tag, vr, value, length = self._next_header(item, position, end)
            if tag == ITEM_DELIMITER and delimited:
                item.end, position, item = position, value, None
                continue
            position, opened = self._element(item, tag, vr, position, value, length, end, visible)
            if opened:
                if len(stack) == MAX_DEPTH:
                    raise LimitExceeded(f"sequences are nested more than {MAX_DEPTH:,} deep")
                opened.resume = (end, delimited)
                stack.append(opened)
                item = None

    def _next_item(self, sequence: _Sequence, start: int) -> tuple[Item | None, int, int, bool]:
        """The item, where it starts and ends, and whether it is delimited; None after the last."""
        group, element, length = sequence.syntax.implicit_header(self._data, start)
        tag, start = group << 16 | element, start + 8
        owner, index = sequence.owner, self._index
        if tag == SEQUENCE_DELIMITER and sequence.delimited and start <= sequence.end:
            index.delimited[owner.elements[sequence.tag]] = start
            return None, start, start, False
        delimited = length == UNDEFINED_LENGTH
        end = sequence.end if delimited else start + length
        if tag != ITEM or end > sequence.end or start > end:
            problem = "is longer than its sequence" if tag == ITEM else "has no Item tag"
            raise Unreadable(f"{owner.path(sequence.tag)}[{len(sequence.items)}] {problem}")
        item = Item(index, owner, sequence.tag, len(sequence.items), sequence.syntax, start)
        sequence.items.append(item)
        (index.items if sequence.visible else self.hidden_items).append(item)
        if len(index.items) + len(self.hidden_items) > MAX_ITEMS:
            raise LimitExceeded(f"it has more than {MAX_ITEMS:,} sequence items")
        return item, start, end, delimited

    def _next_header(self, item: Item, position: int, end: int) -> tuple[int, str | None, int, int]:
        if position + 8 > end:
            if position <= end:
                raise Unreadable(f"{item.path() or 'the data set'} is cut short")
            tag = max(item.elements, key=item.elements.__getitem__)
            raise Unreadable(f"{item.path(tag)} is longer than the data that is left")
        if not self._budget:
            raise LimitExceeded(f"it has more than {MAX_ELEMENTS:,} elements")
        return item.syntax.header(self._data, position)

    def _element(
        self,
        item: Item,
        tag: int,
        vr: str | None,
        start: int,
        value: int,
        length: int,
        end: int,
        visible: bool,
    ) -> tuple[int, _Sequence | None]:
        """Record an element that is not plain. Returns where to go on, and any sequence opened."""
        if tag >> 16 == 0xFFFE or (vr is None and item.syntax.explicit):
            where = f"{item.path(tag)} at byte {start}"
            raise Unreadable(f"{where} is no data element, or its VR is unknown")
        item.elements[tag] = start
        self._budget -= 1
        delimited = length == UNDEFINED_LENGTH
        if delimited and (tag == _PIXEL_DATA or vr not in (None, "SQ", "UN")):
            return self._skip_fragments(item, tag, value, end), None
        if not delimited:
            if value + length > end:
                raise Unreadable(f"{item.path(tag)} is longer than the data that is left")
            end = value + length
        hidden = is_private(tag) or tag == _ORIGINAL_ATTRIBUTES
        if delimited or (not hidden and (vr == "SQ" or self._holds_items(tag, vr, value, end))):
            syntax = self._content_syntax(item, vr, value)
            sequence = _Sequence(item, tag, syntax, end, delimited, visible and not hidden)
            if hidden:
                self._index.hidden_sequences[start] = sequence.items
            else:
                item.sequences[tag] = sequence.items
            return value, sequence
        if vr in TEXT_VRS or (vr == "UN" and tag in TEXT_TAGS):
            text = self._data[value:end]
            if not text.isascii() or _ESCAPE in text:
                (self._index.extended_text if visible else self.hidden_text).append((item, tag))
        return end, None

    def _holds_items(self, tag: int, vr: str | None, value: int, end: int) -> bool:
        if tag not in SEQUENCE_TAGS:
            return False
        return vr is None or (
            vr == "UN" and value + 8 <= end and self._data[value : value + 4] == _ITEM_TAG_LITTLE
        )

    def _content_syntax(self, owner: Item, vr: str | None, value: int) -> Syntax:
        if vr != "UN":
            return owner.syntax
        # PS3.5 6.2.2 says implicit, but some writers only swap SQ for UN.
        return EXPLICIT_LITTLE if has_vr(self._data, value + 8) else IMPLICIT_LITTLE

    def _skip_fragments(self, item: Item, tag: int, position: int, end: int) -> int:
        while position + 8 <= end:
            group, element, length = item.syntax.implicit_header(self._data, position)
            if group << 16 | element == SEQUENCE_DELIMITER:
                self._index.delimited[item.elements[tag]] = position + 8
                return position + 8
            if group << 16 | element != ITEM:
                break
            if not self._budget:
                raise LimitExceeded(f"it has more than {MAX_ELEMENTS:,} elements and fragments")
            self._budget -= 1
            self._fragments += 1
            position += 8 + length
        raise Unreadable(f"the fragments of {item.path(tag)} are damaged or cut short")

    def _only_padding(self, position: int) -> bool:
        """Media and some writers round a file up with zeros."""
        data = self._data
        if position > len(data) or any(data[position : position + 8]):
            return False
        return len(data) - position <= 1 << 20 and not data[position:].strip(b"\0")
