"""This module starts the benchmarks' servers, times their work and formats the results."""

import os
import signal
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from tools.demo.narration import call
from tools.runtime.programs import dcmtk
from tools.runtime.server import Server, example_configuration, merged
from tools.runtime.steps import CHECKOUT

SAMPLES = CHECKOUT.parent / "shared/samples"
_SLICE_SECONDS = 0.25


def real_files() -> list[Path]:
    """Return the files in ../shared/samples and ../shared/corpus, or none if those are absent."""
    paths = [*SAMPLES.rglob("*"), *(SAMPLES.parent / "corpus").rglob("*")]
    return sorted(p for p in paths if p.is_file() and p.suffix not in (".md", ".txt"))


def orthanc(folder: Path, *, stock: bool) -> Server:
    """Return a server that is not started yet: stock Orthanc, or Orthanc with the plugin.

    The plugin has every rule and feature on, repairs what it can, and refuses errors.
    """
    policy = {"Conformance": {"Coerce": ["all"], "Reject": ["errors"], "Overrides": None}}
    changes = {"Conformance": None} if stock else policy
    configuration = merged(example_configuration(folder, free_ports=True), changes)
    plugins = [] if stock else ["python"]
    return Server(folder, configuration, plugins=plugins, env={"TCP_NODELAY": "1"})


def timed_orthanc(folder: Path) -> Server:
    """Return a server with the plugin, as `orthanc` does, for which `callback_seconds` works."""
    server = orthanc(folder, stock=False)
    server.configuration["PythonScript"] = str(Path(__file__).with_name("timed_plugin.py"))
    return server


def callback_seconds(server: Server) -> float:
    """Return the CPU time that the plugin's store callbacks have taken since the server started."""
    return float(call(server, "/callback-seconds"))


def in_turn(
    sides: Mapping[str, Callable[[], object]],
    rounds: int,
    between_rounds: Callable[[], object] = lambda: None,
    pause: float = 0,
) -> dict[str, list[float]]:
    """Run each side once per round, and return the seconds that each side took in each round.

    One more round comes first as a warm-up, and is not counted. The order of the sides rotates. The
    `pause` after each side keeps its background work from slowing the next side. `between_rounds`
    is called after each round.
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
        between_rounds()
    return {name: each[1:] for name, each in seconds.items()}


def in_time_slices(sides: Mapping[Server, Callable[[], object]]) -> dict[Server, float]:
    """Return the seconds that each server's work takes, when the servers run in short turns.

    While one server runs, the others are paused. Use this for work that lasts so long that the
    machine's speed would change from one side to the next.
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
    """Format the median of the values, with the lowest and the highest in brackets."""
    low, median, high = min(values), statistics.median(values), max(values)
    return f"{median:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def ratios(numerators: Sequence[float], denominators: Sequence[float]) -> str:
    """Format the ratios of two sides, taken round by round so that a slow period affects both."""
    return spread([a / b for a, b in zip(numerators, denominators, strict=True)])


def send_copies(server: Server, file: Path, count: int, associations: int = 1) -> None:
    """Send `count` copies of a file with new UIDs by C-STORE. Raise unless all are accepted."""
    send_files(server, [[file]] * associations, "+II", "--repeat", str(count // associations))


def send_files(server: Server, batches: Sequence[Sequence[Path]], *options: str) -> None:
    """Send all batches at the same time by C-STORE, each on its own association."""
    command = [dcmtk("storescu"), "-R", "--quiet", *options]
    command += ["-aec", server.aet, "127.0.0.1", str(server.dicom_port)]
    environment = os.environ | {"TCP_NODELAY": "1"}
    clients = [subprocess.Popen([*command, *batch], env=environment) for batch in batches]
    if any([client.wait() for client in clients]):  # noqa: C419 - wait for every one
        raise RuntimeError("storescu failed")


def megabytes(server: Server, field: str) -> float:
    """Return the server's memory in MB. The field `VmRSS` is in use now, and `VmHWM` is
    the peak.
    """
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1024
