"""This module checks the list of tags of one item: their order, groups and private blocks.

The requirements are in PS3.5 7.1 and 7.8.
"""

import functools
import itertools
from collections.abc import Iterator

from orthanc_conformance.dicom.dictionary import ELEMENTS
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import UNDEFINED_LENGTH, is_private
from orthanc_conformance.rules.standard.elements.problem import ElementProblem

_FORBIDDEN_GROUPS = (0x0001, 0x0003, 0x0005, 0x0007, 0xFFFF)
_STANDARD_GROUPS = {tag >> 16 for tag in ELEMENTS} | {
    first + step for first in (0x5000, 0x6000, 0x7F00) for step in range(0, 0x100, 2)
}
_MAX_CACHED_TAGS = 400

TWICE = ElementProblem("encoding-order", "occurs twice, and readers differ on which one counts")
OUT_OF_ORDER = ElementProblem("encoding-order", "comes after an element with a higher tag")
DELIMITER = ElementProblem("encoding-length", "has a delimiter whose length is not zero")
_NO_CREATOR = ElementProblem(
    "encoding-tag", "is private, and no Private Creator reserves its block"
)
_NO_BLOCK = ElementProblem(
    "encoding-tag", "has an odd group, but a number that no private element may have"
)
_UNKNOWN_GROUP = ElementProblem("encoding-tag", "has an even group that the standard does not use")
_NOT_DATA = ElementProblem(
    "encoding-tag", "belongs to a command or the File Meta Information, not here"
)


def tag_problems(tags: tuple[int, ...]) -> list[tuple[int, ElementProblem]]:
    """Return each tag that has a problem, with the problem. `tags` is in the order of the file."""
    return _cached(tags) if len(tags) <= _MAX_CACHED_TAGS else _tag_problems(tags)


def _tag_problems(tags: tuple[int, ...]) -> list[tuple[int, ElementProblem]]:
    found = []
    if tags != tuple(sorted(tags)):
        found += [(tag, OUT_OF_ORDER) for last, tag in itertools.pairwise(tags) if tag < last]
    present = set(tags)
    # The 256 elements of a block share one Private Creator, so only the first element is checked.
    for tag in {tag >> 8: tag for tag in reversed(tags) if tag & 0xFFFF}.values():
        group, block = tag >> 16, tag >> 8 & 0xFF
        if not is_private(tag):
            if group in (0, 2) or group not in _STANDARD_GROUPS:
                found.append((tag, _NOT_DATA if group in (0, 2) else _UNKNOWN_GROUP))
        elif group in _FORBIDDEN_GROUPS or 0 < block < 0x10:
            found.append((tag, _NO_BLOCK))
        elif block and group << 16 | block not in present:
            found.append((tag, _NO_CREATOR))
        elif tag & 0xFFFF < 0x10:
            found += [(low, _NO_BLOCK) for low in range(tag, (tag | 0xF) + 1) if low in present]
    return sorted(found)


_cached = functools.lru_cache(maxsize=512)(_tag_problems)


def repeated_tags(item: Item) -> Iterator[int]:
    """Yield each tag that occurs again later in the item.

    The element index knows only the last element with each tag, so this function reads the headers
    again.
    """
    index, position = item.index, item.start
    while position < item.end:
        tag, _, value, length = item.syntax.header(index.data, position)
        if item.elements.get(tag) != position:
            yield tag
        if length != UNDEFINED_LENGTH:
            position = value + length
        else:
            position = index.delimited.get(position, item.end)
