"""All that the command line prints goes through here."""

import contextlib
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from typing import Any, TextIO, TypeVar

T = TypeVar("T")

PROGRAM = "orthanc-conformance"
_SECONDS_BEFORE_PROGRESS = 0.5


class UsageError(Exception):
    """The command cannot be run as given. The text says why."""


def _printable(text: str) -> str:
    """Names and values come from files, so they must not move the cursor or forge a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in "\xa0\u3000" else ascii(c)[1:-1] for c in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def table(rows: Sequence[Sequence[str | int]]) -> list[str]:
    """Aligned lines. A column is set to the right if its last row holds a number."""
    cells = [[f"{c:,}" if isinstance(c, int) else _printable(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligners = [str.rjust if isinstance(cell, int) else str.ljust for cell in rows[-1]]
    return [
        "  ".join(a(c, w) for a, c, w in zip(aligners, row, widths, strict=True)).rstrip()
        for row in cells
    ]


class Terminal:
    def __init__(self) -> None:
        self._bar: Any = None

    def say(self, *lines: str) -> None:
        self._write(sys.stdout, lines)

    def remark(self, *lines: str) -> None:
        self._write(sys.stderr, lines)

    def complain(self, problem: str) -> None:
        self.remark(f"{PROGRAM}: {problem}")

    def _write(self, stream: TextIO, lines: Sequence[str]) -> None:
        with self._bar.external_write_mode(stream) if self._bar else contextlib.nullcontext():
            stream.write("".join(_printable(line) + "\n" for line in lines))
            stream.flush()

    def progress(self, things: Collection[T]) -> Iterator[T]:
        """The things, with a bar once the run has proved long, and only on a terminal."""
        due = time.monotonic() + _SECONDS_BEFORE_PROGRESS if sys.stderr.isatty() else None
        for done, thing in enumerate(things):
            if self._bar:
                self._bar.update()
            elif due and time.monotonic() > due:
                from tqdm import tqdm

                tqdm.monitor_interval = 0  # No thread, since `jobs` may fork after this.
                self._bar = tqdm(total=len(things), initial=done, unit=" files", leave=False)
            yield thing
        self.end_progress()

    def end_progress(self) -> None:
        if self._bar:
            self._bar.close()
            self._bar = None
