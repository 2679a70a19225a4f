"""The command `check` against dciodvfy, on one core."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.bench.measuring import SAMPLES, in_turn, ratios, spread
from tools.runtime.steps import CHECKOUT

COPIES = 25
ROUNDS = 5
KINDS = {
    "dose reports": ["pyskindose/*.dcm"],
    "enhanced MR": ["dcm_qa_enh/*.dcm", "dcm_qa_xa60/757395*.dcm"],
}


def run() -> None:
    print("`check` against dciodvfy, which checks whole IODs too and takes one file a process")
    if not SAMPLES.exists():
        print("  Skipped: needs ../shared/samples, which is absent")
        return
    for kind, patterns in KINDS.items():
        originals = sorted(path for pattern in patterns for path in SAMPLES.glob(pattern))
        _compare(kind, originals)


def _compare(kind: str, originals: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, original in enumerate(originals * COPIES):
            shutil.copy(original, folder / f"{number}.dcm")
        files = sorted(folder.iterdir())

        def ours() -> None:
            report = _run(
                sys.executable, "-m", "orthanc_conformance", "check", "--format=json", name
            )
            if len(report.splitlines()) != len(files):
                raise RuntimeError("Not every file was checked")

        seconds = in_turn(
            {"ours": ours, "theirs": lambda: [_run("dciodvfy", str(f)) for f in files]}, ROUNDS
        )
    rate = spread([len(files) / each for each in seconds["ours"]], 0)
    times = ratios(seconds["theirs"], seconds["ours"])
    print(f"  {len(files)} {kind}, start-up included: {rate} a second, {times} times its rate")


def _run(*command: str) -> bytes:
    core = str(min(os.sched_getaffinity(0)))
    # With bytecode on disk, as an installed package has it.
    environment = os.environ | {
        "PYTHONPATH": str(CHECKOUT / "plugin"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    return subprocess.run(
        ["taskset", "-c", core, *command], capture_output=True, env=environment
    ).stdout
