"""This module checks that each frame has its functional groups, once and in the right sequence.

The requirements are in PS3.3 C.7.6.16.
"""

from collections.abc import Iterator, Sequence

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS, creator_tag, is_private
from orthanc_conformance.rules.standard.iod import tables
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator
from orthanc_conformance.rules.standard.iod.outer_attributes import (
    FRAME_SEQUENCES,
    PER_FRAME,
    SHARED,
)
from orthanc_conformance.rules.standard.iod.tables import IodModule, ModuleUsage
from orthanc_conformance.rules.standard.iod.verdict import (
    IodProblemKind,
    LocatedProblem,
    described,
    make_problem,
)

_MODULE = "the Multi-frame Functional Groups Module (PS3.3 C.7.6.16)"
_FRAME_CONTENT = TAGS["FrameContentSequence"]
_INDEX_VALUES = TAGS["DimensionIndexValues"]
_DIMENSIONS = TAGS["DimensionIndexSequence"]
_NUMBER_OF_FRAMES = TAGS["NumberOfFrames"]
_NOT_TILED_FULL = ["not", ["is", "DimensionOrganizationType", 0, ["TILED_FULL"]]]


def problems(
    root: Item, groups: Sequence[ModuleUsage], evaluator: ConditionEvaluator
) -> Iterator[LocatedProblem]:
    """Yield each problem of the functional groups, with the items that have it."""
    frames = [frame for sequence in FRAME_SEQUENCES for frame in root.items(sequence)]
    yield from _frame_count(root)
    yield from _dimensions(root, frames)
    # If the shared or the per-frame sequence is missing, only that is reported, and not each group
    # that the sequence should contain.
    if not frames and (per_frame := _required_per_frame_group(groups, evaluator)):
        if PER_FRAME not in root.elements:
            text = f"is missing. This IOD requires the {per_frame} for each frame."
            yield make_problem(IodProblemKind.TYPE1_MISSING, PER_FRAME, 0, text), [root]
    elif shared := next(iter(root.items(SHARED)), None):
        for usage in groups:
            yield from _check_placement(usage, shared, frames, evaluator)
        yield from _both_shared_and_per_frame(shared, frames)


def _required_per_frame_group(
    groups: Sequence[ModuleUsage], evaluator: ConditionEvaluator
) -> IodModule | None:
    """Return a required functional group that may not be shared, or None if there is none."""
    per_frame = (g for g in groups if g.place == "frame" and evaluator.holds(g.required))
    return next((g.module for g in per_frame), None) if evaluator.holds(_NOT_TILED_FULL) else None


def _check_placement(
    usage: ModuleUsage, shared: Item, frames: list[Item], evaluator: ConditionEvaluator
) -> Iterator[LocatedProblem]:
    """Report a functional group that is missing, or that is in the wrong sequence."""
    sequence, group = tables.attributes(usage.module.table)[0], usage.module
    tag = sequence.tag
    if tag in shared.elements:
        if usage.place == "frame":
            text = f"may not be shared in this IOD. It is the {group}."
            yield make_problem(IodProblemKind.CONSTRAINT, tag, SHARED, text), [shared]
        return
    having = [frame for frame in frames if tag in frame.elements]
    if having and usage.place == "shared":
        text = f"must be shared in this IOD. It is the {group}."
        yield make_problem(IodProblemKind.CONSTRAINT, tag, having[0].tag, text), having
    elif len(having) < max(len(frames), 1) and evaluator.holds(
        ["and", usage.required, sequence.required]
    ):
        text = f"is missing. This IOD requires the {group}"
        if not having and usage.place != "frame":
            text += ", shared or for each frame."
            yield make_problem(IodProblemKind.TYPE1_MISSING, tag, SHARED, text), [shared]
        elif lacking := [frame for frame in frames if tag not in frame.elements]:
            text += " for each frame."
            yield make_problem(IodProblemKind.TYPE1_MISSING, tag, lacking[0].tag, text), lacking


def _both_shared_and_per_frame(shared: Item, frames: list[Item]) -> Iterator[LocatedProblem]:
    for tag in [tag for tag in shared.elements if _is_group(shared, tag)]:
        creator = _creator(shared, tag)
        if twice := [f for f in frames if tag in f.elements and _creator(f, tag) == creator]:
            text = f"is among the shared groups too. It may be in only one place, by {_MODULE}."
            yield make_problem(IodProblemKind.CONSTRAINT, tag, twice[0].tag, text), twice


def _is_group(item: Item, tag: int) -> bool:
    return tag in item.sequences or (is_private(tag) and item.vr(tag) == "SQ")


def _creator(item: Item, tag: int) -> str:
    return item.text(creator_tag(tag)) if is_private(tag) else ""


def _frame_count(root: Item) -> Iterator[LocatedProblem]:
    count = len(root.items(PER_FRAME))
    if count and root.numbers(_NUMBER_OF_FRAMES) not in ([], [count]):
        text = f"does not have as many items as {described(_NUMBER_OF_FRAMES)} says. See {_MODULE}."
        yield make_problem(IodProblemKind.COUNT, PER_FRAME, 0, text), [root]


def _dimensions(root: Item, frames: list[Item]) -> Iterator[LocatedProblem]:
    if not (dimensions := len(root.items(_DIMENSIONS))):
        return
    contents = [content for frame in frames for content in frame.items(_FRAME_CONTENT)]
    if wrong := [c for c in contents if len(c.raw(_INDEX_VALUES)) not in (0, 4 * dimensions)]:
        text = (
            f"does not have one value for each item of {described(_DIMENSIONS)}. "
            "See the Frame Content Functional Group (PS3.3 C.7.6.16.2.2)."
        )
        yield make_problem(IodProblemKind.COUNT, _INDEX_VALUES, _FRAME_CONTENT, text), wrong
