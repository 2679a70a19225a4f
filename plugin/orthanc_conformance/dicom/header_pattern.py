"""An object with some values cut out. Whatever fits it has the same elements and items."""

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

_MAX_FRAGMENTS = 16  # A slice has an offset table and one or two.

# Where a gap lies in an object: its length field, its value, and its end.
ValueSpan = tuple[int, int, int]


class VariableValue(NamedTuple):
    """A value that may be swapped for another, from its length field on.

    One that begins at its value keeps its length. It is for `HeaderPattern.filled` alone.
    """

    tag: int
    start: int
    value_start: int
    end: int
    byte_order: Literal["little", "big"] = "little"
    text: bool = False  # Only plain ASCII fits.
    header: int = 0  # Where its element begins.
    fragment: bool = False


def _takes_header_pattern(index: ElementIndex) -> bool:
    """Whether no value but the transfer syntax has a say in where the data set begins."""
    # With no prefix, a gap could bring one. With two syntaxes, the group length may choose.
    tags = {element.tag for element in index.file_meta}
    once_each = TRANSFER_SYNTAX_UID in tags and len(tags) == len(index.file_meta)
    return once_each and has_prefix(index.data) and not index.deflated


def possible_gaps(index: ElementIndex, fixed: Container[int]) -> list[VariableValue]:
    """The values, of the File Meta Information and the top level, that do not shape the index.

    Top-level elements with `fixed` tags are left out.
    """
    if not _takes_header_pattern(index):
        return []
    gaps = [
        VariableValue(tag, value - _length_bytes(vr), value, end, header=start)
        for tag, vr, start, value, _, end in index.file_meta
        if vr and tag != TRANSFER_SYNTAX_UID
    ]
    root = index.root
    for tag, start in root.elements.items():
        # The first element's header tells implicit VR from explicit.
        skipped = tag in fixed or start == root.start
        structure = tag in SEQUENCE_TAGS or tag in root.sequences or tag >> 16 in (0, 2, 0xFFFE)
        if not (skipped or structure) and (element := root.element(tag)):
            gaps += _gaps_in(root, element)
    return sorted(gaps, key=lambda gap: gap.start)


def _gaps_in(root: Item, element: Element) -> Iterator[VariableValue]:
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
        """Where the gaps lie in an object; None if it differs anywhere else."""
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
        """The object with these bytes in its gaps."""
        pieces: list[bytes | memoryview] = [self.parts[0]]
        for content, part in zip(contents, self.parts[1:], strict=True):
            pieces += content, part
        return b"".join(pieces)
