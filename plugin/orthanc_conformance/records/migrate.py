"""This module brings a database's tables up to date.

Each file in `migrations/` runs once, in the order of the names. A released file never changes.
"""

import re
from importlib import resources
from importlib.resources.abc import Traversable

from orthanc_conformance.records.connection import (
    DatabaseConnection,
    RecordsUnavailable,
    Transaction,
)

TOPIC = "migrations"


def is_current(connection: DatabaseConnection) -> bool:
    """Return whether every migration has been applied.

    This function only reads, so that records which are locked or full can still be opened.
    """
    return connection.has_table("migrations") and not _pending(connection)


def migrate(transaction: Transaction) -> None:
    """Apply the missing migrations. Raises `RecordsUnavailable` if a later release wrote the
    records.
    """
    transaction.run("CREATE TABLE IF NOT EXISTS migrations (name TEXT PRIMARY KEY)")
    for script in _pending(transaction):
        for statement in re.sub("--.*", "", script.read_text("utf-8")).split(";"):
            if statement.strip():
                transaction.run(statement)
        transaction.run("INSERT INTO migrations VALUES (:name)", name=script.name)


def _pending(transaction: Transaction) -> list[Traversable]:
    folder = resources.files(__package__).joinpath("migrations")
    scripts = {file.name: file for file in folder.iterdir() if file.name.endswith(".sql")}
    applied = {name for (name,) in transaction.run("SELECT name FROM migrations")}
    if newer := applied - scripts.keys():
        raise RecordsUnavailable(
            f"a later release of orthanc-conformance wrote these records ({min(newer)}): "
            "upgrade this node, or restore the backup from before the upgrade"
        )
    return [scripts[name] for name in sorted(scripts.keys() - applied)]
