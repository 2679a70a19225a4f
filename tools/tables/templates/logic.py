"""This module builds conditions in the form that `rules/standard/template/conditions.py` reads."""

from typing import Any

Condition = Any  # A condition is JSON: a test, or a list that starts with its operator.
UNKNOWN: Condition = ["unknown"]


def has(value_type: str, *names: str, up: int = 0) -> Condition:
    """Return the test that a row's item, or the item `up` levels above it, has such a sibling."""
    return {"Up": up, "Type": value_type, "Names": list(names)}


def equals(name: str, *codes: str, up: int = 0) -> Condition:
    """Return the test that a sibling CODE item called `name` has one of `codes` as its value."""
    return has("CODE", name, up=up) | {"Codes": list(codes)}


def parent_is(*codes: str) -> Condition:
    """Return the test that the parent's value, or the root's title, is one of `codes`."""
    return {"Parent": list(codes)}


def all_of(*parts: Condition) -> Condition:
    """Return the condition that every part holds."""
    return ["all", *parts]


def any_of(*parts: Condition) -> Condition:
    """Return the condition that at least one part holds."""
    return ["any", *parts]


def none_of(*parts: Condition) -> Condition:
    """Return the condition that no part holds."""
    return ["none", *parts]
