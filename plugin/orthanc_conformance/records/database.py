"""Transactions on the records, from any thread, in bounded time."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from orthanc_conformance.records.connection import Connection, RecordsUnavailable, Transaction
from orthanc_conformance.records.migrate import migrate
from orthanc_conformance.records.postgresql import SCHEMA, PostgresqlConnection, Server
from orthanc_conformance.records.sqlite import SqliteConnection

# Seconds to wait for a lock or a connection. Once that has failed, callers wait only
# briefly until it works again: some of them stand in the way of incoming images.
_PATIENCE = 5.0
_PATIENCE_WHILE_FAILING = 0.25
_MAX_IDLE_CONNECTIONS = 4


class Database:
    """Connects and migrates on first use, so a database that is down cannot stop Orthanc."""

    def __init__(self, directory: Path, url: str | None = None) -> None:
        self._location = Server.from_url(url) if url else directory / "records.sqlite"
        self._idle: list[Connection] = []
        self._lock = threading.Lock()
        self._migrated = False
        self._failing: set[str | None] = set()

    @property
    def shared(self) -> bool:
        """Whether other nodes may be using the same records."""
        return isinstance(self._location, Server)

    def __str__(self) -> str:
        return str(self._location) if self.shared else f"SQLite file {self._location}"

    def read(self) -> contextlib.AbstractContextManager[Transaction]:
        """One consistent view of the records."""
        return self._transaction(None)

    def write(self, topic: str) -> contextlib.AbstractContextManager[Transaction]:
        """A transaction that is durable once the block ends, and undone if it raises.

        Writers of one `topic` take turns on all nodes, so they may read, decide and write.
        """
        return self._transaction(topic)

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
            except BaseException:
                connection.close()  # Rolls back, whatever state the connection is in.
                raise
        except RecordsUnavailable:
            self._failing.add(topic)
            raise
        self._failing.discard(topic)
        self._keep(connection)

    def _begin(self, topic: str | None, patience: float) -> Connection:
        with self._lock:
            idle = self._idle.pop() if self._idle else None
        if idle:
            try:
                idle.begin(topic, patience)
                return idle
            except RecordsUnavailable:
                # The server may have restarted since, and then the other connections are dead too.
                idle.close()
                self.close()
                patience = _PATIENCE_WHILE_FAILING
        connection = self._connect(max(patience, 1.0) if self.shared else patience)
        try:
            if not self._migrated:
                self._migrate(connection, patience)
            connection.begin(topic, patience)
        except BaseException:
            connection.close()
            raise
        return connection

    def _connect(self, patience: float) -> Connection:
        if isinstance(self._location, Server):
            return PostgresqlConnection(self._location, patience)
        if not self._location.exists():
            self._migrated = False  # Someone has moved a damaged file away.
        return SqliteConnection(self._location, patience)

    def _migrate(self, connection: Connection, patience: float) -> None:
        connection.begin("migrations", patience)
        # Asked first: IF NOT EXISTS still needs the right to create schemas.
        exists = "SELECT 1 FROM pg_namespace WHERE nspname = :name"
        if self.shared and not connection.run(exists, name=SCHEMA):
            connection.run(f"CREATE SCHEMA {SCHEMA}")
        migrate(connection)
        connection.run("COMMIT")
        self._migrated = True

    def _keep(self, connection: Connection) -> None:
        with self._lock:
            if len(self._idle) < _MAX_IDLE_CONNECTIONS:
                self._idle.append(connection)
                return
        connection.close()
