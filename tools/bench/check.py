"""This benchmark compares the speed of the command `check` with dciodvfy, on one core."""

import collections
import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pydicom.uid import UID

from orthanc_conformance.dicom.index import ElementIndex
from tools.bench.measuring import SAMPLES, in_turn, ratios, real_files, spread
from tools.compare import dciodvfy
from tools.runtime.steps import CHECKOUT

ROUNDS = 5
# With few files, start-up and the first object of each IOD take much of the time. Copies of the
# files show the other extreme.
COPIES = 4
DOSE_REPORTS = 100
COPIES_IN_A_LARGE_FOLDER = 20


def run(rounds: int = ROUNDS) -> None:
    """Time both programs on each kind of real file, and then time `--jobs 2`."""
    print(f"`check` with every rule against dciodvfy {dciodvfy.VERSION}, one process per file")
    if not SAMPLES.exists():
        print("  Skipped: needs ../shared/samples, which is absent")
        return
    kinds = collections.defaultdict(list)
    for path in real_files():
        kinds[_kind(path)].append(path)
    _compare("unrelated ordinary files", kinds["ordinary"], rounds)
    _compare(f"ordinary files, each {COPIES} times", kinds["ordinary"] * COPIES, rounds)
    _compare("unrelated dose reports", kinds["dose"], rounds)
    _compare("dose reports, with copies", (kinds["dose"] * DOSE_REPORTS)[:DOSE_REPORTS], rounds)
    _compare("unrelated enhanced images", kinds["enhanced"], rounds)
    _compare_jobs(real_files() * COPIES_IN_A_LARGE_FOLDER, rounds)


def _kind(path: Path) -> str:
    with ElementIndex(path.read_bytes()) as index:
        if "Dose SR" in UID(index.root.text("SOPClassUID")).name:
            return "dose"
        return "enhanced" if "PerFrameFunctionalGroupsSequence" in index.root else "ordinary"


@contextlib.contextmanager
def _folder(originals: list[Path]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        for number, original in enumerate(originals):
            Path(name, f"{number:05}.dcm").symlink_to(original.resolve())
        yield Path(name)


def _check(folder: Path, files: int, jobs: int = 1) -> None:
    options = "--format=json", f"--jobs={jobs}"
    report = _run(sys.executable, "-m", "orthanc_conformance", "check", *options, str(folder))
    if len(report.splitlines()) != files:
        raise RuntimeError("Not every file was checked")


def _compare_jobs(originals: list[Path], rounds: int) -> None:
    half = originals[: len(originals) // 2]
    with _folder(originals) as folder, _folder(half) as other, ThreadPoolExecutor(2) as pool:
        sides: dict[str, Callable[[], object]] = {
            "one": lambda: _check(folder, len(originals)),
            "two": lambda: _check(folder, len(originals), jobs=2),
            "halves": lambda: list(pool.map(_check, [other] * 2, [len(half)] * 2)),
        }
        one, two, halves = in_turn(sides, rounds).values()
    print(f"  {len(originals)} files of all kinds, as a multiple of the rate of --jobs 1")
    print(f"    --jobs 2: {ratios(one, two)}")
    print(f"    two commands at once, which is what these cores allow: {ratios(one, halves)}")


def _compare(kind: str, originals: list[Path], rounds: int) -> None:
    program = str(dciodvfy.program())
    with _folder(originals) as folder, _folder([]) as empty, _on_one_core():
        files = sorted(folder.iterdir())
        sides: dict[str, Callable[[], object]] = {
            "plugin": lambda: _check(folder, len(files)),
            "start-up": lambda: _check(empty, 0),
            "dciodvfy": lambda: [_run(program, str(file)) for file in files],
        }
        seconds = in_turn(sides, rounds)
    rate = spread([len(files) / each for each in seconds["plugin"]], 0)
    times = ratios(seconds["dciodvfy"], seconds["plugin"])
    checking = [a - b for a, b in zip(seconds["plugin"], seconds["start-up"], strict=True)]
    print(f"  {len(files)} {kind}: {rate} a second, {times} times dciodvfy's rate")
    print(f"    without the command's start-up, {ratios(seconds['dciodvfy'], checking)} times")


@contextlib.contextmanager
def _on_one_core() -> Iterator[None]:
    """Limit this process and its children to one core.

    Starting each child through taskset would add to dciodvfy's time.
    """
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _run(*command: str) -> bytes:
    # Python may write bytecode, because an installed package has bytecode too.
    environment = os.environ | {
        "PYTHONPATH": str(CHECKOUT / "plugin"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    return subprocess.run(command, capture_output=True, env=environment).stdout
