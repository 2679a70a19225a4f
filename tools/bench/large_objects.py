"""This benchmark measures how long one sender waits while another sends a large object."""

import functools
import io
import itertools
import os
import socket
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pydicom
from pydicom import uid
from pydicom.filereader import read_file_meta_info
from pynetdicom import AE

from tools.bench.measuring import orthanc, send_files, spread
from tools.demo.narration import call, instance_id
from tools.large_objects import dose_report, tomosynthesis
from tools.modality import associate
from tools.objects import image
from tools.runtime.server import Server, merged

ROUNDS = 3
BAR_SECONDS = 0.25
# The second sender pauses after each slice, as a scanner does. A stall can therefore seem shorter
# than it is, by this much at most.
_PAUSE_SECONDS = 0.02
_WARM_UP_SLICES = 3
# With these options, storescu converts the file to the transfer syntax if that is necessary.
_EXPLICIT_VR, _IMPLICIT_VR = "--propose-little", "--propose-implicit"


def run(rounds: int = ROUNDS) -> None:
    """Compare the second sender's longest wait with stock Orthanc, for each large object."""
    print(f"Seconds of a second sender's longest wait for a 512x512 CT image, {rounds} rounds")
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        with (
            orthanc(root / "stock", stock=True) as stock,
            orthanc(root / "strict", stock=False) as strict,
            _with_default_policy(root / "default") as default,
        ):
            report, volume = root / "report.dcm", root / "volume.dcm"
            # The first report that the plugin sees makes it load the templates.
            _write(report, dose_report(events=2))
            for server in (stock, strict, default):
                _store(server, report, _EXPLICIT_VR)

            def new_report() -> Path:
                return _write(report, dose_report())

            print(f"  A dose report of {new_report().stat().st_size / 1e6:.1f} MB")
            # Both cases share the stock side, because Orthanc itself needs seconds for a report.
            policies = {"with the default policy": default, "with repairs and refusals": strict}
            _compare(stock, policies, new_report, rounds)

            size = _write(volume, tomosynthesis()).stat().st_size
            for server in (stock, strict):
                _store(server, volume, _EXPLICIT_VR)
            os.sync()
            print(f"  A re-sent tomosynthesis of {size / 1e6:.0f} MB, with repairs and refusals")
            _compare(stock, {"with the same bytes": strict}, lambda: volume, rounds)
            _compare(stock, {"in implicit VR": strict}, lambda: volume, rounds, _IMPLICIT_VR)
            if call(strict, "/conformance/quarantine"):
                raise RuntimeError("The plugin took the re-sent object for a different object")


def _with_default_policy(folder: Path) -> Server:
    server = orthanc(folder, stock=False)
    no_policy = {"Conformance": {"Coerce": None, "Reject": None}}
    server.configuration = merged(server.configuration, no_policy)
    return server


def _write(file: Path, data: bytes) -> Path:
    file.write_bytes(data)
    return file


def _compare(
    stock: Server,
    cases: Mapping[str, Server],
    next_file: Callable[[], Path],
    rounds: int,
    syntax: str = _EXPLICIT_VR,
) -> None:
    """Send each round's file to every server, in alternating order, and print the waits."""
    waits: dict[Server, list[float]] = {server: [] for server in (stock, *cases.values())}
    for number in range(rounds):
        file = next_file()
        for server in reversed(waits) if number % 2 else waits:
            work = functools.partial(_store, server, file, syntax)
            waits[server].append(_longest_wait(server, work))
    for title, plugin in cases.items():
        more = [ours - theirs for ours, theirs in zip(waits[plugin], waits[stock], strict=True)]
        print(f"    {title:26} {spread(more)} more than stock; the bar is {BAR_SECONDS}")
        print(f"{'':31}stock {spread(waits[stock])}, plugin {spread(waits[plugin])}", flush=True)


def _store(server: Server, file: Path, syntax: str) -> None:
    """Send a file by C-STORE, and wait until the plugin's background work on it is over."""
    send_files(server, [[file]], syntax)
    instance = instance_id(server, read_file_meta_info(file).MediaStorageSOPInstanceUID)
    if instance is None:
        raise RuntimeError("The large object was not stored")
    if "Conformance" in server.configuration:
        call(server, f"/conformance/instances/{instance}")


def _longest_wait(server: Server, work: Callable[[], None]) -> float:
    """Send the slices of a series during `work`, and return the seconds of the slowest C-STORE."""
    data_set = pydicom.dcmread(io.BytesIO(image(size=512)))
    numbers = itertools.count(1000)  # The UIDs keep their length, as in most real series.
    entity = AE("PYNETDICOM")
    entity.add_requested_context(uid.CTImageStorage, uid.ExplicitVRLittleEndian)
    association: Any = associate(entity, server.dicom_port)

    def send_slice() -> float:
        data_set.SOPInstanceUID = f"{data_set.SeriesInstanceUID}.{next(numbers)}"
        started = time.perf_counter()
        if association.send_c_store(data_set).get("Status") != 0:
            raise RuntimeError("A slice was not stored")
        seconds = time.perf_counter() - started
        time.sleep(_PAUSE_SECONDS)
        return seconds

    try:
        association.dul.socket.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for _ in range(_WARM_UP_SLICES):
            send_slice()
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(work)
            longest = send_slice()
            while not future.done():
                longest = max(longest, send_slice())
        future.result()
        return longest
    finally:
        association.release()
