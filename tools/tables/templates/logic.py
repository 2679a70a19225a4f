"""Builds conditions in the form that `rules/standard/template/conditions.py` reads."""

from typing import Any

Condition = Any  # JSON: a test, or a list that starts with its operator.
UNKNOWN: Condition = ["unknown"]


def has(value_type: str, *names: str, up: int = 0) -> Condition:
    """A row's item has such a sibling, or the item `up` levels above it has."""
    return {"Up": up, "Type": value_type, "Names": list(names)}


def equals(name: str, *codes: str, up: int = 0) -> Condition:
    return has("CODE", name, up=up) | {"Codes": list(codes)}


def parent_is(*codes: str) -> Condition:
    """By its value, or the root by its title."""
    return {"Parent": list(codes)}


def all_of(*parts: Condition) -> Condition:
    return ["all", *parts]


def any_of(*parts: Condition) -> Condition:
    return ["any", *parts]


def none_of(*parts: Condition) -> Condition:
    return ["none", *parts]
