"""Where every element of an object lies. Values, pixel data above all, are not copied."""

from collections.abc import Sequence
from typing import Self

from orthanc_conformance.dicom.errors import UnreadableObject
from orthanc_conformance.dicom.file import FileLayout, read_layout
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.scan import ElementScanner, ScanResult
from orthanc_conformance.dicom.syntax import Buffer, ElementSyntax
from orthanc_conformance.dicom.tags import TAGS, Key

_ITEM_TAGS = (b"\xfe\xff\x00\xe0", b"\xff\xfe\xe0\x00")


class ElementIndex(ScanResult):
    """Raises `UnreadableObject` or `LimitExceeded`. Close it, or use it in a `with` block.

    Private sequences and the Original Attributes Sequence are *hidden*: they are no part of
    `items`, `find` or `extended_text`, and are read only through `hidden_items`.
    """

    def __init__(self, file: Buffer, syntax: ElementSyntax | None = None) -> None:
        """With `syntax`, the bytes are a bare data set, such as that of a DIMSE message."""
        layout = FileLayout(file, 0, syntax) if syntax else read_layout(file)
        data, start, syntax, self.deflated, self.transfer_syntax, self.file_meta = layout
        super().__init__(data)
        self.root = Item(self, None, 0, 0, syntax, start)
        self.items.append(self.root)
        self._scanner = ElementScanner(self)
        try:
            self._scanner.data_set(self.root)
            if not self.root.elements:
                raise UnreadableObject("the data set is empty")
        except BaseException:
            self.close()
            raise
        self.tags: set[int] = set().union(*[item.elements for item in self.items])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the bytes now. Items form cycles, and the collector may be slow to come."""
        if not self.items:
            return
        # Both ways: freeing a deep chain would recurse, on a thread that has 100 KB of stack.
        for item in self.items + self._scanner.hidden_items:
            item.parent = None
            if item.sequences:
                item.sequences.clear()
        self.data, self.items, self.extended_text, self.hidden_sequences = b"", [], [], {}
        del self.root, self._scanner

    def find(self, key: Key) -> list[Item]:
        """The items that have this element, at any depth."""
        tag = TAGS[key]
        return [item for item in self.items if tag in item.elements] if tag in self.tags else []

    def hidden_items(self, owner: Item, key: Key) -> Sequence[Item]:
        """The items of a hidden sequence; none if it does not look like one. May raise."""
        element = owner.element(key)
        if element is None or element.vr not in (None, "SQ", "UN"):
            return ()
        if element.start not in self.hidden_sequences:
            first = self.data[element.value_start : min(element.value_start + 4, element.end)]
            if first not in _ITEM_TAGS:
                return ()
            items = self._scanner.hidden_sequence(owner, element.tag)
            self.hidden_sequences[element.start] = items
        return self.hidden_sequences[element.start]

    @property
    def size(self) -> int:
        """The number of elements, items and fragments."""
        return self._scanner.size

    @property
    def fragments(self) -> int:
        return self._scanner.fragments

    @property
    def repeats_a_tag(self) -> bool:
        """Whether an item has an element twice. Readers differ on which of the two counts."""
        items = self.items + self._scanner.hidden_items
        return self._scanner.element_count != sum([len(item.elements) for item in items])
