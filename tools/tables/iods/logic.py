"""This module builds conditions in the form that `rules/standard/iod/conditions.py` reads."""

import dataclasses
from typing import Any

from pydicom.datadict import DicomDictionary  # type: ignore[attr-defined]

# A condition is True, False, None if the object cannot decide it, or a list of an operator and its
# operands.
Condition = Any
UNKNOWN = None


@dataclasses.dataclass(frozen=True)
class Presence:
    """A `Presence` says when an attribute or module is required, and when else it is allowed."""

    required: Condition = UNKNOWN
    otherwise: Condition = False


def key_of(tag: int) -> str:
    """Return the tag's keyword, or the tag in hexadecimal if pydicom has none for exactly
    this tag.
    """
    entry = DicomDictionary.get(tag)
    return entry[4] if entry and entry[4] else f"{tag:08X}"


def all_of(*operands: Condition) -> Condition:
    """Return the simplified condition that every operand holds."""
    return _joined("and", False, operands)


def any_of(*operands: Condition) -> Condition:
    """Return the simplified condition that at least one operand holds."""
    return _joined("or", True, operands)


def _joined(operator: str, decisive: bool, operands: tuple[Condition, ...]) -> Condition:
    flat: list[Condition] = []
    for operand in operands:
        nested = isinstance(operand, list) and operand[0] == operator
        for each in operand[1:] if nested else [operand]:
            if each is decisive:
                return decisive
            if each is not (not decisive) and each not in flat:
                flat.append(each)
    return [operator, *flat] if len(flat) > 1 else flat[0] if flat else not decisive


def no(operand: Condition) -> Condition:
    """Return the negation of a condition. An unknown condition stays unknown."""
    if isinstance(operand, list):
        return operand[1] if operand[0] == "not" else ["not", operand]
    return UNKNOWN if operand is UNKNOWN else not operand


def has(*keys: str) -> Condition:
    """Return the condition that one of the attributes is present."""
    return any_of(*(["has", key] for key in keys))


def filled(*keys: str) -> Condition:
    """Return the condition that one of the attributes has a value."""
    return any_of(*(["filled", key] for key in keys))


def anywhere(*keys: str) -> Condition:
    """Return the condition that one of the attributes is present at any depth of the object."""
    return any_of(*(["anywhere", key] for key in keys))


def equals(key: str, *values: str, number: int = 0) -> Condition:
    """Return the condition that the attribute's value `number` is one of `values`.

    Values are counted from 1. The number 0 means any of the attribute's values.
    """
    return ["is", key, number, list(values)]


def differs(key: str, *values: str, number: int = 0) -> Condition:
    """Return the condition that the attribute has a value, which is none of `values`."""
    return all_of(filled(key), no(equals(key, *values, number=number)))


def above(key: str, limit: int) -> Condition:
    """Return the condition that the attribute's value is greater than `limit`."""
    return [">", key, limit]


def coded(key: str, *code_values: str) -> Condition:
    """Return the condition that a code sequence has one of the code values."""
    return ["code", key, list(code_values)]


def is_decided(condition: Condition) -> bool:
    """Return whether the object alone can decide every part of the condition."""
    if isinstance(condition, list) and condition[0] in ("and", "or", "not"):
        return all(map(is_decided, condition[1:]))
    return condition is not UNKNOWN
