"""This benchmark measures how much an audit slows stores, and how its time grows with size."""

import functools
import tempfile
import time
from pathlib import Path
from typing import Any

import requests

from tools.bench.measuring import in_turn, orthanc, ratios, send_copies, spread
from tools.objects import image
from tools.runtime.server import Server

INSTANCES = 5000
IMAGES = 160
ROUNDS = 11
AUDIT_ROUNDS = 3


def run(instances: int = INSTANCES, rounds: int = ROUNDS) -> None:
    """Audit two archives of different sizes, and then send images during an audit."""
    print(f"Audit of {instances:,} generated 512x512 CT images")
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        file = root / "image"
        numbers = {"StudyID": "1", "SeriesNumber": 1, "InstanceNumber": 1}  # For storescu to vary.
        file.write_bytes(image(numbers, size=512))
        with orthanc(root / "a", stock=False) as large, orthanc(root / "b", stock=False) as small:
            send_copies(small, file, instances // 10)
            send_copies(large, file, instances)
            _compare_sizes(small, large, instances)
            _compare_stores(large, file, rounds)


def _compare_sizes(small: Server, large: Server, instances: int) -> None:
    sides = {"small": functools.partial(_audit, small), "large": functools.partial(_audit, large)}
    seconds = in_turn(sides, AUDIT_ROUNDS)
    rate = spread([instances / each for each in seconds["large"]], 0)
    print(f"  On an idle Orthanc, the audit checks {rate} a second")
    print(
        f"  Ten times the archive takes {ratios(seconds['large'], seconds['small'])} times as long"
    )


def _compare_stores(server: Server, file: Path, rounds: int) -> None:
    send = functools.partial(send_copies, server, file, IMAGES)

    def send_during_audit() -> None:
        _call(server, "POST")
        send()
        _call(server, "POST", "/cancel")  # Raises if the audit ended before the stores.

    # A cancelled audit goes on for up to a second, which must not slow the other side.
    seconds: dict[str, list[float]] = {"alone": [], "audited": []}
    for _ in range(rounds):
        for side, work in ("alone", send), ("audited", send_during_audit):
            time.sleep(1.5)
            started = time.perf_counter()
            work()
            seconds[side].append(time.perf_counter() - started)
    rate = spread([IMAGES / each for each in seconds["alone"]], 0)
    print(f"  With no audit, Orthanc stores {rate} images a second")
    print(f"  During an audit, {ratios(seconds['alone'], seconds['audited'])} of that rate")


def _audit(server: Server) -> None:
    progress = _call(server, "POST")
    while progress["State"] == "Running":
        time.sleep(0.05)
        progress = _call(server, "GET")
    if progress["State"] != "Finished":
        raise RuntimeError(f"The audit did not finish: {progress}")


def _call(server: Server, method: str, action: str = "") -> Any:
    with requests.Session() as session:
        session.trust_env = False
        response = session.request(method, f"{server.url}/conformance/audit{action}", timeout=120)
    response.raise_for_status()
    return response.json()
