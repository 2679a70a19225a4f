"""All that the rules ask about an attribute. A verdict goes by the answers and nothing else."""

import functools
import struct
from collections.abc import Callable, Hashable
from typing import Any

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS, name_of, vr_of

NUMBER_VRS = frozenset({"DS", "FD", "FL", "IS", "SL", "SS", "SV", "UL", "US", "UV"})

# Answers are remembered, so their size must not follow the object's.
_MAX_VALUES = 32
_MAX_CHARACTERS = 72
_CODE_VALUE = TAGS["CodeValue"]

Reading = Callable[[Item, int, Any], Hashable]
# How to read, the tag, an operand, and whether the attribute is to be looked for around the item.
# The answer is None where the object does not tell. A plain tuple, since there are so many.
Question = tuple[Reading, int, Hashable, bool]


def empty_among(item: Item, _: int, tags: tuple[int, ...]) -> tuple[int, ...]:
    return item.empty_among(tags)


def is_present(item: Item, tag: int, _: int) -> bool:
    return tag in item.elements


def is_filled(item: Item, tag: int, _: int) -> bool:
    return bool(item.sequences.get(tag)) or (tag in item.elements and not item.is_empty(tag))


def is_first(item: Item, *_: int) -> bool:
    return item.number == 0


def is_filled_within(item: Item, tag: int, inner: int) -> bool:
    return any(is_filled(each, inner, 0) for each in item.items(tag))


def transfer_syntax(item: Item, *_: int) -> str:
    return item.index.transfer_syntax if isinstance(item.index, ElementIndex) else ""


def item_count(item: Item, tag: int, _: int) -> int | None:
    """None if it was not read as a sequence."""
    items = item.sequences.get(tag)
    return None if items is None else len(items)


def code_values(item: Item, tag: int, _: int) -> tuple[str, ...]:
    return _bounded([each.text(_CODE_VALUE) for each in item.items(tag)[:_MAX_VALUES]], 0)


@functools.cache
def values_reading(tag: int) -> Reading:
    """It gives the value with the operand's number, or with 0 all of them."""
    vr = vr_of(tag)
    return _numbers if vr in NUMBER_VRS else _tags if vr == "AT" else _strings


@functools.lru_cache(maxsize=256)
def spelled_number(number: float) -> str:
    return f"{number + 0:.15g}"  # The sum makes -0 plain 0.


def _strings(item: Item, tag: int, number: int) -> tuple[str, ...]:
    text = item.text(tag)
    if number <= 1 and len(text) <= _MAX_CHARACTERS and "\\" not in text:
        return (text,) if text else ()
    return _bounded(item.values(tag), number)


def _numbers(item: Item, tag: int, number: int) -> tuple[str, ...] | None:
    numbers = item.numbers(tag)[:_MAX_VALUES]
    if number <= len(numbers) == 1:  # As most are.
        return (spelled_number(numbers[0]),)
    if not numbers and is_filled(item, tag, 0):
        return None
    return _bounded([spelled_number(each) for each in numbers], number)


def _tags(item: Item, tag: int, number: int) -> tuple[str, ...] | None:
    raw = item.raw(tag)[: 4 * _MAX_VALUES]
    if len(raw) % 4:
        return None
    pairs = struct.iter_unpack(f"{item.syntax.order}HH", raw)
    return _bounded([name_of(group << 16 | element) for group, element in pairs], number)


def _bounded(values: list[str], number: int) -> tuple[str, ...]:
    chosen = values[number - 1 : number] if number else values[:_MAX_VALUES]
    return tuple([value[:_MAX_CHARACTERS] for value in chosen])
