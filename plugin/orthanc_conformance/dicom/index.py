"""This module indexes an object: it records where every element lies, and copies no value."""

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
    """An `ElementIndex` gives access to the items and elements of one object.

    Creating an index raises `UnreadableObject` or `LimitExceeded` if the object cannot be indexed.
    Close the index after use, or use it in a `with` block.

    Private sequences and the Original Attributes Sequence are *hidden*. Their contents are not in
    `items`, `find` or `extended_text`, and can be read only through `hidden_items`.
    """

    def __init__(self, file: Buffer, syntax: ElementSyntax | None = None) -> None:
        """Index a file or, if `syntax` is given, a bare data set such as a DIMSE message has."""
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
        """Release the object's bytes now.

        Items refer to each other in cycles, so the bytes would otherwise stay in memory until the
        garbage collector runs.
        """
        if not self.items:
            return
        # Cut the links to parents and to children. Freeing a deep chain of items would recurse,
        # and Orthanc's HTTP threads have only 100 KB of stack.
        for item in self.items + self._scanner.hidden_items:
            item.parent = None
            if item.sequences:
                item.sequences.clear()
        self.data, self.items, self.extended_text, self.hidden_sequences = b"", [], [], {}
        del self.root, self._scanner

    def find(self, key: Key) -> list[Item]:
        """Return the items that have this element, at any depth."""
        tag = TAGS[key]
        return [item for item in self.items if tag in item.elements] if tag in self.tags else []

    def hidden_items(self, owner: Item, key: Key) -> Sequence[Item]:
        """Return the items of a hidden sequence, or none if the element is not a sequence.

        The sequence may be parsed only now, so this can raise `UnreadableObject` or
        `LimitExceeded`.
        """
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
        """The number of fragments of encapsulated data."""
        return self._scanner.fragments

    @property
    def repeats_a_tag(self) -> bool:
        """Whether any item has the same tag twice. Readers disagree on which element counts."""
        items = self.items + self._scanner.hidden_items
        return self._scanner.element_count != sum([len(item.elements) for item in items])
