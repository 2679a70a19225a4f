"""This module reads and evaluates the conditions of template rows.

The result of a condition is True, False, or None if the report does not give enough information.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from orthanc_conformance.rules.content_tree import ContentItemSignature

ANYWHERE = -1


class HasSibling(NamedTuple):
    """A `HasSibling` tests whether a certain content item is among the siblings of a row.

    With `up` above 0, it looks that many levels higher. With `ANYWHERE`, it looks in the whole
    report.
    """

    up: int
    value_type: str  # This is "REFERENCE" for a by-reference item.
    names: frozenset[str]  # If this is empty, the item may have any concept name.
    codes: frozenset[str]  # If this is empty, the item may have any value.
    other_codes: bool  # If this is true, the value must not be one of `codes`.

    def among(self, signatures: Iterable[ContentItemSignature]) -> bool | None:
        """Return whether one of these content items passes the test, or None if that is unknown."""
        if not self.names:
            return any(self.value_type == _kind(signature) for signature in signatures)
        named = [
            signature
            for signature in signatures
            if signature.name in self.names and not signature.by_reference
        ]
        if self.codes:
            found = [(s.code in self.codes) != self.other_codes if s.code else None for s in named]
        else:
            found = [signature.value_type == self.value_type or None for signature in named]
        # The value of an absent item is unknown. The item's own row reports that it is absent.
        return _any(found) if found or not self.codes else None


class ParentHasCode(NamedTuple):
    """A `ParentHasCode` tests whether the value of the parent item is one of `codes`.

    If the parent is a container, its concept name is tested.
    """

    codes: frozenset[str]


class NumberExceeds(NamedTuple):
    """A `NumberExceeds` tests whether the first of two named siblings has the greater number."""

    names: tuple[str, str]


RowTest = HasSibling | ParentHasCode | NumberExceeds


class _Combination(NamedTuple):
    """A `_Combination` joins several conditions with a logical operator."""

    operator: str  # The operator is "all", "any", "none" or "unknown".
    parts: tuple["RowCondition", ...]


RowCondition = RowTest | _Combination


def read(form: Any) -> RowCondition:
    """Build a condition from its JSON form in a template table."""
    if isinstance(form, list):
        return _Combination(form[0], tuple(map(read, form[1:])))
    if "Parent" in form:
        return ParentHasCode(frozenset(form["Parent"]))
    if "Exceeds" in form:
        return NumberExceeds(tuple(form["Exceeds"]))
    codes = frozenset(form.get("Codes") or form.get("Except", ()))
    return HasSibling(form["Up"], form["Type"], frozenset(form["Names"]), codes, "Except" in form)


def tests(condition: RowCondition) -> Iterator[RowTest]:
    """Yield every single test that the condition contains."""
    if isinstance(condition, _Combination):
        for part in condition.parts:
            yield from tests(part)
    else:
        yield condition


def holds(condition: RowCondition, answer: Callable[[RowTest], bool | None]) -> bool | None:
    """Evaluate the condition. `answer` gives the result of each single test."""
    if not isinstance(condition, _Combination):
        return answer(condition)
    values = [holds(part, answer) for part in condition.parts]
    match condition.operator:
        case "any":
            return _any(values)
        case "none":
            return _not(_any(values))
        case "all":
            return _not(_any([_not(value) for value in values]))
    return None


def _any(values: list[bool | None]) -> bool | None:
    return True if True in values else None if None in values else False


def _not(value: bool | None) -> bool | None:
    return None if value is None else not value


def _kind(signature: ContentItemSignature) -> str:
    return "REFERENCE" if signature.by_reference else signature.value_type
