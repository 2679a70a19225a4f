"""This module checks the children of one content item together, for missing and repeated items.

The result depends only on the children's signatures and on the answers to the row conditions. So it
is cached, and similar events share one result, within a report and across reports.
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

_MAX_CACHED_CHILDREN = 200

# These are the answers to `TemplateLevel.outer_tests`, in the same order.
ConditionAnswers = tuple[bool | None, ...]


class SiblingsVerdict(NamedTuple):
    """A `SiblingsVerdict` is the result of checking the children of one content item."""

    # Each problem comes with the number of the child that has it, or with None for the parent.
    problems: Sequence[tuple[int | None, TemplateProblem]]
    # These are the numbers and slots of the children whose own children must be checked.
    visits: Sequence[tuple[int, tuple[TemplateSlot, ...]]]
    recognised: int  # This counts the children whose concept name has a row of its own.


def check_siblings(
    level: TemplateLevel, signatures: Sequence[ContentItemSignature], answers: ConditionAnswers
) -> SiblingsVerdict:
    """Check the children of one content item against one level of a template."""
    small = len(signatures) <= _MAX_CACHED_CHILDREN
    return (_cached if small else _check_siblings)(level, tuple(signatures), answers)


def _check_siblings(
    level: TemplateLevel, signatures: tuple[ContentItemSignature, ...], answers: ConditionAnswers
) -> SiblingsVerdict:
    placements = {signature: place(level, signature) for signature in dict.fromkeys(signatures)}
    placed = [placements[signature] for signature in signatures]
    requirements = _LevelRequirements(level, placements, answers)
    missing = list(requirements.missing())
    problems: list[tuple[int | None, TemplateProblem]] = [(None, problem) for problem in missing]
    problems += [
        (number, problem) for number, each in enumerate(placed) for problem in each.problems
    ]
    problems += _multiplicity_problems(
        level, signatures, placed, requirements, complete=not missing
    )
    deep = {
        each.slots for each in placements.values() if any(map(_constrains_children, each.slots))
    }
    visits = [
        (number, each.slots)
        for number, each in enumerate(placed)
        if each.slots in deep and not signatures[number].by_reference
    ]
    return SiblingsVerdict(
        problems, visits, sum(bool(p.slots and p.slots[0].meaning) for p in placed)
    )


_cached = functools.lru_cache(maxsize=512)(_check_siblings)


def _constrains_children(slot: TemplateSlot) -> bool:
    level = slot.below()
    return bool(level.slots) or not level.extensible


class _LevelRequirements:
    """A `_LevelRequirements` decides which rows of a level are required, given the children."""

    def __init__(
        self,
        level: TemplateLevel,
        placed: Mapping[ContentItemSignature, SlotPlacement],
        answers: ConditionAnswers,
    ) -> None:
        self._level = level
        self._signatures = list(placed)
        self._answers = dict(zip(level.outer_tests, answers, strict=True))
        self._filled = {slot for each in placed.values() for slot in each.slots + each.possible}
        # An optional template counts as present only if an item can belong to no other template.
        self._included = {
            requirement
            for each in placed.values()
            for requirement in (each.slots[0].inclusions if each.slots else ())
            if all(requirement in slot.inclusions for slot in each.slots + each.possible)
        }

    def missing(self) -> Iterator[TemplateProblem]:
        """Yield a problem for each required content item that is absent."""
        absent = [s for s in self._level.slots if s not in self._filled and self._is_required(s)]
        while absent:
            # If any one of several rows would be enough, they are reported as one problem.
            satisfied_by = {
                one: [s for s in absent if self._would_satisfy(one, s)] for one in absent
            }
            first, same = max(satisfied_by.items(), key=lambda each: len(each[1]))
            absent = [slot for slot in absent if slot not in same]
            others = [n for n in dict.fromkeys(map(_name, same)) if n != _name(first)]
            instead = f", or else {' or '.join(others)}" if others else ""
            message = f"{label(first)} is missing; {first.citation} requires it{instead}."
            if conditions.holds(first.requirement.earlier, self._answer):
                yield TemplateProblem(TemplateProblemKind.MISSING, message, _name(first))
            else:
                yield TemplateProblem(
                    TemplateProblemKind.NEWER, f"{message} Earlier editions did not.", _name(first)
                )

    def may_require(self, slot: TemplateSlot) -> bool:
        """Return whether the slot is required, or could be because its condition is unknown."""
        wanted = (
            slot.requirement.type.startswith("M") and self._holds(slot.requirement) is not False
        )
        return wanted and all(map(self._applies, slot.inclusions))

    def _is_required(self, slot: TemplateSlot) -> bool:
        return self._is_mandatory(slot.requirement) and all(map(self._applies, slot.inclusions))

    def _is_mandatory(self, requirement: RowRequirement) -> bool:
        return requirement.type == "M" or (
            requirement.type == "MC" and self._holds(requirement) is True
        )

    def _applies(self, requirement: RowRequirement) -> bool:
        """Return whether an included template is required, or is allowed and present."""
        return self._is_mandatory(requirement) or (
            requirement in self._included and self._holds(requirement) is not False
        )

    def _holds(self, requirement: RowRequirement) -> bool | None:
        return conditions.holds(requirement.condition, self._answer)

    def _answer(self, test: RowTest) -> bool | None:
        if isinstance(test, HasSibling) and not test.up:
            return test.among(self._signatures)
        return self._answers[test]

    def _would_satisfy(self, one: TemplateSlot, other: TemplateSlot) -> bool:
        """Return whether `other` would no longer be missing if an item filled the slot `one`."""
        if label(one) == label(other):
            return True
        by_reference = any(each.startswith("R-") for each in one.relationships)
        self._signatures.append(
            ContentItemSignature("", one.value_type, one.concept, "", by_reference)
        )
        is_satisfied = not self._is_required(other)
        self._signatures.pop()
        return is_satisfied


def _name(slot: TemplateSlot) -> str:
    return slot.meaning or slot.value_type


def _multiplicity_problems(
    level: TemplateLevel,
    signatures: Sequence[ContentItemSignature],
    placed: Sequence[SlotPlacement],
    requirements: _LevelRequirements,
    complete: bool,
) -> Iterator[tuple[int, TemplateProblem]]:
    """Yield the problems of items that occur too often or too rarely, with the child's number.

    `complete` says that no required child is missing.
    """
    alike: dict[tuple[tuple[TemplateSlot, ...], tuple[TemplateSlot, ...]], list[int]] = {}
    for number, each in enumerate(placed):
        if each.slots:
            alike.setdefault((each.slots, each.possible), []).append(number)
    for (slots, possible), numbers in alike.items():
        first = slots[0]
        if first.any_name and level.extensible and first.relationships != ("SELECTED FROM",):
            continue  # The further items may be extensions of the template.
        least = min(slot.least for slot in slots + possible)
        # Two included templates may each require an item of the same concept.
        most = max(
            sum(map(requirements.may_require, slots)), *(slot.most for slot in slots + possible)
        )
        limit = "only once" if most == 1 else f"at most {most} times"
        if complete and len(numbers) > 1 and all(slot.per for slot in slots):
            most = max(1, sum(signature.name in first.per for signature in signatures))
            limit = "only once each time that it is included"
        if len(numbers) < least:
            text = f"must be there at least {least} times"
            message = f"{label(first)} {text} ({first.citation})."
            yield numbers[0], TemplateProblem(TemplateProblemKind.NUMBER, message)
        elif len(numbers) > most:
            problem = TemplateProblem(
                TemplateProblemKind.NUMBER,
                f"{label(first)} is repeated; {first.citation} allows it {limit}.",
            )
            yield from ((number, problem) for number in numbers[int(most) :])
