"""This module keeps the records in PostgreSQL, where several Orthanc nodes can share them."""

import contextlib
import dataclasses
import socket
import ssl
import zlib
from collections.abc import Iterable, Iterator, Mapping
from urllib.parse import parse_qsl, unquote, urlsplit

from orthanc_conformance.net.tls import verifying_context
from orthanc_conformance.records import migrate
from orthanc_conformance.records.connection import RecordsUnavailable, Row, SqlValue
from orthanc_conformance.schema import unknown

# The plugin's tables have their own schema, so they can be in the same database as Orthanc's.
_SCHEMA = "orthanc_conformance"

_SSL_MODES = ("disable", "prefer", "require", "verify-full")
_STATEMENT_SECONDS = 20
_MIGRATION_SECONDS = (
    600  # A migration may read years of records, and a retry starts from the beginning.
)


@dataclasses.dataclass(frozen=True)
class PostgresqlServer:
    """A `PostgresqlServer` holds the address, login and TLS options of the `Database` setting."""

    host: str
    port: int
    database: str
    user: str
    password: str | None = dataclasses.field(repr=False)
    sslmode: str = "prefer"
    sslrootcert: str | None = None

    @classmethod
    def from_url(cls, url: str) -> "PostgresqlServer":
        """Parse a `postgresql://` URL.

        Raises ValueError if the URL is wrong. The message never quotes the URL, which has a
        password.
        """
        form = "expected postgresql://USER:PASSWORD@HOST:PORT/DATABASE, special characters as %XX"
        try:
            parts = urlsplit(url.strip())
            port = parts.port or 5432
        except ValueError:
            raise ValueError(form) from None
        database = unquote(parts.path.strip("/"))
        if parts.scheme not in ("postgresql", "postgres") or not (
            parts.hostname and parts.username and database
        ):
            raise ValueError(form)
        options = dict(parse_qsl(parts.query))
        for name in options.keys() - {"sslmode", "sslrootcert"}:
            raise ValueError(unknown("option", name, ["sslmode", "sslrootcert"]))
        if options.get("sslmode", "prefer") not in _SSL_MODES:
            raise ValueError(unknown("sslmode", options["sslmode"], _SSL_MODES))
        if "sslrootcert" in options and options.get("sslmode") != "verify-full":
            raise ValueError("sslrootcert needs sslmode=verify-full: no other mode checks it")
        password = parts.password and unquote(parts.password)
        return cls(parts.hostname, port, database, unquote(parts.username), password, **options)

    def __str__(self) -> str:
        return f"PostgreSQL database {self.database} at {self.host}:{self.port}"

    def ssl_context(self) -> ssl.SSLContext | bool | None:
        """Return the value of the driver's `ssl_context` argument that matches `sslmode`."""
        if self.sslmode == "verify-full":
            try:
                return verifying_context(self.sslrootcert)
            except OSError as error:
                raise OSError(f"sslrootcert {self.sslrootcert}: {error}") from None
        return {"disable": False, "prefer": None, "require": True}[self.sslmode]


class PostgresqlConnection:
    """A `PostgresqlConnection` is a `DatabaseConnection` that uses the driver pg8000."""

    def __init__(self, server: PostgresqlServer, timeout: float) -> None:
        # The driver is imported late, because most sites never need it.
        import pg8000.native

        self._server = server
        self._driver_error = pg8000.native.Error
        with self._translated():
            link = socket.create_connection((server.host, server.port), timeout=timeout)
            try:
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._postgresql = pg8000.native.Connection(
                    server.user,
                    host=server.host,
                    sock=link,
                    database=server.database,
                    password=server.password or "",
                    ssl_context=server.ssl_context(),
                    application_name="orthanc-conformance",
                )
            except Exception as error:
                link.close()
                if isinstance(error, self._driver_error | OSError):
                    raise
                kind = type(error).__name__
                raise ConnectionError(f"{kind} at login. Is that port PostgreSQL's?") from None

    def begin(self, topic: str | None, timeout: float) -> None:
        seconds = _MIGRATION_SECONDS if topic == migrate.TOPIC else _STATEMENT_SECONDS
        # A node that freezes inside a transaction must not hold the lock forever.
        opening = (
            "BEGIN ISOLATION LEVEL "
            + ("REPEATABLE READ READ ONLY" if topic is None else "READ COMMITTED")
            + f"; SET LOCAL search_path = {_SCHEMA}"
            "; SET LOCAL client_encoding = 'UTF8'"
            f"; SET LOCAL lock_timeout = {int(timeout * 1000)}"
            f"; SET LOCAL statement_timeout = '{seconds}s'"
            "; SET LOCAL idle_in_transaction_session_timeout = '60s'"
        )
        if topic is not None:
            schema_key, topic_key = (zlib.crc32(name.encode()) >> 1 for name in (_SCHEMA, topic))
            opening += f"; SELECT pg_advisory_xact_lock({schema_key}, {topic_key})"
        self._wait_at_most(timeout + 0.5)
        self.run(opening)
        self._wait_at_most(seconds + 1)

    def run(self, sql: str, /, **parameters: SqlValue) -> list[Row]:
        with self._translated():
            try:
                return self._postgresql.run(sql, **parameters) or []
            except Exception as error:
                # After an error that is not the driver's own, part of the answer may be unread.
                # Each later statement would then get the answer to the statement before it.
                if not isinstance(error, self._driver_error):
                    self.close()
                raise

    def run_many(self, sql: str, rows: Iterable[Mapping[str, SqlValue]], /) -> None:
        for row in rows:
            self.run(sql, **row)

    def has_table(self, name: str) -> bool:
        # Unlike pg_tables, to_regclass finds nothing in a schema that the role may not use.
        return self.run("SELECT to_regclass(:name) IS NOT NULL", name=name)[0][0] is True

    def create_schema(self) -> None:
        ((encoding,),) = self.run("SHOW server_encoding")
        if encoding not in ("UTF8", "SQL_ASCII"):  # SQL_ASCII stores any bytes.
            raise RecordsUnavailable(
                f"{self._server}: its encoding {encoding} cannot hold every name; use UTF8"
            )
        # Look for the schema first, since IF NOT EXISTS still needs the right to create schemas.
        usable = "SELECT has_schema_privilege(oid, 'USAGE') FROM pg_namespace WHERE nspname = :name"
        if rows := self.run(usable, name=_SCHEMA):
            if not rows[0][0]:
                raise RecordsUnavailable(
                    f"{self._server}: the role may not use the schema {_SCHEMA}. "
                    "All nodes must log in as its owner"
                )
            return
        if not self.run("SELECT has_database_privilege(current_database(), 'CREATE')")[0][0]:
            raise RecordsUnavailable(
                f"{self._server}: the role may not create a schema. Have the database's owner run "
                f'CREATE SCHEMA {_SCHEMA} AUTHORIZATION "{self._server.user}"'
            )
        self.run(f"CREATE SCHEMA {_SCHEMA}")

    def close(self) -> None:
        with contextlib.suppress(self._driver_error, OSError):
            if link := self._postgresql._usock:
                link.settimeout(0.1)  # Do not wait for a server that has stopped reading.
            self._postgresql.close()

    def _wait_at_most(self, seconds: float) -> None:
        # The driver cannot change its timeout, and with TLS it replaces the socket that it was
        # given. So the timeout is set on the driver's private socket.
        with self._translated():
            self._postgresql._usock.settimeout(seconds)

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (self._driver_error, OSError) as error:
            raise RecordsUnavailable(f"{self._server}: {_cause(error)}") from None


def _cause(error: BaseException) -> str:
    """Return the server's main error message, without any value from the records.

    The details of an error quote values, and so does the message of a data exception (class 22).
    """
    fields = error.args[0] if error.args else None
    if not isinstance(fields, dict):
        return str(error.__cause__ or error)
    state = fields.get("C", "")
    return f"SQLSTATE {state}" if state.startswith("22") else str(fields.get("M", state))
