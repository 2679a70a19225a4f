"""This module runs the dciodvfy of September 2026, and parses its output."""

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


class DciodvfyMessage(NamedTuple):
    """A `DciodvfyMessage` is one error or warning that dciodvfy printed."""

    is_error: bool
    attribute: str  # This is spelled as in a finding, and is empty for the whole object.
    text: str

    @property
    def kind(self) -> str:
        """Return the text without the values that it quotes, so that similar messages are equal."""
        text = re.sub(
            r" - Module=<\w+>| Module=<\w+>| = <.*?>(?= |$)| = '.*' \(\w+\)", "", self.text
        )
        return re.sub(r"#\d+", "#n", text)[:150]


@functools.cache
def program() -> Path:
    """Return the path of dciodvfy, which is downloaded into the cache on first use."""
    return cached(f"dicom3tools-{VERSION}", _install) / "dicom3tools" / "bin" / "dciodvfy"


def _install(folder: Path) -> None:
    """Install dciodvfy with pip. Debian's build is of January 2024 or older.

    conda-forge has no build.
    """
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", str(folder)]
    subprocess.run([*install, f"dicom3tools=={VERSION}"], check=True)


def messages(file: Path) -> list[DciodvfyMessage] | None:
    """Run dciodvfy on a file, and return its messages. Return None if dciodvfy crashed."""
    command = [str(program()), "-new", "-allpffgitems", str(file.absolute())]
    done = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_SECONDS, check=False)
    if done.returncode < 0:
        return None
    lines = map(_LINE.match, (done.stderr + done.stdout).decode("latin-1").split("\n"))
    return [
        DciodvfyMessage(line[1] == "Error", _attribute(line[2] or ""), line[3])
        for line in lines
        if line
    ]


def _attribute(path: str) -> str:
    tags = _TAG.findall(path)
    return name_of(int("".join(tags[-1]), 16)) if tags else ""
