"""Brings a database's tables up to date.

Each file in `migrations/` runs once, in the order of the names. A released file never changes.
"""

import re
from importlib import resources

from orthanc_conformance.records.connection import RecordsUnavailable, Transaction


def migrate(transaction: Transaction) -> None:
    folder = resources.files(__package__).joinpath("migrations")
    scripts = {file.name: file for file in folder.iterdir() if file.name.endswith(".sql")}
    transaction.run("CREATE TABLE IF NOT EXISTS migrations (name TEXT PRIMARY KEY)")
    applied = {name for (name,) in transaction.run("SELECT name FROM migrations")}
    if newer := applied - scripts.keys():
        raise RecordsUnavailable(
            f"a later release of orthanc-conformance wrote these records ({min(newer)}): "
            "upgrade this node, or restore the backup from before the upgrade"
        )
    for name in sorted(scripts.keys() - applied):
        for statement in re.sub("--.*", "", scripts[name].read_text("utf-8")).split(";"):
            if statement.strip():
                transaction.run(statement)
        transaction.run("INSERT INTO migrations VALUES (:name)", name=name)
