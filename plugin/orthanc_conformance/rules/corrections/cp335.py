"""This module checks CP-335, which reorganised the SR Document Content Module."""

import functools
from collections.abc import Iterator

from orthanc_conformance.dicom import uid
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import title_of
from orthanc_conformance.rules import content_tree
from orthanc_conformance.rules.content_tree import (
    IDENTIFIER,
    RELATIONSHIP_TYPES,
    VALUE_TYPES,
    ContentTree,
)
from orthanc_conformance.rules.examples import coded, finding, report
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.report_iods import report_iod
from orthanc_conformance.rules.rule import DeferredDetail, Example, Fault, rule

_NAME = "ConceptNameCodeSequence"
_CONTENT = ("ValueType", _NAME, "ContentSequence", *(kind.value for kind in VALUE_TYPES.values()))
_PARTS = {
    "MeasuredValueSequence": ("NumericValue", "MeasurementUnitsCodeSequence"),
    "ReferencedSOPSequence": ("ReferencedSOPClassUID", "ReferencedSOPInstanceUID"),
}
_TEXT = finding("TEXT", TextValue="No abnormality")


def _fault(item: Item, key: str, message: str, content_item: Item | None = None) -> Fault:
    return Fault(item, key, message, detail=DeferredDetail(_where, content_item or item))


def _where(item: Item) -> str:
    return f"Content item {content_tree.position(item)}."


@rule(
    "cp335-content-tree",
    "error",
    reference="PS3.3 C.17.3",
    bad=report(uid.BasicTextSRStorage, finding("TEXT")),
    good=report(uid.BasicTextSRStorage, _TEXT),
)
def malformed_tree(instance: Instance) -> Iterator[Fault]:
    """A content item of a Structured Report lacks a required part, or has an unknown type.

    The root must be a CONTAINER with a title. Every other item needs a relationship type. It also
    needs either a value type with its concept name and value, or a reference and nothing else.
    Strict software refuses the whole report because of one faulty item.
    """
    if not report_iod(instance):
        return
    yield from _root(instance.root)
    tree = instance.shared(ContentTree)
    for first, _, (relationship, value_type, name, code, _), repeats in tree.by_value:
        if name and code and relationship in RELATIONSHIP_TYPES and _is_complete(first, value_type):
            continue
        for item in first, *repeats:
            faults = list(_content(item, value_type))
            if relationship not in RELATIONSHIP_TYPES:
                yield _unknown(item, "RelationshipType", relationship)
            elif not faults:
                break
            yield from faults
    for item, _, (relationship, *_), _ in tree.by_reference:
        if relationship not in RELATIONSHIP_TYPES:
            yield _unknown(item, "RelationshipType", relationship)
        if any(key in item for key in _CONTENT):
            yield _fault(item, IDENTIFIER, "A by-reference item must have no content of its own.")


def _is_complete(item: Item, value_type: str) -> bool:
    """Return whether a CODE or NUM item is complete, given that it has a name and a code or unit.

    Most items of a report are of this kind, so this saves the full check.
    """
    if value_type != "NUM":
        return value_type == "CODE"
    values = item.items("MeasuredValueSequence")
    return len(values) == 1 and bool(values[0].raw("NumericValue").strip(b" \0"))


def _root(root: Item) -> Iterator[Fault]:
    if root.text("ValueType") == "CONTAINER":
        yield from _content(root, "CONTAINER")
    else:
        yield _fault(root, "ValueType", "The root's Value Type must be CONTAINER.")
    if not root.items(_NAME):
        yield _fault(root, _NAME, "The root has no Concept Name, which is the document's title.")


def _content(item: Item, value_type: str) -> Iterator[Fault]:
    if value_type not in VALUE_TYPES:
        yield _unknown(item, "ValueType", value_type)
        return
    key, needs_name = VALUE_TYPES[value_type]
    if needs_name and not item.items(_NAME):
        yield _fault(item, _NAME, _lacks(value_type, _NAME))
    # A NUM's sequence is empty if the measurement failed.
    if not (key in item if value_type == "NUM" else _has_value(item, key)):
        yield _fault(item, key, _lacks(value_type, key))
    elif value_type == "CONTAINER" and item.text(key) not in ("SEPARATE", "CONTINUOUS"):
        yield _fault(item, key, "Continuity of Content must be SEPARATE or CONTINUOUS.")
    for part in _PARTS.get(key, ()):
        for value in item.items(key):
            if not _has_value(value, part):
                yield _fault(value, part, _lacks(value_type, part), item)


def _has_value(item: Item, key: str) -> bool:
    if key.endswith("Sequence"):
        return bool(item.items(key))
    # Coordinates are binary, and may well be all zeros.
    return bool(item.raw(key) if key == "GraphicData" else item.raw(key).strip(b" \0"))


@functools.cache
def _lacks(value_type: str, key: str) -> str:
    return f"An item of type {value_type} must have a value in {title_of(key)}."


def _unknown(item: Item, key: str, value: str) -> Fault:
    problem = f'"{value[:16]}" is none of those that the standard has' if value else "is missing"
    return _fault(item, key, f"The {title_of(key)} {problem}.")


def _inferred_from(*identifier: int) -> Example:
    reference: Example = {"RelationshipType": "INFERRED FROM", IDENTIFIER: list(identifier)}
    return report(uid.ComprehensiveSRStorage, _TEXT, {**_TEXT, "ContentSequence": [reference]})


@rule(
    "cp335-reference",
    "error",
    needs=[IDENTIFIER],
    reference="PS3.3 C.17.3.2.5",
    bad=_inferred_from(1, 3),
    good=_inferred_from(1, 1),
)
def broken_reference(instance: Instance) -> Iterator[Fault]:
    """A by-reference item points to no item or to its own ancestor, or the IOD allows no
    references.

    Software that follows the reference loses the evidence for a clinical finding, or loops for
    ever. By-reference items are allowed in Comprehensive SR, Comprehensive 3D SR, Extensible SR,
    the CAD reports and Waveform Annotation SR.
    """
    iod = report_iod(instance)
    if not iod:
        return
    for item, *_ in instance.shared(ContentTree).by_reference:
        target = content_tree.resolve(instance.root, item.numbers(IDENTIFIER))
        if not iod.by_reference:
            message = f"{iod.name} allows relationships by-value only ({iod.section})."
        elif target is None:
            message = "Referenced Content Item Identifier points to no content item."
        elif target.start <= item.start < target.end:
            message = "Referenced Content Item Identifier points to an ancestor, making a loop."
        else:
            continue
        yield Fault(item, IDENTIFIER, message, detail=DeferredDetail(_from_and_to, item))


def _from_and_to(item: Item) -> str:
    target = content_tree.dotted(item.numbers(IDENTIFIER)) or "nothing"
    return f"Content item {content_tree.position(item)} refers to {target}."


_CODE = finding("CODE", ConceptCodeSequence=coded("17621005", "SCT", "Normal"))


@rule(
    "cp335-relationship",
    "warning",
    needs=["ContentSequence"],
    reference="PS3.3 A.35",
    bad=report(uid.KeyObjectSelectionDocumentStorage, _CODE),
    good=report(uid.BasicTextSRStorage, _CODE),
)
def forbidden_relationship(instance: Instance) -> Iterator[Fault]:
    """Two content items are related in a way that the report's IOD does not allow.

    Each IOD has a table of the allowed combinations of source, relationship and target. Software
    that enforces the table refuses the report or drops the item. New editions of the standard allow
    more combinations, so this is only a warning.
    """
    iod = report_iod(instance)
    if not iod:
        return
    tree = instance.shared(ContentTree)
    forbids = functools.cache(iod.forbids)  # A report repeats a few combinations.
    for first, source, signature, repeats in tree.by_value + tree.by_reference:
        if forbids(source, signature.relationship, signature.value_type):
            related = f"{source} {signature.relationship} {signature.value_type}"
            message = f"{iod.name} does not allow {related} ({iod.section})."
            yield from (_fault(item, "RelationshipType", message) for item in (first, *repeats))
