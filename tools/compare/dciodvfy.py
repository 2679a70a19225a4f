"""Runs the dciodvfy of September 2026, and reads what it says."""

import functools
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from orthanc_conformance.dicom.tags import name_of
from tools.runtime.steps import cached

VERSION = "20260927"

_LINE = re.compile(r"(Error|Warning) - (?:<(/.*?)> - )?(.*)")
_TAG = re.compile(r"\(([0-9a-f]{4}),([0-9a-f]{4})[,)]")
_TIMEOUT_SECONDS = 120


class Remark(NamedTuple):
    is_error: bool
    attribute: str  # As a finding names it; empty for the whole object.
    text: str

    @property
    def kind(self) -> str:
        """Without the values that it quotes."""
        text = re.sub(
            r" - Module=<\w+>| Module=<\w+>| = <.*?>(?= |$)| = '.*' \(\w+\)", "", self.text
        )
        return re.sub(r"#\d+", "#n", text)[:150]


@functools.cache
def program() -> Path:
    """The binary itself, which is fetched into the cache on first use."""
    return cached(f"dicom3tools-{VERSION}", _install) / "dicom3tools" / "bin" / "dciodvfy"


def _install(folder: Path) -> None:
    """Debian's own build is of January 2024 or older, and conda-forge has none."""
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", str(folder)]
    subprocess.run([*install, f"dicom3tools=={VERSION}"], check=True)


def remarks(file: Path) -> list[Remark] | None:
    """None if it crashed."""
    command = [str(program()), "-new", "-allpffgitems", str(file.absolute())]
    done = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_SECONDS, check=False)
    if done.returncode < 0:
        return None
    lines = map(_LINE.match, (done.stderr + done.stdout).decode("latin-1").split("\n"))
    return [
        Remark(line[1] == "Error", _attribute(line[2] or ""), line[3]) for line in lines if line
    ]


def _attribute(path: str) -> str:
    tags = _TAG.findall(path)
    return name_of(int("".join(tags[-1]), 16)) if tags else ""
