"""This module describes an object as fixed bytes with *gaps*, which are values that may vary.

Another object that has the same fixed bytes also has the same elements and items. The inspection
cache uses this to recognise similar objects without indexing them.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from orthanc_conformance.dicom.charset import is_plain
from orthanc_conformance.dicom.file import TRANSFER_SYNTAX_UID, has_prefix
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Element, Item
from orthanc_conformance.dicom.tags import (
    SEQUENCE_TAGS,
    SHORT_VRS,
    TAGS,
    TEXT_TAGS,
    TEXT_VRS,
    UNDEFINED_LENGTH,
)

_MAX_FRAGMENTS = 16  # A slice has an offset table and one or two fragments of pixel data.

# The offsets of a gap in an object: of its length field, of its value, and of its end.
ValueSpan = tuple[int, int, int]


class VariableValue(NamedTuple):
    """A `VariableValue` is one gap of a header pattern: a value together with its length field.

    If `start` equals `value_start`, the gap leaves out the length field, so its length cannot
    change. Such a gap is usable only with `HeaderPattern.filled`.
    """

    tag: int
    start: int
    value_start: int
    end: int
    byte_order: Literal["little", "big"] = "little"
    text: bool = False  # If true, the gap accepts only plain ASCII.
    header: int = 0  # The offset at which the element begins.
    fragment: bool = False


def _allows_header_pattern(index: ElementIndex) -> bool:
    """Return whether a header pattern can be made of the object.

    That requires that no value other than the transfer syntax affects where the data set begins.
    """
    # In a file without the DICM prefix, another value in a gap could put "DICM" at its offset.
    # In a file with two Transfer Syntax UIDs, the group length may decide which of them counts.
    tags = {element.tag for element in index.file_meta}
    once_each = TRANSFER_SYNTAX_UID in tags and len(tags) == len(index.file_meta)
    return once_each and has_prefix(index.data) and not index.deflated


def possible_gaps(index: ElementIndex, fixed: Container[int]) -> list[VariableValue]:
    """Return the values that may become gaps, in the order of the file.

    These are the values of the File Meta Information and of the top level that do not affect the
    object's structure. Top-level elements whose tags are in `fixed` are left out.
    """
    if not _allows_header_pattern(index):
        return []
    gaps = [
        VariableValue(tag, value - _length_bytes(vr), value, end, header=start)
        for tag, vr, start, value, _, end in index.file_meta
        if vr and tag != TRANSFER_SYNTAX_UID
    ]
    root = index.root
    for tag, start in root.elements.items():
        # The first element stays fixed, because its header tells implicit VR from explicit VR.
        skipped = tag in fixed or start == root.start
        structure = tag in SEQUENCE_TAGS or tag in root.sequences or tag >> 16 in (0, 2, 0xFFFE)
        if not (skipped or structure) and (element := root.element(tag)):
            gaps += _gaps_in(root, element)
    return sorted(gaps, key=lambda gap: gap.start)


def _gaps_in(root: Item, element: Element) -> Iterator[VariableValue]:
    """Yield the gaps of one element: its value, or the fragments of encapsulated Pixel Data."""
    tag, vr, header, value, value_end, end = element
    data = root.index.data
    order: Literal["little", "big"] = "little" if root.syntax.order == "<" else "big"
    if value_end == end:
        text = vr in TEXT_VRS or tag in TEXT_TAGS
        if not text or is_plain(data[value:end]):
            yield VariableValue(tag, value - _length_bytes(vr), value, end, order, text, header)
    elif tag == TAGS["PixelData"]:
        for _ in range(_MAX_FRAGMENTS):
            if value == value_end:
                break
            end = value + 8 + root.syntax.implicit_header(data, value)[2]
            yield VariableValue(tag, value + 4, value + 8, end, order, header=header, fragment=True)
            value = end


def _length_bytes(vr: str | None) -> int:
    return 2 if vr in SHORT_VRS else 4


class HeaderPattern:
    """A `HeaderPattern` holds the bytes of an object outside its gaps, to compare with others."""

    def __init__(self, data: bytes, gaps: Sequence[VariableValue]) -> None:
        starts = [0, *(gap.end for gap in gaps)]
        ends = [*(gap.start for gap in gaps), len(data)]
        # The bytes before each gap, and those after the last.
        self.parts = tuple(data[start:end] for start, end in zip(starts, ends, strict=True))
        self._steps = [
            (part, gap.value_start - gap.start, gap.byte_order, gap.text)
            for part, gap in zip(self.parts, gaps, strict=False)
        ]

    def fit(self, data: bytes) -> list[ValueSpan] | None:
        """Return where the gaps lie in an object, or None if the object differs outside them."""
        spans = []
        end = 0
        for part, length_bytes, byte_order, text in self._steps:
            if not data.startswith(part, end):
                return None
            start = end + len(part)
            value = start + length_bytes
            length = int.from_bytes(data[start:value], byte_order)
            end = value + length
            if length == UNDEFINED_LENGTH or (text and not is_plain(data[value:end])):
                return None
            spans.append((start, value, end))
        last = self.parts[-1]
        return spans if end + len(last) == len(data) and data.endswith(last) else None

    def filled(self, contents: Iterable[bytes | memoryview]) -> bytes:
        """Return the object that has `contents` in the gaps, one entry for each gap."""
        pieces: list[bytes | memoryview] = [self.parts[0]]
        for content, part in zip(contents, self.parts[1:], strict=True):
            pieces += content, part
        return b"".join(pieces)
