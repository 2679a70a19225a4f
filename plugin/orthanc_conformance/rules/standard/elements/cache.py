"""This module caches the results of element checks.

A device repeats the same elements within one object, and from one object to the next.
"""

import functools
from collections.abc import Sequence
from typing import TypeVar

from orthanc_conformance.dicom.syntax import ElementSyntax
from orthanc_conformance.rules.standard.elements.problem import ElementProblems

T = TypeVar("T")

MAX_KEY_BYTES = 256
_MAX_BYTES = 4 << 20
_BYTES_PER_ENTRY = 100


class ElementVerdictCache(dict[bytes, T]):
    """An `ElementVerdictCache` maps bytes that were checked to the result of the check.

    The cache is emptied when it is full.
    """

    _size = 0

    def keep(self, key: bytes, value: T) -> T:
        """Store `value` under `key` and return `value`. Store nothing if the key is empty."""
        if key:
            self._size += len(key) + _BYTES_PER_ENTRY
            if self._size > _MAX_BYTES:
                self.clear()
                self._size = 0
            self[key] = value
        return value


@functools.cache
def element_verdicts(syntax: ElementSyntax) -> ElementVerdictCache[ElementProblems]:
    """Return the cache of the results that `check_element` gives without a character set.

    The key is the encoded element, including its header.
    """
    return ElementVerdictCache()


@functools.cache
def valid_items(syntax: ElementSyntax) -> ElementVerdictCache[bool]:
    """Return the cache of valid items, whose key is the encoded content of the item.

    These items have no problem at any depth, whatever the character set is.
    """
    return ElementVerdictCache()


class SeenDataSets:
    """A `SeenDataSets` remembers the latest top-level data set that had a certain list of tags.

    One device usually makes many data sets with the same tags.
    """

    def __init__(self, elements: int) -> None:
        self._was_seen = False
        # These are the elements of the latest data set, with their headers. An entry is None if the
        # element is not known to be valid.
        self.valid_elements: Sequence[bytes | None] = [None] * elements

    def is_first(self) -> bool:
        """Return whether this is the first data set with these tags. Call it once per data set.

        The caller does not remember a first data set, because among unrelated objects that work
        would be wasted.
        """
        was_seen, self._was_seen = self._was_seen, True
        return not was_seen


@functools.lru_cache(maxsize=32)
def seen_data_sets(syntax: ElementSyntax, tags: tuple[int, ...]) -> SeenDataSets:
    """Return what is remembered about the data sets that have this syntax and these tags."""
    return SeenDataSets(len(tags))
