"""What the two kinds of database have in common."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

from orthanc_conformance.health.failures import LoggableError

SqlValue = str | int | float | bytes | None
Row = Sequence[Any]


class RecordsUnavailable(LoggableError):
    """The database is locked, full, damaged or out of reach."""


class Transaction(Protocol):
    """SQL takes `:name` parameters, and must mean the same to SQLite and PostgreSQL."""

    def run(self, sql: str, /, **parameters: SqlValue) -> list[Row]: ...

    def run_many(self, sql: str, rows: Iterable[Mapping[str, SqlValue]], /) -> None: ...


class DatabaseConnection(Transaction, Protocol):
    """Every method raises `RecordsUnavailable` in place of its driver's errors."""

    def begin(self, topic: str | None, patience: float) -> None:
        """Start to write under `topic`, or to read, waiting `patience` seconds at most."""

    def has_table(self, name: str) -> bool: ...

    def create_schema(self) -> None:
        """Make the place that our tables go into, unless it is there."""

    def close(self) -> None: ...
