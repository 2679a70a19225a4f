"""This module finds an attribute that a condition names, when it is outside the checked item."""

from collections.abc import Hashable

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules.standard.iod.questions import Question, is_filled, is_present
from orthanc_conformance.rules.standard.iod.requirements import ItemRequirements

SHARED = TAGS["SharedFunctionalGroupsSequence"]
PER_FRAME = TAGS["PerFrameFunctionalGroupsSequence"]
FRAME_SEQUENCES = (PER_FRAME, TAGS["SelectedFrameFunctionalGroupsSequence"])

_FRAME_TYPE = TAGS["FrameType"]
# Conditions refer to attributes at most a few levels up. The search is limited because a content
# tree can have thousands of levels.
_MAX_LEVELS = 12


def is_anywhere(item: Item, tag: int, _: int) -> bool:
    """Return whether the item has a value for the attribute.

    In a question, this function tells `OuterAttributeLookup` to search the whole object.
    """
    return is_filled(item, tag, 0)


class OuterAttributeLookup:
    """An `OuterAttributeLookup` answers questions about attributes outside an item, in one object.

    `top` has the requirements of the object's top-level data set.
    """

    def __init__(self, index: ElementIndex, top: ItemRequirements) -> None:
        self._index, self._top = index, top
        self._groups: dict[Item, dict[int, Item]] = {}
        self._answers: dict[tuple[Question, bool], Hashable] = {}

    def answer(self, question: Question, item: Item) -> Hashable:
        """Answer from the nearest enclosing item that has the attribute.

        For an item inside functional groups, the other groups of its frame are searched too. If
        neither has the attribute, answer from the object as a whole.
        """
        read, tag, operand, _ = question
        in_groups = False
        if tag in self._index.tags and read is not is_anywhere:
            around = item
            for _level in range(_MAX_LEVELS):
                if around.parent is None:
                    break
                if tag in around.elements:
                    return read(around, tag, operand)
                if around.tag == SHARED or around.tag in FRAME_SEQUENCES:
                    if holder := self._holders(around).get(tag):
                        return read(holder, tag, operand)
                    in_groups = True
                around = around.parent
        key = question, in_groups
        if key not in self._answers:
            self._answers[key] = self._of_the_object(question, in_groups)
        return self._answers[key]

    def _of_the_object(self, question: Question, in_groups: bool) -> Hashable:
        read, tag, operand, _ = question
        root = self._index.root
        if read is is_anywhere:
            return any(read(item, tag, 0) for item in self._index.find(tag))
        if in_groups and (answers := self._of_the_frames(question)):
            return answers.pop() if len(answers) == 1 else None
        if tag in self._index.tags and tag not in root.elements and tag not in self._top.by_tag:
            return None  # The attribute is in some other item, which the condition may not mean.
        must_have_value = read is not is_present and (tag in self._top.type1 or tag == _FRAME_TYPE)
        if must_have_value and not is_filled(root, tag, 0):
            return None  # The missing value is reported by itself, and decides no condition.
        return read(root, tag, operand)

    def _of_the_frames(self, question: Question) -> set[Hashable]:
        """Return the answer of the shared functional groups, or else the answers of all frames.

        The set is empty if no functional group has the attribute.
        """
        read, tag, operand, _ = question
        for sequence in (SHARED, *FRAME_SEQUENCES):
            holders = [self._holders(each).get(tag) for each in self._index.root.items(sequence)]
            if any(holders):
                return {read(holder, tag, operand) if holder else None for holder in holders}
        return set()

    def _holders(self, groups: Item) -> dict[int, Item]:
        """Map each tag in the functional groups of one frame to the item that contains it."""
        holders = self._groups.get(groups)
        if holders is None:
            holders = self._groups[groups] = dict.fromkeys(groups.elements, groups)
            for items in groups.sequences.values():
                if items:
                    holders.update(dict.fromkeys(items[0].elements, items[0]))
        return holders
