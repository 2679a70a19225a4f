"""Judges the children of one content item together: what is missing, and what is too many.

The verdict goes by their shapes alone, so the events of a report, and of the next, share it.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from orthanc_conformance.rules.content_tree import ContentItemSignature
from orthanc_conformance.rules.standard.template import conditions
from orthanc_conformance.rules.standard.template.conditions import HasSibling, RowTest
from orthanc_conformance.rules.standard.template.placing import (
    SlotPlacement,
    TemplateProblem,
    TemplateProblemKind,
    label,
    place,
)
from orthanc_conformance.rules.standard.template.table import (
    RowRequirement,
    TemplateLevel,
    TemplateSlot,
)

_MAX_REMEMBERED_CHILDREN = 200

ConditionAnswers = tuple[bool | None, ...]  # To `TemplateLevel.outer_tests`.


class SiblingsVerdict(NamedTuple):
    flaws: Sequence[
        tuple[int | None, TemplateProblem]
    ]  # With the child's number; None for the parent.
    visits: Sequence[
        tuple[int, tuple[TemplateSlot, ...]]
    ]  # The children whose own are to be judged.
    recognised: int  # How many children have a concept that the level names.


def judge(
    level: TemplateLevel, shapes: Sequence[ContentItemSignature], answers: ConditionAnswers
) -> SiblingsVerdict:
    small = len(shapes) <= _MAX_REMEMBERED_CHILDREN
    return (_remembered if small else _judge)(level, tuple(shapes), answers)


def _judge(
    level: TemplateLevel, shapes: tuple[ContentItemSignature, ...], answers: ConditionAnswers
) -> SiblingsVerdict:
    placements = {shape: place(level, shape) for shape in dict.fromkeys(shapes)}
    placed = [placements[shape] for shape in shapes]
    needs = _Needs(level, placements, answers)
    missing = list(needs.missing())
    flaws: list[tuple[int | None, TemplateProblem]] = [(None, flaw) for flaw in missing]
    flaws += [(number, flaw) for number, each in enumerate(placed) for flaw in each.flaws]
    flaws += _miscounted(level, shapes, placed, needs, complete=not missing)
    deep = {each.slots for each in placements.values() if any(map(_has_a_say, each.slots))}
    visits = [
        (number, each.slots)
        for number, each in enumerate(placed)
        if each.slots in deep and not shapes[number].by_reference
    ]
    return SiblingsVerdict(flaws, visits, sum(bool(p.slots and p.slots[0].meaning) for p in placed))


_remembered = functools.lru_cache(maxsize=512)(_judge)


def _has_a_say(slot: TemplateSlot) -> bool:
    level = slot.below()
    return bool(level.slots) or not level.extensible


class _Needs:
    def __init__(
        self,
        level: TemplateLevel,
        placed: Mapping[ContentItemSignature, SlotPlacement],
        answers: ConditionAnswers,
    ) -> None:
        self._level = level
        self._shapes = list(placed)
        self._answers = dict(zip(level.outer_tests, answers, strict=True))
        self._filled = {slot for each in placed.values() for slot in each.slots + each.possible}
        # An optional template is there only by an item that cannot belong to another.
        self._included = {
            need
            for each in placed.values()
            for need in (each.slots[0].inclusions if each.slots else ())
            if all(need in slot.inclusions for slot in each.slots + each.possible)
        }

    def missing(self) -> Iterator[TemplateProblem]:
        absent = [s for s in self._level.slots if s not in self._filled and self._is_required(s)]
        while absent:
            # Where any one of several rows would do, that is one fault.
            cured = {one: [s for s in absent if self._would_excuse(one, s)] for one in absent}
            first, same = max(cured.items(), key=lambda each: len(each[1]))
            absent = [slot for slot in absent if slot not in same]
            others = [n for n in dict.fromkeys(map(_name, same)) if n != _name(first)]
            instead = f", or else {' or '.join(others)}" if others else ""
            message = f"{label(first)} is missing; {first.citation} requires it{instead}."
            if conditions.holds(first.need.earlier, self._answer):
                yield TemplateProblem(TemplateProblemKind.MISSING, message, _name(first))
            else:
                yield TemplateProblem(
                    TemplateProblemKind.NEWER, f"{message} Earlier editions did not.", _name(first)
                )

    def may_require(self, slot: TemplateSlot) -> bool:
        wanted = slot.need.type.startswith("M") and self._holds(slot.need) is not False
        return wanted and all(map(self._applies, slot.inclusions))

    def _is_required(self, slot: TemplateSlot) -> bool:
        return self._demands(slot.need) and all(map(self._applies, slot.inclusions))

    def _demands(self, need: RowRequirement) -> bool:
        return need.type == "M" or (need.type == "MC" and self._holds(need) is True)

    def _applies(self, need: RowRequirement) -> bool:
        return self._demands(need) or (need in self._included and self._holds(need) is not False)

    def _holds(self, need: RowRequirement) -> bool | None:
        return conditions.holds(need.condition, self._answer)

    def _answer(self, test: RowTest) -> bool | None:
        if isinstance(test, HasSibling) and not test.up:
            return test.among(self._shapes)
        return self._answers[test]

    def _would_excuse(self, one: TemplateSlot, other: TemplateSlot) -> bool:
        if label(one) == label(other):
            return True
        by_reference = any(each.startswith("R-") for each in one.relationships)
        self._shapes.append(ContentItemSignature("", one.value_type, one.concept, "", by_reference))
        excused = not self._is_required(other)
        self._shapes.pop()
        return excused


def _name(slot: TemplateSlot) -> str:
    return slot.meaning or slot.value_type


def _miscounted(
    level: TemplateLevel,
    shapes: Sequence[ContentItemSignature],
    placed: Sequence[SlotPlacement],
    needs: _Needs,
    complete: bool,
) -> Iterator[tuple[int, TemplateProblem]]:
    alike: dict[tuple[tuple[TemplateSlot, ...], tuple[TemplateSlot, ...]], list[int]] = {}
    for number, each in enumerate(placed):
        if each.slots:
            alike.setdefault((each.slots, each.possible), []).append(number)
    for (slots, possible), numbers in alike.items():
        first = slots[0]
        if first.any_name and level.extensible and first.relationships != ("SELECTED FROM",):
            continue  # The others may be extensions.
        least = min(slot.least for slot in slots + possible)
        # Two included templates may each require an item of the same concept.
        most = max(sum(map(needs.may_require, slots)), *(slot.most for slot in slots + possible))
        limit = "only once" if most == 1 else f"at most {most} times"
        if complete and len(numbers) > 1 and all(slot.per for slot in slots):
            most = max(1, sum(shape.name in first.per for shape in shapes))
            limit = "only once each time that it is included"
        if len(numbers) < least:
            problem = f"must be there at least {least} times"
            yield (
                numbers[0],
                TemplateProblem(
                    TemplateProblemKind.NUMBER, f"{label(first)} {problem} ({first.citation})."
                ),
            )
        elif len(numbers) > most:
            flaw = TemplateProblem(
                TemplateProblemKind.NUMBER,
                f"{label(first)} is repeated; {first.citation} allows it {limit}.",
            )
            yield from ((number, flaw) for number in numbers[int(most) :])
