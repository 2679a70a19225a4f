"""The conditions of template rows. They have three values: None is "cannot be told"."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from orthanc_conformance.rules.content_tree import ContentItemSignature

ANYWHERE = -1


class HasSibling(NamedTuple):
    """Whether there is such an item among the row's siblings, or those `up` levels above."""

    up: int
    value_type: str  # REFERENCE for a by-reference item.
    names: frozenset[str]  # Any, if empty.
    codes: frozenset[str]  # Any, if empty.
    other_codes: bool  # Whether it asks for a value that is none of `codes`.

    def among(self, shapes: Iterable[ContentItemSignature]) -> bool | None:
        if not self.names:
            return any(self.value_type == _kind(shape) for shape in shapes)
        named = [shape for shape in shapes if shape.name in self.names and not shape.by_reference]
        if self.codes:
            found = [(s.code in self.codes) != self.other_codes if s.code else None for s in named]
        else:
            found = [shape.value_type == self.value_type or None for shape in named]
        # What an absent item's value would be, nobody knows. Its absence is its own row's fault.
        return _any(found) if found or not self.codes else None


class ParentHasCode(NamedTuple):
    """By its value, or a container by its name."""

    codes: frozenset[str]


class NumberExceeds(NamedTuple):
    """Whether one sibling's number is above another's."""

    names: tuple[str, str]


RowTest = HasSibling | ParentHasCode | NumberExceeds


class _Combination(NamedTuple):
    operator: str  # all, any, none or unknown
    parts: tuple["RowCondition", ...]


RowCondition = RowTest | _Combination


def read(form: Any) -> RowCondition:
    """From a table's JSON."""
    if isinstance(form, list):
        return _Combination(form[0], tuple(map(read, form[1:])))
    if "Parent" in form:
        return ParentHasCode(frozenset(form["Parent"]))
    if "Exceeds" in form:
        return NumberExceeds(tuple(form["Exceeds"]))
    codes = frozenset(form.get("Codes") or form.get("Except", ()))
    return HasSibling(form["Up"], form["Type"], frozenset(form["Names"]), codes, "Except" in form)


def tests(condition: RowCondition) -> Iterator[RowTest]:
    if isinstance(condition, _Combination):
        for part in condition.parts:
            yield from tests(part)
    else:
        yield condition


def holds(condition: RowCondition, answer: Callable[[RowTest], bool | None]) -> bool | None:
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


def _kind(shape: ContentItemSignature) -> str:
    return "REFERENCE" if shape.by_reference else shape.value_type
