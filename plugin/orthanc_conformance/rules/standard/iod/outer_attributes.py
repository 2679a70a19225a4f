"""Finds the attributes that a condition names outside its own item."""

from collections.abc import Hashable

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules.standard.iod.layout import ItemRequirements
from orthanc_conformance.rules.standard.iod.questions import Question, is_filled, is_present

SHARED = TAGS["SharedFunctionalGroupsSequence"]
PER_FRAME = TAGS["PerFrameFunctionalGroupsSequence"]
FRAME_SEQUENCES = (PER_FRAME, TAGS["SelectedFrameFunctionalGroupsSequence"])

_FRAME_TYPE = TAGS["FrameType"]
# The tables' conditions reach up a few levels. Content trees have thousands.
_MAX_LEVELS = 12


def is_anywhere(item: Item, tag: int, _: int) -> bool:
    """Stands for the question that `OuterAttributeLookup` answers from the whole object."""
    return is_filled(item, tag, 0)


class OuterAttributeLookup:
    """Of one object, whose data set has the layout `top`."""

    def __init__(self, index: ElementIndex, top: ItemRequirements) -> None:
        self._index, self._top = index, top
        self._groups: dict[Item, dict[int, Item]] = {}
        self._answers: dict[tuple[Question, bool], Hashable] = {}

    def answer(self, question: Question, item: Item) -> Hashable:
        """By the nearest item around this one that has the attribute, or by its frame."""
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
        if tag in self._index.tags and tag not in root.elements and tag not in self._top.demands:
            return None  # It lies in another item, which may or may not be meant.
        is_vital = read is not is_present and (tag in self._top.type1 or tag == _FRAME_TYPE)
        if is_vital and not is_filled(root, tag, 0):
            return None  # That is a fault of its own.
        return read(root, tag, operand)

    def _of_the_frames(self, question: Question) -> set[Hashable]:
        """What the shared groups say, or else the frames; nothing if none has the attribute."""
        read, tag, operand, _ = question
        for sequence in (SHARED, *FRAME_SEQUENCES):
            holders = [self._holders(each).get(tag) for each in self._index.root.items(sequence)]
            if any(holders):
                return {read(holder, tag, operand) if holder else None for holder in holders}
        return set()

    def _holders(self, groups: Item) -> dict[int, Item]:
        """Where each attribute of a frame's functional groups lies."""
        holders = self._groups.get(groups)
        if holders is None:
            holders = self._groups[groups] = dict.fromkeys(groups.elements, groups)
            for items in groups.sequences.values():
                if items:
                    holders.update(dict.fromkeys(items[0].elements, items[0]))
        return holders
