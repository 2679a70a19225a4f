"""Transactions on the records, from any thread, in bounded time."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from orthanc_conformance.health.failures import ExpectedError
from orthanc_conformance.records import migrate
from orthanc_conformance.records.connection import (
    DatabaseConnection,
    RecordsUnavailable,
    Transaction,
)
from orthanc_conformance.records.move import move
from orthanc_conformance.records.postgresql import PostgresqlConnection, PostgresqlServer
from orthanc_conformance.records.sqlite import SqliteConnection

_log = logging.getLogger(__name__)

# Seconds to wait for a lock or a connection. Once that has failed, callers wait only
# briefly until it works again: some of them stand in the way of incoming images.
_PATIENCE = 5.0
_PATIENCE_WHILE_FAILING = 0.25
# Those do not even try for so many seconds after a wait in vain.
_PAUSE = 5.0
_MAX_IDLE_CONNECTIONS = 4


class _BeingUpgraded(RecordsUnavailable, ExpectedError):
    """For those who wait. An upgrade that fails raises its own error, which does count."""


class Database:
    """Connects and migrates on first use, so a database that is down cannot stop Orthanc."""

    def __init__(self, directory: Path, url: str | None = None) -> None:
        self._file = directory / "records.sqlite"
        self._server = PostgresqlServer.from_url(url) if url else None
        self._idle: list[DatabaseConnection] = []
        self._lock = threading.Lock()
        self._prepared = False
        self._upgrading = False
        self._failing: set[str | None] = set()
        self._pause_end = 0.0
        self._pause_cause = ""

    @property
    def shared(self) -> bool:
        """Whether other nodes may be using the same records."""
        return self._server is not None

    def __str__(self) -> str:
        return str(self._server or f"SQLite file {self._file}")

    def read(self) -> contextlib.AbstractContextManager[Transaction]:
        """One consistent view of the records."""
        return self._transaction(None)

    def write(self, topic: str) -> contextlib.AbstractContextManager[Transaction]:
        """A transaction that is durable once the block ends, and undone if it raises.

        Writers of one `topic` take turns on all nodes, so they may read, decide and write.
        """
        return self._transaction(topic)

    @contextlib.contextmanager
    def write_in_a_hurry(self, topic: str) -> Iterator[Transaction]:
        """`write` for a caller that every incoming image waits for."""
        if self.shared and self._file.exists():  # Moving it may take a while.
            raise RecordsUnavailable(f"{self._file} has yet to be moved to PostgreSQL")
        started = time.monotonic()
        if started < self._pause_end:
            raise RecordsUnavailable(self._pause_cause)
        try:
            with self.write(topic) as transaction:
                yield transaction
        except RecordsUnavailable as error:
            if time.monotonic() - started >= _PATIENCE_WHILE_FAILING:
                self._pause_end, self._pause_cause = time.monotonic() + _PAUSE, str(error)
            raise

    def close(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        for connection in idle:
            connection.close()

    @contextlib.contextmanager
    def _transaction(self, topic: str | None) -> Iterator[Transaction]:
        patience = _PATIENCE_WHILE_FAILING if topic in self._failing else _PATIENCE
        try:
            connection = self._begin(topic, patience)
            try:
                yield connection
                connection.run("COMMIT")
            except BaseException as error:
                self._undo(connection, error)
                raise
        except RecordsUnavailable:
            self._failing.add(topic)
            # By the time it works again, it may have been replaced or restored from a backup.
            self._prepared = False
            if self._upgrading:  # "Locked" would send an administrator looking for the culprit.
                raise _BeingUpgraded(f"the {self} is being upgraded") from None
            raise
        self._failing.discard(topic)
        if topic is not None:
            self._pause_end = 0.0
        self._keep(connection)

    def _begin(self, topic: str | None, patience: float) -> DatabaseConnection:
        with self._lock:
            idle = self._idle.pop() if self._idle else None
        if idle:
            try:
                return self._start(idle, topic, patience)
            except RecordsUnavailable:
                # The server may have restarted since, and then the other connections are dead too.
                self.close()
                patience = _PATIENCE_WHILE_FAILING
        if self._server:
            connection: DatabaseConnection = PostgresqlConnection(self._server, max(patience, 1.0))
            return self._start(connection, topic, patience)
        # The file is created anew if someone has moved it away.
        return self._start(SqliteConnection(self._file, patience), topic, patience, doubt=True)

    def _start(
        self,
        connection: DatabaseConnection,
        topic: str | None,
        patience: float,
        *,
        doubt: bool = False,
    ) -> DatabaseConnection:
        try:
            if doubt or not self._prepared:
                self._prepare(connection, patience)
            connection.begin(topic, patience)
        except BaseException:
            connection.close()
            raise
        return connection

    def _prepare(self, connection: DatabaseConnection, patience: float) -> None:
        connection.begin(None, patience)
        current = migrate.is_current(connection)
        connection.run("COMMIT")
        if not current:
            self._migrate(connection, patience)
        # Before any other use, or a modality would be given a worklist that lacks these orders.
        if self.shared and self._file.exists():
            move(self._file, connection, patience)
        self._prepared = True

    def _migrate(self, connection: DatabaseConnection, patience: float) -> None:
        connection.begin(migrate.TOPIC, patience)
        connection.create_schema()
        # They may be new, or another thread or node may have had its turn first.
        upgrading = connection.has_table("migrations") and not migrate.is_current(connection)
        self._upgrading, started = upgrading, time.monotonic()
        try:
            migrate.migrate(connection)
            connection.run("COMMIT")
        finally:
            self._upgrading = False
        if upgrading:
            _log.warning("The records are upgraded, after %.1f s", time.monotonic() - started)

    def _undo(self, connection: DatabaseConnection, error: BaseException) -> None:
        if not isinstance(error, RecordsUnavailable):
            with contextlib.suppress(RecordsUnavailable):
                connection.run("ROLLBACK")
                self._keep(connection)
                return
        connection.close()  # Rolls back, whatever state the connection is in.

    def _keep(self, connection: DatabaseConnection) -> None:
        with self._lock:
            if len(self._idle) < _MAX_IDLE_CONNECTIONS:
                self._idle.append(connection)
                return
        connection.close()
