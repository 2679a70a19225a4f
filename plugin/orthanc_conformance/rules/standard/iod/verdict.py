"""Holds one data set or item to its layout."""

import enum
import functools
from collections.abc import Hashable
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import title_of
from orthanc_conformance.rules.standard.iod import questions
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator
from orthanc_conformance.rules.standard.iod.layout import AttributeRequirement, ItemRequirements
from orthanc_conformance.rules.standard.iod.questions import Question

_MAX_VALUES_SHOWN = 12


class IodProblemKind(enum.Enum):
    TYPE1_MISSING = enum.auto()
    TYPE1_EMPTY = enum.auto()
    TYPE2_MISSING = enum.auto()
    CONDITIONAL_EMPTY = enum.auto()
    ENUMERATED_VALUE = enum.auto()
    COUNT = enum.auto()
    NOT_EXPECTED = enum.auto()
    CONSTRAINT = enum.auto()


class IodProblem(NamedTuple):
    kind: IodProblemKind
    tag: int
    message: str
    layout: ItemRequirements | None = (
        None  # Of its items, if it is a matter of their own attributes.
    )


LocatedProblem = tuple[IodProblem, list[Item]]


class ItemVerdict(NamedTuple):
    problems: tuple[IodProblem, ...]
    sequences: tuple[
        tuple[int, ItemRequirements], ...
    ]  # What the items of each should hold, last first.
    outside: tuple[tuple[Question, Hashable], ...]  # What it asked of the surroundings.


def judge(layout: ItemRequirements, facts: ConditionEvaluator) -> ItemVerdict:
    tags = facts.tags
    flaws = {tag: _absence(layout.demands[tag], facts) for tag in sorted(layout.lacking(tags))}
    sequences = []
    empty = facts.empty_among(layout.valued.intersection(tags))
    for tag in sorted(layout.involved.intersection(tags).union(empty), reverse=True):
        demands, has_items = [], False
        for demand in layout.demands[tag]:
            attribute = demand.attribute
            if attribute.included is True or facts.holds(attribute.included) is not False:
                demands.append(demand)
                has_items |= attribute.items is not None
        if demands:
            flaws[tag] = (tag in empty and _emptiness(demands, facts)) or _flaw(tag, demands, facts)
        if has_items and tag not in empty:
            sequences.append((tag, layout.of_items(tag, demands)))
    found = sorted([(tag, flaw) for tag, flaw in flaws.items() if flaw])
    return ItemVerdict(
        tuple([problem(kind, tag, layout.sequence, text, layout) for tag, (kind, text) in found]),
        tuple(sequences),
        tuple([asked for asked in facts.asked.items() if asked[0][3]]),
    )


def problem(
    kind: IodProblemKind,
    tag: int,
    sequence: int,
    predicate: str,
    layout: ItemRequirements | None = None,
) -> IodProblem:
    where = f" in {described(sequence)}" if sequence else ""
    return IodProblem(kind, tag, f"{described(tag)}{where} {predicate}", layout)


@functools.cache
def described(tag: int) -> str:
    number = f"({tag >> 16:04X},{tag & 0xFFFF:04X})"
    try:
        return f"{title_of(tag)} {number}"
    except KeyError:
        return number


_Flaw = tuple[IodProblemKind, str]


def _is_required(demand: AttributeRequirement, facts: ConditionEvaluator) -> bool:
    attribute = demand.attribute
    return bool(facts.holds(attribute.required) and facts.holds(attribute.included))


def _cited(demand: AttributeRequirement) -> str:
    type = demand.attribute.type
    met = ", and its condition is met" if type.endswith("C") else ""
    return f"It is Type {type} in the {demand.module}{met}."


def _absence(demands: tuple[AttributeRequirement, ...], facts: ConditionEvaluator) -> _Flaw | None:
    strictest = None
    for demand in demands:
        if _is_required(demand, facts) and (
            not strictest or demand.attribute.type < strictest.attribute.type
        ):
            strictest = demand
    if not strictest:
        return None
    if strictest.attribute.type.startswith("1"):
        return IodProblemKind.TYPE1_MISSING, f"is missing. {_cited(strictest)}"
    return IodProblemKind.TYPE2_MISSING, f"is missing. {_cited(strictest)} It may be empty."


def _flaw(tag: int, demands: list[AttributeRequirement], facts: ConditionEvaluator) -> _Flaw | None:
    """The gravest. An attribute gets only that one."""
    for demand in demands:
        attribute = demand.attribute
        if (attribute.values or attribute.least) and (flaw := _value_flaw(tag, demand, facts)):
            return flaw
        if (attribute.counts or attribute.counted) and (flaw := _count_flaw(tag, demand, facts)):
            return flaw
    for demand in demands:
        if not _is_out_of_place(demand, facts):
            return None
    type, module = demands[0].attribute.type, demands[0].module
    text = f"is present. It is Type {type} in the {module}, and its condition is not met."
    return IodProblemKind.NOT_EXPECTED, text


def _emptiness(demands: list[AttributeRequirement], facts: ConditionEvaluator) -> _Flaw | None:
    valued = [demand for demand in demands if demand.attribute.type[0] == "1"]
    for demand in valued:
        if demand.attribute.type == "1" or _is_required(demand, facts):
            return IodProblemKind.TYPE1_EMPTY, f"is empty. {_cited(demand)}"
    if not valued:
        return None
    text = f"is empty. As Type 1C in the {valued[0].module} it has a value or is absent."
    return IodProblemKind.CONDITIONAL_EMPTY, text


def _is_out_of_place(demand: AttributeRequirement, facts: ConditionEvaluator) -> bool:
    attribute = demand.attribute
    return (
        attribute.required is not True
        and facts.holds(attribute.otherwise) is False
        and facts.holds(attribute.required) is False
    )


def _value_flaw(tag: int, demand: AttributeRequirement, facts: ConditionEvaluator) -> _Flaw | None:
    # Each answer is a key to the remembered verdict, so a value that may be anything is not asked.
    for number, when, allowed in demand.attribute.values:
        for value in (facts.holds(when) and facts.values(tag, number)) or ():
            if value and value not in allowed:
                which = f"Value {number}" if number else "value"
                text = f"has a {which} that the {demand.module} does not allow."
                return IodProblemKind.ENUMERATED_VALUE, f"{text} It allows {_listed(allowed)}."
    for when, least in demand.attribute.least:
        if facts.holds(when) and not any(facts.values(tag, least) or ()) and facts.values(tag, 1):
            return (
                IodProblemKind.COUNT,
                f"has no Value {least}, which the {demand.module} requires.",
            )
    return None


def _count_flaw(tag: int, demand: AttributeRequirement, facts: ConditionEvaluator) -> _Flaw | None:
    # Whether it may have no item is a matter of its Type.
    count = facts.ask(questions.item_count, tag)
    if not count:
        return None
    for when, least, most in demand.attribute.counts:
        if count < least and facts.holds(when):
            return IodProblemKind.COUNT, f"has too few items. The {demand.module} requires {least}."
        if most and count > most and facts.holds(when):
            return IodProblemKind.COUNT, f"has too many items. The {demand.module} allows {most}."
    counter = demand.attribute.counted
    if counter and (stated := facts.values(counter)) and stated != (str(count),):
        text = f"does not have as many items as {described(counter)} says."
        return IodProblemKind.COUNT, f"{text} See the {demand.module}."
    return None


def _listed(values: list[str]) -> str:
    if len(values) > _MAX_VALUES_SHOWN:
        return f"{', '.join(values[:_MAX_VALUES_SHOWN])} and {len(values) - _MAX_VALUES_SHOWN} more"
    return f"{', '.join(values[:-1])} or {values[-1]}" if len(values) > 1 else f"only {values[0]}"
