"""This module moves a node's SQLite records to PostgreSQL, after a site has switched to it.

One transaction copies the rows and also records the file's digest. So a move can be interrupted and
repeated. Several nodes can each move a file of their own, or can all try to move the same file.
"""

import contextlib
import hashlib
import json
import logging
from pathlib import Path

from orthanc_conformance.records.connection import (
    DatabaseConnection,
    RecordsUnavailable,
    Transaction,
)
from orthanc_conformance.records.migrate import TOPIC, migrate
from orthanc_conformance.records.sqlite import SqliteConnection
from orthanc_conformance.records.text import storable

_log = logging.getLogger(__name__)

_BATCH_ROWS = 500
_NOT_COPIED = ("migrations", "moves", "quarantine_usage")


def _added_up(table: str, key: str, *, seen: bool) -> str:
    """Return an ON CONFLICT clause that adds the gate's counts to those of the existing row."""
    changes = [f"{c} = {table}.{c} + excluded.{c}" for c in ("objects", "repaired", "refused")]
    if seen:
        changes.append(f"first_seen = LEAST({table}.first_seen, excluded.first_seen)")
        changes.append(f"last_seen = GREATEST({table}.last_seen, excluded.last_seen)")
    return f"ON CONFLICT ({key}) DO UPDATE SET {', '.join(changes)} WHERE excluded.source = 'gate'"


# A row that PostgreSQL already has stays unchanged. These tables need a different clause.
_MERGES = {
    "audit": "WHERE NOT EXISTS (SELECT 1 FROM audit)",
    "device_totals": _added_up("device_totals", "source, device, rule, day", seen=False),
    "device_sums": _added_up("device_sums", "source, device, rule", seen=True),
    "device_faults": _added_up("device_faults", "source, device, rule, attribute", seen=True),
}


def move(file: Path, target: DatabaseConnection, timeout: float) -> None:
    """Copy the rows of `file` to `target`, and then rename the file. Do nothing if there is no
    file.
    """
    try:
        # Nodes may share the folder, so both steps touch the file only while they hold the lock.
        target.begin(TOPIC, timeout)
        digest = _copy_once(file, target, timeout) if file.exists() else None
        target.run("COMMIT")
        target.begin(TOPIC, timeout)
        if digest and file.exists():
            renamed = file.replace(file.with_name(f"records.moved-{digest[:8]}.sqlite"))
            _log.warning("%s is no longer used, and is now called %s", file, renamed.name)
        target.run("COMMIT")
    except (RecordsUnavailable, OSError) as error:
        raise RecordsUnavailable(f"{file} has yet to be moved to PostgreSQL: {error}") from None


def _copy_once(file: Path, target: Transaction, timeout: float) -> str:
    digest = _prepare_file(file, timeout)
    note = "INSERT INTO moves VALUES (:digest) ON CONFLICT DO NOTHING RETURNING digest"
    if not target.run(note, digest=digest):
        return digest
    with contextlib.closing(SqliteConnection(file, timeout)) as source:
        source.begin(None, timeout)
        # The order of creation puts each table before the tables that refer to it.
        tables = source.run("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY rowid")
        for (table,) in tables:
            if table not in _NOT_COPIED and not table.startswith("sqlite_"):
                _copy_table(table, source, target)
    # The row is locked first, so that the count includes what another node is adding just now.
    target.run("SELECT 1 FROM quarantine_usage FOR UPDATE")
    target.run(
        "UPDATE quarantine_usage"
        " SET (objects, size) = (SELECT count(*), COALESCE(sum(size), 0) FROM quarantine)"
    )
    return digest


def _prepare_file(file: Path, timeout: float) -> str:
    """Migrate the file and merge its write-ahead log into it. Return the file's digest."""
    with contextlib.closing(SqliteConnection(file, timeout)) as source:
        source.begin(TOPIC, timeout)
        migrate(source)
        source.run("COMMIT")
    # The last connection to close empties the log into the file and removes it.
    if file.with_name(f"{file.name}-wal").exists():
        raise RecordsUnavailable("another process still uses it, or its disk is full")
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _copy_table(table: str, source: Transaction, target: Transaction) -> None:
    columns = [name for (name,) in source.run("SELECT name FROM pragma_table_info(:t)", t=table)]
    select = f"SELECT rowid, * FROM {table} WHERE rowid > :last ORDER BY rowid LIMIT {_BATCH_ROWS}"
    insert = (
        f"INSERT INTO {table} SELECT * FROM json_populate_recordset(CAST(NULL AS {table}), :rows)"
        f" {_MERGES.get(table, 'ON CONFLICT DO NOTHING')} RETURNING 1"
    )
    last = found = copied = 0
    while rows := source.run(select, last=last):
        values = ([storable(v) if isinstance(v, str) else v for v in row[1:]] for row in rows)
        batch = [dict(zip(columns, each, strict=True)) for each in values]
        copied += len(target.run(insert, rows=json.dumps(batch, ensure_ascii=False)))
        found += len(rows)
        last = rows[-1][0]
    if found:
        _log.warning(
            "Moving to PostgreSQL: %s has %d row(s), of which %d are there already",
            *(table, found, found - copied),
        )
