"""The content tree of a Structured Report (PS3.3 C.17.3), walked once and without recursion."""

from collections.abc import Sequence
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS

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
    value: str  # The keyword of the attribute that holds it.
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
_MAX_LEAF_BYTES = 1024
_MAX_POSITION_STEPS = 32


class Node(NamedTuple):
    item: Item
    source: str  # The value type of the parent.
    relationship: str
    value_type: str
    # Later items with the same source and the same bytes. If this one is sound, so are they.
    repeats: list[Item]


class ContentTree(NamedTuple):
    """Both lists are in the order of the document, and neither has the root."""

    by_value: Sequence[Node] = ()
    by_reference: Sequence[Node] = ()


def walk(root: Item) -> ContentTree:
    by_value, by_reference = [], []
    data = root.index.data
    leaves: dict[tuple[str, bytes], Node] = {}
    stack = [(root.text("ValueType"), iter(root.items("ContentSequence")))]
    while stack:
        source, siblings = stack[-1]
        for item in siblings:
            children = item.sequences.get(_CONTENT_SEQUENCE)
            small_leaf = not children and item.end - item.start <= _MAX_LEAF_BYTES
            key = source, data[item.start : item.end] if small_leaf else b""
            if first := leaves.get(key):
                first.repeats.append(item)
                continue
            node = Node(item, source, item.text("RelationshipType"), item.text("ValueType"), [])
            if IDENTIFIER in item:
                by_reference.append(node)
                continue
            by_value.append(node)
            if key[1]:
                leaves[key] = node
            elif children:
                stack.append((node.value_type, iter(children)))
                break
        else:
            stack.pop()
    return ContentTree(by_value, by_reference)


def resolve(root: Item, identifier: Sequence[float]) -> Item | None:
    """The content item at a position. A by-reference item is none, so references never chain."""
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
    """Such as `1.5.12`. It takes as long as the item is deep."""
    return dotted([each.number + 1 for each in item.lineage()][::-1])


def dotted(ordinals: Sequence[float]) -> str:
    half = _MAX_POSITION_STEPS // 2
    if len(ordinals) > _MAX_POSITION_STEPS:
        hidden = len(ordinals) - _MAX_POSITION_STEPS
        return f"{dotted(ordinals[:half])}.({hidden} more levels).{dotted(ordinals[-half:])}"
    return ".".join(f"{ordinal:.0f}" for ordinal in ordinals)
