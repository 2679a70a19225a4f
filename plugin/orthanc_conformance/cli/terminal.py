"""This module prints all output of the commands."""

import contextlib
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from typing import Any, TextIO, TypeVar

T = TypeVar("T")

PROGRAM = "orthanc-conformance"
_SECONDS_BEFORE_PROGRESS = 0.5


class UsageError(Exception):
    """This error means that the command cannot be run as given. Its text says why."""


def _printable(text: str) -> str:
    """Escape control characters, so that text from a file cannot move the cursor or fake a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in "\xa0\u3000" else ascii(c)[1:-1] for c in text)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 file" or "2 files"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def table(rows: Sequence[Sequence[str | int]]) -> list[str]:
    """Return the rows as aligned lines. A column is right-aligned if its last cell is a number."""
    cells = [[f"{c:,}" if isinstance(c, int) else _printable(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligners = [str.rjust if isinstance(cell, int) else str.ljust for cell in rows[-1]]
    return [
        "  ".join(a(c, w) for a, c, w in zip(aligners, row, widths, strict=True)).rstrip()
        for row in cells
    ]


class Terminal:
    """A `Terminal` prints lines safely, and keeps them apart from the progress bar."""

    def __init__(self) -> None:
        self._bar: Any = None

    def say(self, *lines: str) -> None:
        """Print lines on standard output."""
        self._write(sys.stdout, lines)

    def say_on_stderr(self, *lines: str) -> None:
        """Print lines on standard error."""
        self._write(sys.stderr, lines)

    def complain(self, problem: str) -> None:
        """Print a problem on standard error, after the program's name."""
        self.say_on_stderr(f"{PROGRAM}: {problem}")

    def _write(self, stream: TextIO, lines: Sequence[str]) -> None:
        with self._bar.external_write_mode(stream) if self._bar else contextlib.nullcontext():
            stream.write("".join(_printable(line) + "\n" for line in lines))
            stream.flush()

    def progress(self, things: Collection[T]) -> Iterator[T]:
        """Yield `things`. Show a progress bar if the run is long and standard error is
        a terminal.
        """
        due = time.monotonic() + _SECONDS_BEFORE_PROGRESS if sys.stderr.isatty() else None
        for done, thing in enumerate(things):
            if self._bar:
                self._bar.update()
            elif due and time.monotonic() > due:
                from tqdm import tqdm

                tqdm.monitor_interval = 0  # tqdm must start no thread, since `jobs` may fork later.
                self._bar = tqdm(total=len(things), initial=done, unit=" files", leave=False)
            yield thing
        self.end_progress()

    def end_progress(self) -> None:
        if self._bar:
            self._bar.close()
            self._bar = None
