"""This benchmark measures how long the inspection of one object delays other stores.

It uses objects near each limit, objects beyond each limit, and real objects.
"""

import functools
import time
from collections.abc import Callable

from orthanc_conformance.config import read_config
from orthanc_conformance.dicom.file import MAX_INFLATED_BYTES
from orthanc_conformance.dicom.scan import MAX_DEPTH, MAX_ELEMENTS, MAX_ITEMS
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.rules.input import LIMIT
from tools import oversized
from tools.bench.measuring import in_turn, real_files, spread

ROUNDS = 3
LIMITS: dict[str, tuple[Callable[[int], bytes], int]] = {
    "nesting": (oversized.nested, MAX_DEPTH),
    "items": (oversized.many_items, MAX_ITEMS),
    "elements": (oversized.many_elements, MAX_ELEMENTS),
    "fragments": (oversized.many_fragments, MAX_ELEMENTS),
    "inflated size": (oversized.inflating, MAX_INFLATED_BYTES),
}


def run(rounds: int = ROUNDS) -> None:
    """Time the inspection of each kind of object, without Orthanc."""
    print("Seconds that other stores wait: for nine tenths of a limit, and for twice the limit")
    _, policy = read_config({})
    for name, (make, limit) in LIMITS.items():
        sides = {
            "within": functools.partial(_inspect, make(limit * 9 // 10), policy, refused=False),
            "past": functools.partial(_inspect, make(limit * 2), policy, refused=True),
        }
        within, past = map(spread, in_turn(sides, rounds).values())
        print(f"  {name:14} {within} to check, {past} to refuse", flush=True)
    waits = []
    for path in real_files():
        data, started = path.read_bytes(), time.perf_counter()
        size = inspect(data, policy, coerce=False).index_size
        waits.append((time.perf_counter() - started, size))
    if waits:
        seconds, size = max(waits)
        print(f"  The slowest of {len(waits)} real objects: {seconds:.3f}, for {size:,} elements")


def _inspect(data: bytes, policy: Policy, *, refused: bool) -> None:
    rules = [finding.rule for finding in inspect(data, policy, coerce=False).findings]
    if (LIMIT.id in rules) != refused:
        raise RuntimeError(f"Unexpected findings: {rules}")
