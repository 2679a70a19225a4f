"""This module queues new series, so that no store has to wait until the records are written.

Each series is also a line in a file, so that it survives a killed Orthanc and an outage of the
records. A separate file for each series would cost a store half a millisecond.
"""

import contextlib
import json
import logging
import os
import threading
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.series_checks.check import CheckedSeries
from orthanc_conformance.series_checks.checked_series import from_json, to_json

MAX_WAITING = 100_000
_SERIES_IN_A_BATCH = 100

_log = logging.getLogger(__name__)


class SeriesInboxFull(LoggableError):
    """This error means that too many series are waiting for the records."""


class InboxBatch(NamedTuple):
    """An `InboxBatch` has the oldest waiting series, and the names of the files that hold them."""

    files: Sequence[str]
    checked_series: Sequence[CheckedSeries]
    is_all: bool  # This is true if no other series was waiting.


class SeriesInbox:
    """A `SeriesInbox` is a queue of series in memory, with a copy in files. It is thread-safe."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._process = uuid.uuid4().hex[:8]  # Nodes may share the folder.
        self._waiting: dict[str, list[Sequence[CheckedSeries]]] = {}  # The key is a file name.
        self._filling = ""  # This is the file that takes the next line, if there is one.
        self._series = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self._series

    def recover(self) -> None:
        """Queue the series that an earlier process has left in the folder."""
        with contextlib.suppress(OSError):
            names = sorted(f.name for f in self._folder.iterdir() if self._process not in f.name)
            claimed = [self._claim(name, number) for number, name in enumerate(names)]
            left = {name: self._read(name) for name in claimed}
            with self._lock:
                self._waiting = left | self._waiting
                self._series = sum(map(len, self._waiting.values()))

    def put(self, checked_series: Sequence[CheckedSeries]) -> None:
        """Queue one series, given as one `CheckedSeries` for each check.
        Raises `SeriesInboxFull`.
        """
        line = json.dumps([to_json(checked) for checked in checked_series])
        with self._lock:
            if self._series >= MAX_WAITING:
                raise SeriesInboxFull(f"{MAX_WAITING} series are waiting for the records")
            if not self._filling or len(self._waiting[self._filling]) >= _SERIES_IN_A_BATCH:
                self._filling = f"{time.time_ns()}-{self._process}.json"
            self._waiting.setdefault(self._filling, []).append(checked_series)
            self._series += 1
            # If the disk is full or read-only, the series waits in memory only.
            with contextlib.suppress(OSError):
                self._append(self._filling, line)

    def oldest(self) -> InboxBatch:
        """Return a batch of the oldest series. They stay in the queue until `remove` is called."""
        files: list[str] = []
        series: list[Sequence[CheckedSeries]] = []
        with self._lock:
            for name, lines in self._waiting.items():
                if len(series) >= _SERIES_IN_A_BATCH:
                    break
                files.append(name)
                series += lines
            if self._filling in files:
                self._filling = ""
            is_all = len(files) == len(self._waiting)
        return InboxBatch(files, [checked for each in series for checked in each], is_all)

    def remove(self, batch: InboxBatch) -> None:
        """Remove a batch and its files, after its series have been written to the records."""
        for name in batch.files:
            with self._lock:
                self._series -= len(self._waiting.pop(name))
            with contextlib.suppress(OSError):
                (self._folder / name).unlink()

    def _append(self, name: str, line: str) -> None:
        path, flags = f"{self._folder}/{name}", os.O_WRONLY | os.O_CREAT | os.O_APPEND
        try:
            file = os.open(path, flags, 0o600)
        except FileNotFoundError:
            self._folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._folder.mkdir(mode=0o700, exist_ok=True)
            file = os.open(path, flags, 0o600)
        try:
            # The line break comes first, because the previous line may have been cut short.
            os.write(file, f"\n{line}".encode())
        finally:
            os.close(file)

    def _claim(self, name: str, number: int) -> str:
        """Rename another process's file so that it belongs to this process, and return its name.

        The other process may be a node that is still running. Lines that it appends later then
        start a new file under the old name, and are not lost.
        """
        claimed = f"{name.partition('-')[0]}-{number:06}-{self._process}.json"
        try:
            (self._folder / name).rename(self._folder / claimed)
        except OSError:
            return name
        return claimed

    def _read(self, name: str) -> list[Sequence[CheckedSeries]]:
        path = self._folder / name
        try:
            lines = path.read_bytes().split(b"\n")
        except FileNotFoundError:
            return []  # Another node has claimed the file.
        except OSError as error:
            _log.warning("Series are not checked, because %s cannot be read: %s", path, error)
            return []
        series: list[Sequence[CheckedSeries]] = []
        for line in filter(None, lines):
            try:
                series.append([from_json(s) for s in json.loads(line)])
            except (ValueError, TypeError, KeyError):
                _log.warning("A series is not checked, because its line in %s is damaged", path)
        return series
