"""This module evaluates the conditions of the IOD tables.

The result is True, False, or None if the object does not give enough information. A condition is
one of these three values, or a list of an operator and its operands. KEY names an attribute.

    and, or, not              These operators combine other conditions.
    has KEY                   The attribute is present.
    filled KEY                The attribute is present and has a value.
    anywhere KEY              The attribute has a value at some depth of the object.
    within KEY INNER          An item of the sequence has a value for the attribute INNER.
    is KEY NUMBER VALUES      The value with this number (0 means any value) is one of VALUES.
    syntax UIDS               The transfer syntax is one of UIDS.
    > KEY LIMIT               The first value of the attribute is greater than LIMIT.
    code KEY CODE_VALUES      An item of the sequence has one of these Code Values.
    root                      The item is the top-level data set.
    first                     The item is the first of its sequence.
"""

from collections.abc import Hashable
from typing import Any

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.standard.iod import questions
from orthanc_conformance.rules.standard.iod.outer_attributes import (
    OuterAttributeLookup,
    is_anywhere,
)
from orthanc_conformance.rules.standard.iod.questions import AttributeReader, Question
from orthanc_conformance.rules.standard.iod.requirements import ItemRequirements
from orthanc_conformance.rules.standard.iod.tables import IodCondition, tag_of

Truth = bool | None


class ConditionEvaluator:
    """A `ConditionEvaluator` evaluates conditions and reads attributes for one item.

    The item check reads the item only through this class. `asked` records each question and its
    answer in order, so that the result can be cached.
    """

    def __init__(
        self, item: Item, requirements: ItemRequirements, outer_lookup: OuterAttributeLookup
    ) -> None:
        self._item, self._requirements, self._outer_lookup = item, requirements, outer_lookup
        self.tags = item.elements.keys()
        self.asked: dict[Question, Hashable] = {}
        self._values: dict[tuple[int, int], tuple[str, ...] | None] = {}

    def ask(self, read: AttributeReader, tag: int, operand: int = 0) -> Any:
        """Apply `read` to an attribute, and record the question.

        If the item neither has the attribute nor is defined to have it, look outside the item.
        """
        outside = tag not in self.tags and tag not in self._requirements.by_tag
        return self._answer((read, tag, operand, outside))

    def empty_among(self, tags: set[int]) -> Any:
        """Return those of the given tags whose attributes are empty. All must be present."""
        return self._answer((questions.empty_among, 0, tuple(sorted(tags)), False))

    def values(self, tag: int, number: int = 0) -> tuple[str, ...] | None:
        """Return the attribute's value with this number, or all its values if `number` is 0.

        Return None if the values are unknown.
        """
        if (tag, number) in self._values:
            return self._values[tag, number]
        values: tuple[str, ...] | None = ()
        if not self._is_own_and_absent(tag):
            values = self.ask(questions.values_reader(tag), tag, number)
        # A missing Type 1 value is reported by itself, and must not decide a condition.
        if (
            values == ()
            and tag in self._requirements.type1
            and not self.ask(questions.is_filled, tag)
        ):
            values = None
        self._values[tag, number] = values
        return values

    def holds(self, condition: IodCondition) -> Truth:
        """Return whether the condition is met, or None if the object does not tell."""
        truth: Truth = condition
        if type(condition) is list:
            truth = _OPERATORS[condition[0]](self, condition)
        return truth

    def _is_own_and_absent(self, tag: int) -> bool:
        """Return whether the item's requirements define the attribute, but the item lacks it."""
        return tag not in self.tags and tag in self._requirements.by_tag

    def _answer(self, question: Question) -> Any:
        if question in self.asked:
            return self.asked[question]
        given = self.asked[question] = answer(question, self._item, self._outer_lookup)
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
        if tag in self._requirements.by_tag:
            return None if tag in self._requirements.type1 else False
        return self.ask(questions.is_present, tag)

    def _filled(self, condition: IodCondition) -> Any:
        tag = tag_of(condition[1])
        filled = not self._is_own_and_absent(tag) and self.ask(questions.is_filled, tag)
        return None if not filled and tag in self._requirements.type1 else filled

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
        return not self._requirements.sequence

    def _first(self, _: IodCondition) -> Any:
        return self._answer((questions.is_first, 0, 0, True))


def _any_of(values: tuple[str, ...] | None, wanted: list[str]) -> Truth:
    if values is None:
        return None
    return values[0] in wanted if len(values) == 1 else any(map(wanted.__contains__, values))


def answer(question: Question, item: Item, outer_lookup: OuterAttributeLookup) -> Hashable:
    """Answer a question from the item, or from outside the item if the question says so."""
    read, tag, operand, outside = question
    return outer_lookup.answer(question, item) if outside and tag else read(item, tag, operand)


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
