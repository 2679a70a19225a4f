"""What an audit of the archive costs incoming images, and how its time grows."""

import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import requests

from tools.objects import image
from tools.runtime.server import Server, example_configuration, merged

INSTANCES = 5000
STORES = 300
ROUNDS = 7
STUDY_SIZE = 50


def run(instances: int = INSTANCES, stores: int = STORES, rounds: int = ROUNDS) -> None:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        changes = {"Conformance": {"Worklist": None, "Hl7": None, "Mpps": None}}
        configuration = merged(example_configuration(root, free_ports=True), changes)
        with Server(root, configuration, plugins=["python"], env={"TCP_NODELAY": "1"}) as server:
            _fill(server, range(instances // 10))
            small = _audit_seconds(server)
            _fill(server, range(instances // 10, instances))
            large = _audit_seconds(server)

            rates: dict[bool, list[float]] = {False: [], True: []}
            for number in range(rounds):
                for auditing in (False, True) if number % 2 else (True, False):
                    rates[auditing].append(_store_rate(server, root / "batch", stores, auditing))

    print(f"Audit: C-STORE of {stores} 512x512 CT images into {instances:,} instances")
    for auditing, each in rates.items():
        print(
            f"  {'during an audit' if auditing else 'with no audit':16}"
            f" {statistics.median(each):5.0f} a second ({min(each):.0f} to {max(each):.0f})"
        )
    ratio = statistics.median(rates[True]) / statistics.median(rates[False])
    print(f"  Stores keep {ratio:.2f} of their rate")
    print(
        f"  On a quiet Orthanc it checks {instances / large:.0f} instances a second,"
        f" and ten times the archive takes {large / small:.1f} times as long"
    )


def _call(server: Server, method: str, route: str, body: bytes = b"") -> Any:
    with requests.Session() as session:
        session.trust_env = False
        response = session.request(method, server.url + route, data=body, timeout=120)
    response.raise_for_status()
    return response.json()


def _slice(study: int) -> bytes:
    uids = {"StudyInstanceUID": f"2.25.{study}", "SeriesInstanceUID": f"2.25.{study}.1"}
    return image(uids, size=512)


def _fill(server: Server, numbers: range) -> None:
    for number in numbers:
        _call(server, "POST", "/instances", _slice(1 + number // STUDY_SIZE))


def _audit_seconds(server: Server) -> float:
    time.sleep(3)  # Until the audit takes Orthanc for quiet.
    started = time.perf_counter()
    _call(server, "POST", "/conformance/audit")
    while (progress := _call(server, "GET", "/conformance/audit"))["State"] == "Running":
        time.sleep(0.1)
    if progress["State"] != "Finished":
        raise RuntimeError(f"The audit did not finish: {progress}")
    return time.perf_counter() - started


def _store_rate(server: Server, folder: Path, count: int, auditing: bool) -> float:
    folder.mkdir(exist_ok=True)
    for number in range(count):
        (folder / f"{number}.dcm").write_bytes(_slice(0))
    if auditing:
        _call(server, "POST", "/conformance/audit")
    command = ["storescu", "+sd", "-aec", server.aet, "127.0.0.1", str(server.dicom_port)]
    started = time.perf_counter()
    subprocess.run([*command, folder], check=True, env=os.environ | {"TCP_NODELAY": "1"})
    seconds = time.perf_counter() - started
    if auditing:
        _call(server, "POST", "/conformance/audit/cancel")  # Fails if it ended before the stores.
    (study,) = _call(server, "POST", "/tools/lookup", b"2.25.0")
    _call(server, "DELETE", study["Path"])
    return count / seconds
