"""This module reads the content tree of a Structured Report (PS3.3 C.17.3).

The tree is walked once for all rules, and without recursion.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orthanc_conformance.dicom.codes import read_code
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules.instance import Instance

RELATIONSHIP_TYPES = (
    "CONTAINS",
    "HAS OBS CONTEXT",
    "HAS CONCEPT MOD",
    "HAS PROPERTIES",
    "HAS ACQ CONTEXT",
    "INFERRED FROM",
    "SELECTED FROM",
)


class ValueType(NamedTuple):
    """A `ValueType` says what a content item of one Value Type must contain."""

    value: str  # The keyword of the attribute that holds the value.
    needs_name: bool


VALUE_TYPES = {
    "TEXT": ValueType("TextValue", True),
    "NUM": ValueType("MeasuredValueSequence", True),
    "CODE": ValueType("ConceptCodeSequence", True),
    "DATETIME": ValueType("DateTime", True),
    "DATE": ValueType("Date", True),
    "TIME": ValueType("Time", True),
    "UIDREF": ValueType("UID", True),
    "PNAME": ValueType("PersonName", True),
    "TABLE": ValueType("TabulatedValuesSequence", True),
    "COMPOSITE": ValueType("ReferencedSOPSequence", False),
    "IMAGE": ValueType("ReferencedSOPSequence", False),
    "WAVEFORM": ValueType("ReferencedSOPSequence", False),
    "SCOORD": ValueType("GraphicData", False),
    "SCOORD3D": ValueType("GraphicData", False),
    "TCOORD": ValueType("TemporalRangeType", False),
    "CONTAINER": ValueType("ContinuityOfContent", False),
}

IDENTIFIER = "ReferencedContentItemIdentifier"

_CONTENT_SEQUENCE = TAGS["ContentSequence"]
_NAME = TAGS["ConceptNameCodeSequence"]
_CODE = TAGS["ConceptCodeSequence"]
_MEASURED = TAGS["MeasuredValueSequence"]
_UNITS = TAGS["MeasurementUnitsCodeSequence"]
_IDENTIFIER = TAGS[IDENTIFIER]
_HEAD = (TAGS["RelationshipType"], TAGS["ValueType"])
_MAX_KEY_BYTES = 1024
_MAX_CHARACTERS = 64
_MAX_POSITION_STEPS = 32


class ContentItemSignature(NamedTuple):
    """A `ContentItemSignature` holds the parts of a content item that a template constrains.

    The concepts in `name` and `code` are written as in "DCM:113838", or are empty.
    """

    relationship: str
    value_type: str  # A by-reference item takes this and the name from its target.
    name: str
    code: str = ""  # The value of a CODE, or the unit of a NUM.
    by_reference: bool = False


class ContentNode(NamedTuple):
    """A `ContentNode` is one content item in the tree, with its signature."""

    item: Item
    source: str  # The value type of the parent.
    signature: ContentItemSignature
    # Later items with the same source and the same bytes. They are valid if this item is valid.
    repeats: list[Item]


class ContentTree:
    """A `ContentTree` lists the content items of one report.

    The lists `by_value` and `by_reference` are in document order, and neither includes the root.
    """

    def __init__(self, instance: Instance) -> None:
        self.by_value: list[ContentNode] = []
        self.by_reference: list[ContentNode] = []
        # For each item that has children, the signatures of those children.
        self.signatures: dict[Item, list[ContentItemSignature]] = {}
        root = instance.root
        self._data = root.index.data
        # A report repeats a few dozen codes thousands of times, so equal bytes are decoded once.
        self._heads: dict[bytes, ContentItemSignature] = {}
        self._concepts: dict[bytes, str] = {}
        self.root = self._head(root)
        self._walk(root)

    def children(self, item: Item) -> Iterator[tuple[Item, ContentItemSignature]]:
        """Return the children of a content item, each with its signature."""
        return zip(item.items(_CONTENT_SEQUENCE), self.signatures.get(item, ()), strict=True)

    def _walk(self, root: Item) -> None:
        data = self._data
        by_source: dict[str, dict[bytes, ContentNode]] = {}
        signatures = self.signatures[root] = []
        stack = [(self.root.value_type, iter(root.items(_CONTENT_SEQUENCE)), signatures)]
        while stack:
            source, siblings, signatures = stack[-1]
            leaves = by_source.setdefault(source, {})
            for item in siblings:
                children = item.sequences.get(_CONTENT_SEQUENCE)
                small_leaf = not children and item.end - item.start <= _MAX_KEY_BYTES
                key = data[item.start : item.end] if small_leaf else b""
                if first := leaves.get(key):
                    first.repeats.append(item)
                    signatures.append(first.signature)
                    continue
                if _IDENTIFIER in item.elements:
                    signatures.append(self._reference(root, item))
                    self.by_reference.append(ContentNode(item, source, signatures[-1], []))
                    continue
                signatures.append(signature := self._signature(item))
                self.by_value.append(node := ContentNode(item, source, signature, []))
                if key:
                    leaves[key] = node
                elif children:
                    signatures = self.signatures[item] = []
                    stack.append((signature.value_type, iter(children), signatures))
                    break
            else:
                stack.pop()

    def _reference(self, root: Item, item: Item) -> ContentItemSignature:
        target = resolve(root, item.numbers(IDENTIFIER))
        _, value_type, name, *_ = self._head(target) if target else ("", "", "")
        return ContentItemSignature(
            self._head(item).relationship, value_type, name, by_reference=True
        )

    def _signature(self, item: Item) -> ContentItemSignature:
        names = item.sequences.get(_NAME)
        end = names[0].end if names else item.end
        key = self._data[item.start : end] if end - item.start <= _MAX_KEY_BYTES else b""
        head = self._heads.get(key)
        if head is None:
            head = self._head(item)
            if key and all(item.elements.get(tag, end) < end for tag in _HEAD):
                self._heads[key] = head
        if head.value_type == "NUM":
            values = item.sequences.get(_MEASURED)
            codes = values[0].sequences.get(_UNITS) if values else None
        else:
            codes = item.sequences.get(_CODE)
        if not codes:
            return head
        return ContentItemSignature(head[0], head[1], head[2], self._concept(codes[0]))

    def _head(self, item: Item) -> ContentItemSignature:
        """Return the signature of a content item without its `code`."""
        relationship, value_type = (item.text(tag)[:_MAX_CHARACTERS] for tag in _HEAD)
        names = item.items(_NAME)
        return ContentItemSignature(
            relationship, value_type, self._concept(names[0]) if names else ""
        )

    def _concept(self, code: Item) -> str:
        key = self._data[code.start : code.end]
        concept = self._concepts.get(key)
        if concept is None:
            value, scheme = read_code(code).concept
            concept = f"{scheme[:16]}:{value[:_MAX_CHARACTERS]}" if value and scheme else ""
            self._concepts[key] = concept
        return concept


def resolve(root: Item, identifier: Sequence[float]) -> Item | None:
    """Return the content item that a Referenced Content Item Identifier points to, or None.

    A by-reference item is not a valid target, so references never form a chain.
    """
    if not identifier or identifier[0] != 1:
        return None
    item = root
    for ordinal in identifier[1:]:
        children = item.items("ContentSequence")
        if not 1 <= ordinal <= len(children):
            return None
        item = children[int(ordinal) - 1]
    return None if IDENTIFIER in item else item


def position(item: Item) -> str:
    """Return an item's position in the tree, such as `1.5.12`. The cost grows with its depth."""
    return dotted([each.number + 1 for each in item.lineage()][::-1])


def dotted(ordinals: Sequence[float]) -> str:
    """Join ordinals with dots, leaving out the middle of a very long list."""
    half = _MAX_POSITION_STEPS // 2
    if len(ordinals) > _MAX_POSITION_STEPS:
        hidden = len(ordinals) - _MAX_POSITION_STEPS
        return f"{dotted(ordinals[:half])}.({hidden} more levels).{dotted(ordinals[-half:])}"
    return ".".join(f"{ordinal:.0f}" for ordinal in ordinals)
