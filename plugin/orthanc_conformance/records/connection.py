"""This module declares the interface that the SQLite and PostgreSQL connections share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

from orthanc_conformance.health.failures import LoggableError

SqlValue = str | int | float | bytes | None
Row = Sequence[Any]


class RecordsUnavailable(LoggableError):
    """This error means that the database is locked, full, damaged or unreachable."""


class Transaction(Protocol):
    """A `Transaction` runs SQL statements with `:name` parameters.

    Each statement must mean the same in SQLite and in PostgreSQL.
    """

    def run(self, sql: str, /, **parameters: SqlValue) -> list[Row]: ...

    def run_many(self, sql: str, rows: Iterable[Mapping[str, SqlValue]], /) -> None: ...


class DatabaseConnection(Transaction, Protocol):
    """A `DatabaseConnection` is one open connection to SQLite or PostgreSQL.

    Every method raises `RecordsUnavailable` in place of the driver's own errors.
    """

    def begin(self, topic: str | None, timeout: float) -> None:
        """Begin a transaction that writes under `topic`, or that only reads if `topic` is None.

        Wait at most `timeout` seconds for a lock.
        """

    def has_table(self, name: str) -> bool: ...

    def create_schema(self) -> None:
        """Create the schema for the plugin's tables, unless it exists already."""

    def close(self) -> None: ...
