"""This target checks that the inspection cache gives the same result as a full inspection."""

import contextlib
import random
from unittest import mock

from orthanc_conformance.dicom.errors import ValueTooLong
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.inspection_cache import InspectionCache
from tools.fuzz.files import indexed, mutate, seeds
from tools.fuzz.repair import POLICY

__all__ = ["check", "mutate", "seeds"]


@mock.patch("time.time", mock.Mock(return_value=1_800_000_000.0))
def check(data: bytes) -> None:
    """Inspect the object among others that differ from it in the same few values."""
    rng = random.Random(data)
    inspection_cache = InspectionCache(POLICY)
    for each in _series(data, rng):
        assert inspection_cache.inspect(each, coerce=True) == inspect(each, POLICY, coerce=True)


def _series(data: bytes, rng: random.Random) -> list[bytes]:
    series = [data]
    if index := indexed(data):
        with index, contextlib.suppress(ValueTooLong):
            root = index.root
            tags = rng.sample(list(root.elements), min(len(root.elements), 2))
            # Begin with values that the rules may treat alike, so that the cache gets an entry.
            for _ in range(3):
                edits = [root.set(tag, _other_digits(root.raw(tag), rng)) for tag in tags]
                series.append(splice(index, edits))
            for value in (b"12", b"", b"ABCD", b"1,5", rng.randbytes(6)):
                series.append(splice(index, [root.set(tag, value) for tag in tags]))
    damaged = bytearray(series[-1])
    if damaged:
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
    return [*series, data, bytes(damaged)]


def _other_digits(value: bytes, rng: random.Random) -> bytes:
    return value.translate(bytes.maketrans(b"123\1\2", bytes(rng.choices(b"0123456789", k=5))))
