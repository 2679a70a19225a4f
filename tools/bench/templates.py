"""This benchmark compares the command `check` with PixelMed's validator on dose reports.

Both programs run on one core.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from tools.bench.measuring import SAMPLES, spread
from tools.pixelmed.validator import jar, validate
from tools.runtime.steps import CHECKOUT

# These reports have 9 to 21 kB. PixelMed needs minutes for the report of a long fluoroscopy.
REPORTS = SAMPLES.parent / "corpus/dose"
ROUNDS = 5


def run() -> None:
    """Compare the processor time of both programs, with and without their start-up."""
    print("`check`, with all rules, against PixelMed's DicomSRValidator, by processor time")
    if not REPORTS.exists() or not shutil.which("java"):
        print("  Skipped: needs ../shared/corpus and a JDK")
        return
    files = sorted(REPORTS.glob("*RDSR*.dcm"))
    one_core = "taskset", "-c", str(min(os.sched_getaffinity(0)))
    with tempfile.TemporaryDirectory() as folder:
        verdicts = {file: Path(folder, file.name) for file in files}
        jar()  # Download PixelMed before the measurement starts.
        start = _seconds(lambda: validate({}, *one_core))
        pixelmed = _seconds(lambda: validate(verdicts, *one_core))
    whole = [_seconds(lambda: _check(files, *one_core)) for _ in range(ROUNDS)]
    tenfold = [_seconds(lambda: _check(files * 11, *one_core)) for _ in range(ROUNDS)]
    further = [(many - few) / 10 for many, few in zip(tenfold, whole, strict=True)]
    times = spread([pixelmed / each for each in whole], 0)
    print(f"  {len(files)} dose reports, with start-up: {times} times PixelMed's rate")
    times = spread([(pixelmed - start) / each for each in further], 0)
    per_report = (pixelmed - start) / len(files)
    print(f"  Without start-up: {times} times PixelMed's rate of one report in {per_report:.1f} s")


def _check(files: list[Path], *launcher: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for number, file in enumerate(files):
            shutil.copy(file, Path(folder, f"{number}.dcm"))
        command = [sys.executable, "-m", "orthanc_conformance", "check", "--format=json", folder]
        # Python may write bytecode, because an installed package has bytecode too.
        environment = os.environ | {
            "PYTHONPATH": str(CHECKOUT / "plugin"),
            "PYTHONDONTWRITEBYTECODE": "",
        }
        report = subprocess.run([*launcher, *command], capture_output=True, env=environment).stdout
    if len(report.splitlines()) != len(files):
        raise RuntimeError("Not every file was checked")


def _seconds(work: Callable[[], object]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
