"""This module learns which values change among similar objects, for the inspection cache.

The result only decides which values a header pattern leaves out, and cannot make a finding wrong.
It is therefore enough to compare hashes. The work must be quick, because it is wasted if no second
similar object comes.
"""

import itertools
from collections.abc import Set
from typing import TypeVar

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import TAGS

T = TypeVar("T")

_PIXELS = TAGS["PixelData"]
_MAX_SHAPES = 64
_MAX_STEADY_BYTES = 4096  # A longer element is assumed to change.


class VariableTagLearner:
    """This class compares objects of the same shape, and notes which of their values differ.

    The shape of an object is its tags, its sequences, and the values of the `fixed` tags.
    """

    def __init__(self) -> None:
        # For each element its hash, or None once that has changed.
        self._steady: dict[int, list[int | None]] = {}

    def changing(self, index: ElementIndex, fixed: Set[int]) -> set[int] | None:
        """Return the tags whose values have differed so far, or None for the first object of a
        shape.
        """
        data, root = index.data, index.root
        starts = {element.tag: element.start for element in index.file_meta} | root.elements
        spans = dict(zip(starts, itertools.pairwise([*starts.values(), root.end]), strict=True))
        kept = [
            data[a:b]
            for tag, (a, b) in spans.items()
            if tag in fixed or tag in root.sequences or (a in index.delimited and tag != _PIXELS)
        ]
        shape = hash((index.transfer_syntax, *spans, *kept))
        hashes = [
            hash(data[a:b]) if b - a <= _MAX_STEADY_BYTES else None for a, b in spans.values()
        ]
        if earlier := self._steady.get(shape):
            hashes = [h if h == e else None for h, e in zip(hashes, earlier, strict=True)]
        keep_latest(self._steady, shape, hashes, _MAX_SHAPES)
        if not earlier:
            return None
        return {tag for tag, steady in zip(spans, hashes, strict=True) if steady is None}


def keep_latest(latest: dict[int, T], key: int, value: T, most: int) -> None:
    """Put a value last in a dictionary, and drop the first entry if there are more than `most`."""
    latest.pop(key, None)
    latest[key] = value
    if len(latest) > most:
        del latest[next(iter(latest))]
