"""This module has all the questions that the `iod` rules ask about the attributes of an item.

An item check reads values only through these functions, so its result can be cached by their
answers. Each function takes an item, a tag and an operand, and ignores what it does not need.
"""

import functools
import struct
from collections.abc import Callable, Hashable
from typing import Any

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS, name_of, vr_of

NUMBER_VRS = frozenset({"DS", "FD", "FL", "IS", "SL", "SS", "SV", "UL", "US", "UV"})

# Answers are cached, so their size must be limited however large the object is.
_MAX_VALUES = 32
_MAX_CHARACTERS = 72
_CODE_VALUE = TAGS["CodeValue"]

AttributeReader = Callable[[Item, int, Any], Hashable]
# A question has a reader, a tag, an operand, and whether to look for the attribute outside the
# item. The answer is None if the object does not tell. A question is a plain tuple for speed,
# because very many are created.
Question = tuple[AttributeReader, int, Hashable, bool]


def empty_among(item: Item, _: int, tags: tuple[int, ...]) -> tuple[int, ...]:
    """Return those of `tags` whose attributes are empty. All must be present in the item."""
    return item.empty_among(tags)


def is_present(item: Item, tag: int, _: int) -> bool:
    return tag in item.elements


def is_filled(item: Item, tag: int, _: int) -> bool:
    """Return whether the attribute is present and has a value or an item."""
    return bool(item.sequences.get(tag)) or (tag in item.elements and not item.is_empty(tag))


def is_first(item: Item, *_: int) -> bool:
    """Return whether the item is the first of its sequence."""
    return item.number == 0


def is_filled_within(item: Item, tag: int, inner: int) -> bool:
    """Return whether an item of the sequence `tag` has a value for the attribute `inner`."""
    return any(is_filled(each, inner, 0) for each in item.items(tag))


def transfer_syntax(item: Item, *_: int) -> str:
    """Return the object's transfer syntax UID, or an empty string if it is not known."""
    return item.index.transfer_syntax if isinstance(item.index, ElementIndex) else ""


def item_count(item: Item, tag: int, _: int) -> int | None:
    """Return the number of items, or None if the attribute was not read as a sequence."""
    items = item.sequences.get(tag)
    return None if items is None else len(items)


def code_values(item: Item, tag: int, _: int) -> tuple[str, ...]:
    """Return the Code Values of the items of the sequence `tag`."""
    return _bounded([each.text(_CODE_VALUE) for each in item.items(tag)[:_MAX_VALUES]], 0)


@functools.cache
def values_reader(tag: int) -> AttributeReader:
    """Return the function that reads the values of this attribute as strings.

    That function returns the value whose number is the operand, or all values if the operand is 0.
    """
    vr = vr_of(tag)
    return _numbers if vr in NUMBER_VRS else _tags if vr == "AT" else _strings


def spelled_number(number: float) -> str:
    """Return the number as text, in the form that the IOD tables use for numeric values."""
    return f"{number + 0:.15g}"  # Adding 0 turns -0 into 0.


def _strings(item: Item, tag: int, number: int) -> tuple[str, ...]:
    text = item.text(tag)
    if number <= 1 and len(text) <= _MAX_CHARACTERS and "\\" not in text:
        return (text,) if text else ()
    return _bounded(item.values(tag), number)


def _numbers(item: Item, tag: int, number: int) -> tuple[str, ...] | None:
    numbers = item.numbers(tag)[:_MAX_VALUES]
    if number <= len(numbers) == 1:  # Most attributes have a single value.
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
    """Return the value with this number (0 means all values), cut to a size that may be cached."""
    chosen = values[number - 1 : number] if number else values[:_MAX_VALUES]
    return tuple([value[:_MAX_CHARACTERS] for value in chosen])
