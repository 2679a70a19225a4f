"""What the benchmarks share: the two servers, taking turns, and showing a spread."""

import os
import signal
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from tools.runtime.programs import dcmtk
from tools.runtime.server import Server, example_configuration, merged
from tools.runtime.steps import CHECKOUT

SAMPLES = CHECKOUT.parent / "shared/samples"
_SLICE_SECONDS = 0.25


def real_files() -> list[Path]:
    """All of ../shared/samples and ../shared/corpus. None where those are absent."""
    paths = [*SAMPLES.rglob("*"), *(SAMPLES.parent / "corpus").rglob("*")]
    return sorted(p for p in paths if p.is_file() and p.suffix not in (".md", ".txt"))


def orthanc(folder: Path, *, stock: bool) -> Server:
    """Ours has every rule and feature on, repairs what it can and refuses errors."""
    policy = {"Conformance": {"Coerce": ["all"], "Reject": ["errors"], "Overrides": None}}
    changes = {"Conformance": None} if stock else policy
    configuration = merged(example_configuration(folder, free_ports=True), changes)
    plugins = [] if stock else ["python"]
    return Server(folder, configuration, plugins=plugins, env={"TCP_NODELAY": "1"})


def in_turn(
    sides: Mapping[str, Callable[[], object]],
    rounds: int,
    tidy: Callable[[], object] = lambda: None,
    pause: float = 0,
) -> dict[str, list[float]]:
    """Seconds for each side and round, after one round to warm up. Each goes first in turn.

    The `pause` after each keeps the work that it has put off from slowing the next.
    """
    seconds: dict[str, list[float]] = {name: [] for name in sides}
    names = list(sides)
    for _ in range(rounds + 1):
        for name in names:
            started = time.perf_counter()
            sides[name]()
            seconds[name].append(time.perf_counter() - started)
            time.sleep(pause)
        names.append(names.pop(0))
        tidy()
    return {name: each[1:] for name, each in seconds.items()}


def in_slices(sides: Mapping[Server, Callable[[], object]]) -> dict[Server, float]:
    """Seconds for each server's work, while they take turns to run and the others are paused.

    For work that lasts so long that the machine's speed would change from one side to the next.
    """
    seconds = dict.fromkeys(sides, 0.0)
    with ThreadPoolExecutor(len(sides)) as pool:
        try:
            for server in sides:
                server.process.send_signal(signal.SIGSTOP)
            futures = {server: pool.submit(work) for server, work in sides.items()}
            while busy := [server for server, future in futures.items() if not future.done()]:
                for server in busy:
                    started = time.perf_counter()
                    server.process.send_signal(signal.SIGCONT)
                    wait([futures[server]], _SLICE_SECONDS)
                    server.process.send_signal(signal.SIGSTOP)
                    seconds[server] += time.perf_counter() - started
        finally:
            for server in sides:
                server.process.send_signal(signal.SIGCONT)
    for future in futures.values():
        future.result()
    return seconds


def spread(values: Sequence[float], digits: int = 2) -> str:
    low, median, high = min(values), statistics.median(values), max(values)
    return f"{median:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def ratios(numerators: Sequence[float], denominators: Sequence[float]) -> str:
    """Round by round, so that a slow spell of the machine affects both."""
    return spread([a / b for a, b in zip(numerators, denominators, strict=True)])


def send_copies(server: Server, file: Path, count: int, associations: int = 1) -> None:
    """C-STORE `count` copies with new UIDs. Raises unless all are accepted."""
    send_files(server, [[file]] * associations, "+II", "--repeat", str(count // associations))


def send_files(server: Server, batches: Sequence[Sequence[Path]], *options: str) -> None:
    """C-STORE each batch on an association of its own, all at once."""
    command = [dcmtk("storescu"), "-R", "--quiet", *options]
    command += ["-aec", server.aet, "127.0.0.1", str(server.dicom_port)]
    environment = os.environ | {"TCP_NODELAY": "1"}
    clients = [subprocess.Popen([*command, *batch], env=environment) for batch in batches]
    if any([client.wait() for client in clients]):  # noqa: C419 - wait for every one
        raise RuntimeError("storescu failed")


def megabytes(server: Server, field: str) -> float:
    """`VmRSS` is the memory in use, and `VmHWM` its peak."""
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1024
