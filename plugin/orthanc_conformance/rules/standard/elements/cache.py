"""Verdicts that were reached before. Devices repeat themselves, within an object and across."""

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
    """By the bytes that were judged. It starts afresh when it is full."""

    _size = 0

    def keep(self, key: bytes, value: T) -> T:
        """Nothing is kept for an empty key."""
        if key:
            self._size += len(key) + _BYTES_PER_ENTRY
            if self._size > _MAX_BYTES:
                self.clear()
                self._size = 0
            self[key] = value
        return value


@functools.cache
def verdicts(syntax: ElementSyntax) -> ElementVerdictCache[ElementProblems]:
    """`verdict` without a character set, by the element with its header."""
    return ElementVerdictCache()


@functools.cache
def sound_items(syntax: ElementSyntax) -> ElementVerdictCache[bool]:
    """The contents of items that have no flaw at any depth, under any character set."""
    return ElementVerdictCache()


class SeenDataSets:
    """Those with the same tags, as a device makes them."""

    def __init__(self, elements: int) -> None:
        self._has_come = False
        # The elements of the latest, with their headers. None for any not known to be sound.
        self.sound: Sequence[bytes | None] = [None] * elements

    def is_first(self) -> bool:
        """Ask once for each. Among unrelated objects, keeping the first would be in vain."""
        had_come, self._has_come = self._has_come, True
        return not had_come


@functools.lru_cache(maxsize=32)
def data_sets(syntax: ElementSyntax, tags: tuple[int, ...]) -> SeenDataSets:
    return SeenDataSets(len(tags))
