"""This module checks one data set or item against its requirements."""

import enum
import functools
from collections.abc import Hashable
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import title_of
from orthanc_conformance.rules.standard.iod import questions
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator
from orthanc_conformance.rules.standard.iod.empty_values import reason_against_empty
from orthanc_conformance.rules.standard.iod.questions import Question
from orthanc_conformance.rules.standard.iod.requirements import (
    AttributeRequirement,
    ItemRequirements,
)

_MAX_VALUES_SHOWN = 12


class IodProblemKind(enum.Enum):
    """An `IodProblemKind` says which of the `iod` rules reports a problem."""

    TYPE1_MISSING = enum.auto()
    TYPE1_EMPTY = enum.auto()
    TYPE2_MISSING = enum.auto()
    # A Type 2 attribute is missing, and adding it with no value would not correct the object.
    TYPE2_VALUE_MISSING = enum.auto()
    CONDITIONAL_EMPTY = enum.auto()
    ENUMERATED_VALUE = enum.auto()
    COUNT = enum.auto()
    NOT_EXPECTED = enum.auto()
    CONSTRAINT = enum.auto()


class IodProblem(NamedTuple):
    """An `IodProblem` says what is wrong with one attribute, but not in which items."""

    kind: IodProblemKind
    tag: int
    message: str
    # These are the requirements of the items that have the problem, if `check_item` found it.
    requirements: ItemRequirements | None = None


LocatedProblem = tuple[IodProblem, list[Item]]


class ItemVerdict(NamedTuple):
    """An `ItemVerdict` is the result of checking one item, without the items nested in it."""

    problems: tuple[IodProblem, ...]
    # Each entry has the tag of a sequence and the requirements of its items, highest tag first.
    sequences: tuple[tuple[int, ItemRequirements], ...]
    # These are the questions about attributes outside the item, with their answers.
    outside: tuple[tuple[Question, Hashable], ...]


def check_item(requirements: ItemRequirements, evaluator: ConditionEvaluator) -> ItemVerdict:
    """Check the evaluator's item against the requirements."""
    tags = evaluator.tags
    problems = {
        tag: _absence_problem(requirements.by_tag[tag], evaluator)
        for tag in sorted(requirements.lacking(tags))
    }
    sequences = []
    empty = evaluator.empty_among(requirements.need_value.intersection(tags))
    for tag in sorted(requirements.have_constraints.intersection(tags).union(empty), reverse=True):
        attribute_requirements, has_items = [], False
        for requirement in requirements.by_tag[tag]:
            attribute = requirement.attribute
            if attribute.included is True or evaluator.holds(attribute.included) is not False:
                attribute_requirements.append(requirement)
                has_items |= attribute.items is not None
        if attribute_requirements:
            problems[tag] = (
                tag in empty and _emptiness_problem(attribute_requirements, evaluator)
            ) or _presence_problem(tag, attribute_requirements, evaluator)
        if has_items and tag not in empty:
            sequences.append((tag, requirements.of_items(tag, attribute_requirements)))
    by_tag = sorted([(tag, problem) for tag, problem in problems.items() if problem])
    found = [
        make_problem(kind, tag, requirements.sequence, text, requirements)
        for tag, (kind, text) in by_tag
    ]
    return ItemVerdict(
        tuple(found),
        tuple(sequences),
        tuple([asked for asked in evaluator.asked.items() if asked[0][3]]),
    )


def make_problem(
    kind: IodProblemKind,
    tag: int,
    sequence: int,
    text: str,
    requirements: ItemRequirements | None = None,
) -> IodProblem:
    """Build a problem whose message names the attribute and its sequence, and ends with `text`.

    `sequence` is 0 for an attribute of the top-level data set.
    """
    where = f" in {described(sequence)}" if sequence else ""
    return IodProblem(kind, tag, f"{described(tag)}{where} {text}", requirements)


@functools.cache
def described(tag: int) -> str:
    """Return the attribute's name and tag for a message, or only the tag if it has no name."""
    number = f"({tag >> 16:04X},{tag & 0xFFFF:04X})"
    try:
        return f"{title_of(tag)} {number}"
    except KeyError:
        return number


_KindAndText = tuple[IodProblemKind, str]


def _is_required(requirement: AttributeRequirement, evaluator: ConditionEvaluator) -> bool:
    attribute = requirement.attribute
    return bool(evaluator.holds(attribute.required) and evaluator.holds(attribute.included))


def _cited(requirement: AttributeRequirement) -> str:
    type = requirement.attribute.type
    met = ", and its condition is met" if type.endswith("C") else ""
    return f"It is Type {type} in the {requirement.module}{met}."


def _absence_problem(
    attribute_requirements: tuple[AttributeRequirement, ...], evaluator: ConditionEvaluator
) -> _KindAndText | None:
    strictest = None
    for requirement in attribute_requirements:
        if _is_required(requirement, evaluator) and (
            not strictest or requirement.attribute.type < strictest.attribute.type
        ):
            strictest = requirement
    if not strictest:
        return None
    if strictest.attribute.type.startswith("1"):
        return IodProblemKind.TYPE1_MISSING, f"is missing. {_cited(strictest)}"
    if reason := reason_against_empty(strictest.attribute.tag, evaluator):
        return IodProblemKind.TYPE2_VALUE_MISSING, f"is missing. {_cited(strictest)} {reason}"
    return IodProblemKind.TYPE2_MISSING, f"is missing. {_cited(strictest)} It may be empty."


def _presence_problem(
    tag: int, attribute_requirements: list[AttributeRequirement], evaluator: ConditionEvaluator
) -> _KindAndText | None:
    """Return the most serious problem of a present attribute. Only that one is reported."""
    for requirement in attribute_requirements:
        attribute = requirement.attribute
        if (attribute.values or attribute.least) and (
            problem := _value_problem(tag, requirement, evaluator)
        ):
            return problem
        if (attribute.counts or attribute.counted) and (
            problem := _count_problem(tag, requirement, evaluator)
        ):
            return problem
    for requirement in attribute_requirements:
        if not _is_not_expected(requirement, evaluator):
            return None
    type, module = attribute_requirements[0].attribute.type, attribute_requirements[0].module
    text = f"is present. It is Type {type} in the {module}, and its condition is not met."
    return IodProblemKind.NOT_EXPECTED, text


def _emptiness_problem(
    attribute_requirements: list[AttributeRequirement], evaluator: ConditionEvaluator
) -> _KindAndText | None:
    need_value = [
        requirement
        for requirement in attribute_requirements
        if requirement.attribute.type[0] == "1"
    ]
    for requirement in need_value:
        if requirement.attribute.type == "1" or _is_required(requirement, evaluator):
            return IodProblemKind.TYPE1_EMPTY, f"is empty. {_cited(requirement)}"
    if not need_value:
        return None
    text = f"is empty. As Type 1C in the {need_value[0].module} it has a value or is absent."
    return IodProblemKind.CONDITIONAL_EMPTY, text


def _is_not_expected(requirement: AttributeRequirement, evaluator: ConditionEvaluator) -> bool:
    attribute = requirement.attribute
    return (
        attribute.required is not True
        and evaluator.holds(attribute.otherwise) is False
        and evaluator.holds(attribute.required) is False
    )


def _value_problem(
    tag: int, requirement: AttributeRequirement, evaluator: ConditionEvaluator
) -> _KindAndText | None:
    # Each answer becomes a part of the cache key, so an unrestricted value is not read.
    for number, when, allowed in requirement.attribute.values:
        for value in (evaluator.holds(when) and evaluator.values(tag, number)) or ():
            if value and value not in allowed:
                which = f"Value {number}" if number else "value"
                text = f"has a {which} that the {requirement.module} does not allow."
                return IodProblemKind.ENUMERATED_VALUE, f"{text} It allows {_listed(allowed)}."
    for when, least in requirement.attribute.least:
        if (
            evaluator.holds(when)
            and not any(evaluator.values(tag, least) or ())
            and evaluator.values(tag, 1)
        ):
            return (
                IodProblemKind.COUNT,
                f"has no Value {least}, which the {requirement.module} requires.",
            )
    return None


def _count_problem(
    tag: int, requirement: AttributeRequirement, evaluator: ConditionEvaluator
) -> _KindAndText | None:
    # The Type of the sequence decides whether it may be empty, so that is not checked here.
    count = evaluator.ask(questions.item_count, tag)
    if not count:
        return None
    for when, least, most in requirement.attribute.counts:
        if count < least and evaluator.holds(when):
            return (
                IodProblemKind.COUNT,
                f"has too few items. The {requirement.module} requires {least}.",
            )
        if most and count > most and evaluator.holds(when):
            return (
                IodProblemKind.COUNT,
                f"has too many items. The {requirement.module} allows {most}.",
            )
    counter = requirement.attribute.counted
    if counter and (stated := evaluator.values(counter)) and stated != (str(count),):
        text = f"does not have as many items as {described(counter)} says."
        return IodProblemKind.COUNT, f"{text} See the {requirement.module}."
    return None


def _listed(values: list[str]) -> str:
    if len(values) > _MAX_VALUES_SHOWN:
        return f"{', '.join(values[:_MAX_VALUES_SHOWN])} and {len(values) - _MAX_VALUES_SHOWN} more"
    return f"{', '.join(values[:-1])} or {values[-1]}" if len(values) > 1 else f"only {values[0]}"
