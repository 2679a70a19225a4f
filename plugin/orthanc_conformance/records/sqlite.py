"""This module keeps the records in one SQLite file, for a single Orthanc."""

import contextlib
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from orthanc_conformance.records.connection import RecordsUnavailable, Row, SqlValue


class SqliteConnection:
    """A `SqliteConnection` is a `DatabaseConnection` to an SQLite file with a write-ahead log."""

    def __init__(self, path: Path, timeout: float) -> None:
        self._path = path
        with self._translated():
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._sqlite = sqlite3.connect(
                path, timeout=timeout, isolation_level=None, check_same_thread=False
            )
            self._opened = path.stat()
        try:
            self._use_write_ahead_log(timeout)
            # Data that the plugin has acknowledged must survive a power cut.
            self.run("PRAGMA synchronous = FULL")
            self.run("PRAGMA foreign_keys = ON")
        except RecordsUnavailable:
            self.close()
            raise

    def begin(self, topic: str | None, timeout: float) -> None:
        # Data written to a file that has been moved or deleted would be acknowledged and then lost.
        with self._translated():
            if not os.path.samestat(self._opened, self._path.stat()):
                raise OSError("it has been replaced")
        self.run(f"PRAGMA busy_timeout = {int(timeout * 1000)}")
        self.run("BEGIN" if topic is None else "BEGIN IMMEDIATE")

    def run(self, sql: str, /, **parameters: SqlValue) -> list[Row]:
        with self._translated():
            return self._sqlite.execute(sql, parameters).fetchall()

    def run_many(self, sql: str, rows: Iterable[Mapping[str, SqlValue]], /) -> None:
        with self._translated():
            self._sqlite.executemany(sql, rows)

    def has_table(self, name: str) -> bool:
        return bool(self.run("SELECT 1 FROM sqlite_master WHERE name = :name", name=name))

    def create_schema(self) -> None:
        pass  # The whole file belongs to the plugin, so no schema is needed.

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._sqlite.close()

    def _use_write_ahead_log(self, timeout: float) -> None:
        # When two connections switch a new file at once, SQLite fails one without waiting.
        deadline = time.monotonic() + timeout
        while True:
            try:
                self.run("PRAGMA journal_mode = WAL")
                return
            except RecordsUnavailable as error:
                if "is locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise RecordsUnavailable(f"SQLite file {self._path}: {error}") from None
