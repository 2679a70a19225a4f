"""Learns which values change among objects that are alike, and so are worth cutting out.

It only guides that choice, so hashes will do. It must be quick, for it is in vain whenever no
second such object comes.
"""

import itertools
from collections.abc import Set
from typing import TypeVar

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import TAGS

T = TypeVar("T")

_PIXELS = TAGS["PixelData"]
_MAX_SHAPES = 64
_MAX_STEADY_BYTES = 4096  # A longer element is taken to change, without a look.


class VariableTagLearner:
    """A shape is an object's tags, its sequences, and the values that are `fixed`."""

    def __init__(self) -> None:
        # For each element its hash, or None once that has changed.
        self._steady: dict[int, list[int | None]] = {}

    def changing(self, index: ElementIndex, fixed: Set[int]) -> set[int] | None:
        """The tags whose values have differed so far. None for the first object of its shape."""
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
    latest.pop(key, None)
    latest[key] = value
    if len(latest) > most:
        del latest[next(iter(latest))]
