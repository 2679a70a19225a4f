"""Decides conditions, with three values: what the object does not tell is None.

A condition is True, False, None, or a list of an operator and its operands:

    and, or, not              of other conditions
    has, filled KEY           present; present with a value
    anywhere KEY              with a value, at any depth of the object
    within KEY INNER          an item of the sequence has a value for INNER
    is KEY NUMBER VALUES      that value, or with 0 any, is one of these
    syntax UIDS               the transfer syntax is one of these
    > KEY LIMIT
    code KEY CODE_VALUES      an item of the sequence has one of these
    root, first               the item is the data set; the first of its sequence
"""

from collections.abc import Hashable
from typing import Any

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.standard.iod import questions
from orthanc_conformance.rules.standard.iod.layout import ItemRequirements
from orthanc_conformance.rules.standard.iod.outer_attributes import (
    OuterAttributeLookup,
    is_anywhere,
)
from orthanc_conformance.rules.standard.iod.questions import Question, Reading
from orthanc_conformance.rules.standard.iod.tables import IodCondition, tag_of

Truth = bool | None


class ConditionEvaluator:
    """The only way from a verdict to its item. It notes what was asked, in order."""

    def __init__(
        self, item: Item, layout: ItemRequirements, surroundings: OuterAttributeLookup
    ) -> None:
        self._item, self._layout, self._surroundings = item, layout, surroundings
        self.tags = item.elements.keys()
        self.asked: dict[Question, Hashable] = {}
        self._values: dict[tuple[int, int], tuple[str, ...] | None] = {}

    def ask(self, read: Reading, tag: int, operand: int = 0) -> Any:
        outside = tag not in self.tags and tag not in self._layout.demands
        return self._answer((read, tag, operand, outside))

    def empty_among(self, tags: set[int]) -> Any:
        return self._answer((questions.empty_among, 0, tuple(sorted(tags)), False))

    def values(self, tag: int, number: int = 0) -> tuple[str, ...] | None:
        if (tag, number) in self._values:
            return self._values[tag, number]
        values: tuple[str, ...] | None = ()
        if not self._is_own_and_absent(tag):
            values = self.ask(questions.values_reading(tag), tag, number)
        # A value that should be there and is not is a fault of its own, and decides nothing.
        if values == () and tag in self._layout.type1 and not self.ask(questions.is_filled, tag):
            values = None
        self._values[tag, number] = values
        return values

    def holds(self, condition: IodCondition) -> Truth:
        truth: Truth = condition
        if type(condition) is list:
            truth = _OPERATORS[condition[0]](self, condition)
        return truth

    def _is_own_and_absent(self, tag: int) -> bool:
        return tag not in self.tags and tag in self._layout.demands

    def _answer(self, question: Question) -> Any:
        if question in self.asked:
            return self.asked[question]
        given = self.asked[question] = answer(question, self._item, self._surroundings)
        return given

    def _joined(self, condition: IodCondition) -> Truth:
        decisive = condition[0] == "or"
        result: Truth = not decisive
        for operand in condition[1:]:
            truth = self.holds(operand)
            if truth is decisive:
                return decisive
            if truth is None:
                result = None
        return result

    def _not(self, condition: IodCondition) -> Truth:
        truth = self.holds(condition[1])
        return None if truth is None else not truth

    def _has(self, condition: IodCondition) -> Any:
        tag = tag_of(condition[1])
        if tag in self.tags:
            return True
        if tag in self._layout.demands:
            return None if tag in self._layout.type1 else False
        return self.ask(questions.is_present, tag)

    def _filled(self, condition: IodCondition) -> Any:
        tag = tag_of(condition[1])
        filled = not self._is_own_and_absent(tag) and self.ask(questions.is_filled, tag)
        return None if not filled and tag in self._layout.type1 else filled

    def _anywhere(self, condition: IodCondition) -> Any:
        return self._answer((is_anywhere, tag_of(condition[1]), 0, True))

    def _within(self, condition: IodCondition) -> Any:
        _, key, inner = condition
        return self.ask(questions.is_filled_within, tag_of(key), tag_of(inner))

    def _is(self, condition: IodCondition) -> Truth:
        _, key, number, wanted = condition
        return _any_of(self.values(tag_of(key), number), wanted)

    def _syntax(self, condition: IodCondition) -> Truth:
        uid = self._answer((questions.transfer_syntax, 0, 0, False))
        return uid in condition[1] if uid else None

    def _above(self, condition: IodCondition) -> Truth:
        _, key, limit = condition
        values = self.values(tag_of(key), 1)
        return None if values is None else any(float(value) > limit for value in values)

    def _code(self, condition: IodCondition) -> Truth:
        _, key, wanted = condition
        return _any_of(self.ask(questions.code_values, tag_of(key)), wanted)

    def _root(self, _: IodCondition) -> Truth:
        return not self._layout.sequence

    def _first(self, _: IodCondition) -> Any:
        return self._answer((questions.is_first, 0, 0, True))


def _any_of(values: tuple[str, ...] | None, wanted: list[str]) -> Truth:
    if values is None:
        return None
    return values[0] in wanted if len(values) == 1 else any(map(wanted.__contains__, values))


def answer(question: Question, item: Item, surroundings: OuterAttributeLookup) -> Hashable:
    read, tag, operand, outside = question
    return surroundings.answer(question, item) if outside and tag else read(item, tag, operand)


_OPERATORS: dict[str, Any] = {
    "and": ConditionEvaluator._joined,
    "or": ConditionEvaluator._joined,
    "not": ConditionEvaluator._not,
    "has": ConditionEvaluator._has,
    "filled": ConditionEvaluator._filled,
    "anywhere": ConditionEvaluator._anywhere,
    "within": ConditionEvaluator._within,
    "is": ConditionEvaluator._is,
    "syntax": ConditionEvaluator._syntax,
    ">": ConditionEvaluator._above,
    "code": ConditionEvaluator._code,
    "root": ConditionEvaluator._root,
    "first": ConditionEvaluator._first,
}
