"""This module runs transactions on the records. Any thread may use it, and every wait
is limited.
"""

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

# These are the times to wait for a lock or a connection. After a failure, the short time applies
# until the database works again, because incoming images wait for some of the callers.
_TIMEOUT_SECONDS = 5.0
_TIMEOUT_SECONDS_WHILE_FAILING = 0.25
# After a timeout, the callers that images wait for do not try the database for this long.
_PAUSE_SECONDS = 5.0
_MAX_IDLE_CONNECTIONS = 4


class _BeingUpgraded(RecordsUnavailable, ExpectedError):
    """This error means that a caller timed out while another thread was upgrading the records.

    It is not counted as a failure. If the upgrade itself fails, it raises another error, which is.
    """


class Database:
    """A `Database` gives access to the records, in an SQLite file or on a PostgreSQL server.

    It connects and migrates on first use, so a database that is down cannot stop Orthanc.
    """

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
        """Return whether other nodes may be using the same records."""
        return self._server is not None

    def __str__(self) -> str:
        return str(self._server or f"SQLite file {self._file}")

    def read(self) -> contextlib.AbstractContextManager[Transaction]:
        """Open a read-only transaction, which sees one consistent state of the records."""
        return self._transaction(None)

    def write(self, topic: str) -> contextlib.AbstractContextManager[Transaction]:
        """Open a transaction that is durable once the block ends, and is undone if the block
        raises.

        A topic is the name of a lock. Only one writer of a `topic` runs at a time on all nodes, so
        a writer can safely read, decide and then write.
        """
        return self._transaction(topic)

    @contextlib.contextmanager
    def write_or_fail_fast(self, topic: str) -> Iterator[Transaction]:
        """Open a transaction like `write`, for a caller that every incoming image waits for.

        Raises `RecordsUnavailable` at once if such a write timed out in the last few seconds, or if
        the SQLite file has not been moved to PostgreSQL yet.
        """
        if self.shared and self._file.exists():  # Moving the file could delay the images.
            raise RecordsUnavailable(f"{self._file} has yet to be moved to PostgreSQL")
        started = time.monotonic()
        if started < self._pause_end:
            raise RecordsUnavailable(self._pause_cause)
        try:
            with self.write(topic) as transaction:
                yield transaction
        except RecordsUnavailable as error:
            if time.monotonic() - started >= _TIMEOUT_SECONDS_WHILE_FAILING:
                self._pause_end, self._pause_cause = time.monotonic() + _PAUSE_SECONDS, str(error)
            raise

    def close(self) -> None:
        """Close the idle connections. The next transaction opens a new connection."""
        with self._lock:
            idle, self._idle = self._idle, []
        for connection in idle:
            connection.close()

    @contextlib.contextmanager
    def _transaction(self, topic: str | None) -> Iterator[Transaction]:
        timeout = _TIMEOUT_SECONDS_WHILE_FAILING if topic in self._failing else _TIMEOUT_SECONDS
        try:
            connection = self._begin(topic, timeout)
            try:
                yield connection
                connection.run("COMMIT")
            except BaseException as error:
                self._undo(connection, error)
                raise
        except RecordsUnavailable:
            self._failing.add(topic)
            # Before the database works again, it may be replaced or restored from a backup.
            self._prepared = False
            if self._upgrading:  # "Locked" would make an administrator look for another program.
                raise _BeingUpgraded(f"the {self} is being upgraded") from None
            raise
        self._failing.discard(topic)
        if topic is not None:
            self._pause_end = 0.0
        self._keep(connection)

    def _begin(self, topic: str | None, timeout: float) -> DatabaseConnection:
        with self._lock:
            idle = self._idle.pop() if self._idle else None
        if idle:
            try:
                return self._start(idle, topic, timeout)
            except RecordsUnavailable:
                # The server may have restarted, and then the other idle connections are broken too.
                self.close()
                timeout = _TIMEOUT_SECONDS_WHILE_FAILING
        if self._server:
            connection: DatabaseConnection = PostgresqlConnection(self._server, max(timeout, 1.0))
            return self._start(connection, topic, timeout)
        # If someone has moved the file away, SQLite creates an empty one, which needs the tables.
        return self._start(SqliteConnection(self._file, timeout), topic, timeout, check_tables=True)

    def _start(
        self,
        connection: DatabaseConnection,
        topic: str | None,
        timeout: float,
        *,
        check_tables: bool = False,
    ) -> DatabaseConnection:
        try:
            if check_tables or not self._prepared:
                self._prepare(connection, timeout)
            connection.begin(topic, timeout)
        except BaseException:
            connection.close()
            raise
        return connection

    def _prepare(self, connection: DatabaseConnection, timeout: float) -> None:
        connection.begin(None, timeout)
        current = migrate.is_current(connection)
        connection.run("COMMIT")
        if not current:
            self._migrate(connection, timeout)
        # The move comes before any other use, or a modality would get a worklist without the
        # orders that are in the file.
        if self.shared and self._file.exists():
            move(self._file, connection, timeout)
        self._prepared = True

    def _migrate(self, connection: DatabaseConnection, timeout: float) -> None:
        connection.begin(migrate.TOPIC, timeout)
        connection.create_schema()
        # It is no upgrade if the records are new, or another thread or node has just migrated them.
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
        connection.close()  # Closing rolls back, whatever state the connection is in.

    def _keep(self, connection: DatabaseConnection) -> None:
        with self._lock:
            if len(self._idle) < _MAX_IDLE_CONNECTIONS:
                self._idle.append(connection)
                return
        connection.close()
