"""This module checks that attributes agree with each other, where PS3.3 says so only in prose."""

from collections.abc import Iterator

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules.standard.iod.requirements import ItemRequirements
from orthanc_conformance.rules.standard.iod.verdict import (
    IodProblemKind,
    LocatedProblem,
    make_problem,
)

_CONTENT = TAGS["ContentSequence"]
_REFERENCE = TAGS["ReferencedSOPSequence"]
_EVIDENCE = ("CurrentRequestedProcedureEvidenceSequence", "PertinentOtherEvidenceSequence")
_REFERENCE_LISTS = (
    TAGS["ReferencedSeriesSequence"],
    TAGS["StudiesContainingOtherReferencedInstancesSequence"],
)
_NON_INSTANCE_REFERENCES = {
    TAGS[f"Referenced{what}Sequence"] for what in ("Patient", "Study", "PerformedProcedureStep")
}
_MAX_CODE_VALUE_CHARACTERS = 16
# These Graphic Types have a fixed number of points.
_POINTS = {"POINT": 1, "CIRCLE": 2, "ELLIPSE": 4, "ELLIPSOID": 6}
_DIMENSIONS = {"SCOORD": 2, "SCOORD3D": 3}


def problems(index: ElementIndex, requirements: ItemRequirements) -> Iterator[LocatedProblem]:
    """Yield each broken constraint, with the items that break it."""
    for keyword, (find, text) in _CONSTRAINTS.items():
        tag = TAGS[keyword]
        if tag in index.tags and (items := find(index, requirements)):
            yield make_problem(IodProblemKind.CONSTRAINT, tag, 0, text), items
    yield from _needless_reference_lists(index, requirements)


def _needless_reference_lists(
    index: ElementIndex, requirements: ItemRequirements
) -> Iterator[LocatedProblem]:
    """Report the Common Instance Reference sequences of an object that refers to no instance."""
    root = index.root
    lists = [tag for tag in _REFERENCE_LISTS if root.items(tag)]
    if not lists or any(d.attribute.type != "1C" for d in requirements.by_tag.get(lists[0], ())):
        return
    references = [
        i for i in index.find("ReferencedSOPInstanceUID") if i.tag not in _NON_INSTANCE_REFERENCES
    ]
    if any(not item.parent or item.parent.tag != _REFERENCE_LISTS[0] for item in references):
        return
    text = (
        "is present, but the object refers to no instance. "
        "It is Type 1C in the Common Instance Reference Module (PS3.3 C.12.2)."
    )
    for tag in requirements.by_tag.keys() & lists:
        yield make_problem(IodProblemKind.NOT_EXPECTED, tag, 0, text), [root]


def _frames_of_a_single_frame_iod(
    index: ElementIndex, requirements: ItemRequirements
) -> list[Item]:
    root = index.root
    is_single = (
        TAGS["Rows"] in requirements.type1 and TAGS["NumberOfFrames"] not in requirements.by_tag
    )
    return [root] if is_single and max(root.numbers("NumberOfFrames"), default=1) > 1 else []


def _short_long_codes(index: ElementIndex, _: ItemRequirements) -> list[Item]:
    items = index.find("LongCodeValue")
    return [i for i in items if 0 < len(i.text("LongCodeValue")) <= _MAX_CODE_VALUE_CHARACTERS]


def _known_region_left_empty(index: ElementIndex, requirements: ItemRequirements) -> list[Item]:
    root, tag = index.root, TAGS["AnatomicRegionSequence"]
    is_type2 = any(
        requirement.attribute.type == "2" for requirement in requirements.by_tag.get(tag, ())
    )
    return [root] if is_type2 and root.is_empty(tag) and root.text("BodyPartExamined") else []


def _references_without_evidence(index: ElementIndex, requirements: ItemRequirements) -> list[Item]:
    if TAGS[_EVIDENCE[0]] not in requirements.by_tag:
        return []
    listed = [study for sequence in _EVIDENCE for study in index.root.items(sequence)]
    for sequence in ("ReferencedSeriesSequence", "ReferencedSOPSequence"):
        if not all(item.items(sequence) for item in listed):
            return []  # The incomplete list of evidence is reported, so the references are not.
        listed = [inner for item in listed for inner in item.items(sequence)]
    uids = {instance.text("ReferencedSOPInstanceUID") for instance in listed}
    if "" in uids:
        return []
    return [
        item
        for item in index.find("ReferencedSOPInstanceUID")
        if item.tag == _REFERENCE
        and item.parent
        and item.parent.tag == _CONTENT
        and (uid := item.text("ReferencedSOPInstanceUID"))
        and uid not in uids
    ]


def _misnumbered_segments(index: ElementIndex, _: ItemRequirements) -> list[Item]:
    root = index.root
    if root.text("SegmentationType") not in ("BINARY", "FRACTIONAL"):
        return []
    segments = root.items("SegmentSequence")
    return [s for s in segments if s.numbers("SegmentNumber") not in ([], [s.number + 1])]


def _undefined_segments(index: ElementIndex, _: ItemRequirements) -> list[Item]:
    segments = [s.numbers("SegmentNumber") for s in index.root.items("SegmentSequence")]
    if not segments or [] in segments:
        return []
    defined = {number for numbers in segments for number in numbers}
    return [
        item
        for item in index.find("ReferencedSegmentNumber")
        if item.tag == TAGS["SegmentIdentificationSequence"]
        and not defined.issuperset(item.numbers("ReferencedSegmentNumber"))
    ]


def _malformed_graphics(index: ElementIndex, _: ItemRequirements) -> list[Item]:
    return [item for item in index.find("GraphicData") if _is_malformed_graphic(item)]


def _is_malformed_graphic(item: Item) -> bool:
    dimensions = _DIMENSIONS.get(item.text("ValueType"))
    if not dimensions or not (numbers := item.numbers("GraphicData")):
        return False
    shape = item.text("GraphicType")
    points, rest = divmod(len(numbers), dimensions)
    is_open = shape == "POLYGON" and numbers[:dimensions] != numbers[-dimensions:]
    return bool(rest) or points != _POINTS.get(shape, points) or is_open


_CONSTRAINTS = {
    "NumberOfFrames": (
        _frames_of_a_single_frame_iod,
        "is above 1, but the IOD of this SOP Class has a single frame (PS3.3 Annex A).",
    ),
    "LongCodeValue": (
        _short_long_codes,
        "has 16 characters or fewer. The Code Sequence Macro (PS3.3 8.1) wants that in Code Value.",
    ),
    "AnatomicRegionSequence": (
        _known_region_left_empty,
        "is empty, though Body Part Examined names the region. "
        "Type 2 may be empty only where the value is unknown (PS3.5 7.4.3).",
    ),
    "ReferencedSOPInstanceUID": (
        _references_without_evidence,
        "of a content item is in neither list of evidence. "
        "The SR Document General Module (PS3.3 C.17.2.3) wants every such instance listed.",
    ),
    "SegmentNumber": (
        _misnumbered_segments,
        "does not count up from 1, as the Segmentation Image Module (PS3.3 C.8.20.2.4) wants.",
    ),
    "ReferencedSegmentNumber": (
        _undefined_segments,
        "names no item of Segment Sequence. See the Segmentation Functional Group "
        "(PS3.3 C.8.20.3.1).",
    ),
    "GraphicData": (
        _malformed_graphics,
        "does not have the points that its Graphic Type takes. "
        "See the SR Document Content Module (PS3.3 C.18.6 and C.18.9).",
    ),
}
