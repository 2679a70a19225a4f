"""This module keeps refused, dropped and overwritten objects, each with its reason and sender."""

import contextlib
import hashlib
import json
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from orthanc_conformance import schema
from orthanc_conformance.dicom.errors import UnreadableObject
from orthanc_conformance.dicom.file import find_data_set
from orthanc_conformance.engine.instance_info import InstanceInfo, Sender
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.quarantine import listing
from orthanc_conformance.quarantine.contents import DatabaseContentStore, FileContentStore
from orthanc_conformance.quarantine.settings import QuarantineSettings
from orthanc_conformance.records.connection import Row, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import instant
from orthanc_conformance.rules.finding import Finding

TOPIC = "quarantine"

_COLUMNS = "id, received, last_received, attempts, size, details"
_KNOWN = "SELECT 1 FROM quarantine WHERE id = :id"
_SET_DETAILS = "UPDATE quarantine SET details = :details WHERE id = :id"
_CHANGE_USAGE = "UPDATE quarantine_usage SET objects = objects + :objects, size = size + :size"
_UNLISTED = "NOT EXISTS (SELECT 1 FROM quarantine_listing l WHERE l.id = quarantine.id)"
_UNLISTED_SECONDS = 5
_LISTED_AT_A_TIME = 50
_LISTED_OF_A_STUDY = 5000  # The batch is large, because each query by study reads all entries.

_is_id = re.compile("[0-9a-f]{32}").fullmatch


class QuarantineFull(LoggableError):
    """This error means that an object does not fit within the quarantine's size limit."""


class QuarantineUsage(NamedTuple):
    """A `QuarantineUsage` has the number of objects, their bytes, and when the oldest arrived."""

    objects: int
    size: int
    oldest: float | None


class Quarantine:
    """The `Quarantine` keeps objects that Orthanc has not stored.

    Each object has an entry in the records, a row in the searchable listing, and its bytes in a
    content store. An object's id is its `fingerprint`, so an object that is sent twice is kept
    once.
    """

    def __init__(self, database: Database, directory: Path, settings: QuarantineSettings) -> None:
        self._database = database
        self._contents = (
            DatabaseContentStore()
            if database.shared
            else FileContentStore(directory / "quarantine")
        )
        self._listed_up_to = ""
        self._unlisted_by_uid: dict[str, list[str]] = {}
        self._unlisted_until = 0.0
        self.limit = int(settings.maximum_size_mb * 2**20)

    def keep(
        self,
        data: bytes,
        instance_info: InstanceInfo,
        sender: Sender,
        refusal_rules: Sequence[str],
        findings: Sequence[Finding],
        header: bytes = b"",
    ) -> str:
        """Keep an object durably and return its id. Raises `QuarantineFull`.

        `header` is `Inspection.header`, which saves the time to index a large object.
        """
        id, now = fingerprint(data), time.time()
        details = {
            **schema.to_json(instance_info),
            **schema.to_json({"Sender": sender, "RefusedFor": refusal_rules, "Findings": findings}),
        }
        listed = listing.row(id, details, header or data)
        with self._database.write_or_fail_fast(TOPIC) as transaction:
            if transaction.run(
                "UPDATE quarantine SET attempts = attempts + 1, last_received = :now"
                " WHERE id = :id RETURNING id",
                id=id,
                now=now,
            ):
                if self._intact(transaction, id) is None:
                    self._contents.put(transaction, id, data)
                return id
            ((used,),) = transaction.run("SELECT size FROM quarantine_usage")
            if used + len(data) > self.limit:
                raise QuarantineFull(f"{used:,} of {self.limit:,} bytes used, {len(data):,} needed")
            transaction.run(
                f"INSERT INTO quarantine ({_COLUMNS}) VALUES (:id, :now, :now, 1, :size, :details)",
                id=id,
                now=now,
                size=len(data),
                details=json.dumps(details),
            )
            transaction.run(_CHANGE_USAGE, objects=1, size=len(data))
            transaction.run(listing.ADD, **listed)
            self._contents.put(transaction, id, data)
        return id

    def restore(self, id: str, data: bytes) -> bool:
        """Store the bytes for an existing entry.

        Return False if there is no such entry, or if the bytes are not those of the entry's object.
        """
        with self._database.write(TOPIC) as transaction:
            known = transaction.run("SELECT details FROM quarantine WHERE id = :id", id=id)
            if not known or fingerprint(data) != id:
                return False
            self._contents.put(transaction, id, data)
            transaction.run(listing.ADD, **listing.row(id, json.loads(known[0][0]), data))
        return True

    def unlisted(self) -> int:
        """Return how many objects that version 1.0.0 kept have no row in the listing yet."""
        with self._database.read() as transaction:
            ((count,),) = transaction.run(
                "SELECT objects - (SELECT count(*) FROM quarantine_listing) FROM quarantine_usage"
            )
        return int(count)

    def unlisted_with_uid(self, uid: str) -> list[str]:
        """Return the ids of the objects with this SOP Instance UID that the listing may still lack.

        Every new object is listed at once, so a recent answer can only have too many ids.
        """
        if time.monotonic() > self._unlisted_until:
            with self._database.read() as transaction:
                rows = transaction.run(f"SELECT id, details FROM quarantine WHERE {_UNLISTED}")
            found: dict[str, list[str]] = {}
            for id, details in rows:
                found.setdefault(json.loads(details)["SopInstanceUid"], []).append(id)
            self._unlisted_by_uid = found
            self._unlisted_until = time.monotonic() + _UNLISTED_SECONDS
        return self._unlisted_by_uid.get(uid, [])

    def add_refusal_rule(self, id: str, rule: str) -> None:
        """Add a rule to the reasons why an object is here. Do nothing if it is not here."""
        with self._database.write_or_fail_fast(TOPIC) as transaction:
            for (text,) in transaction.run("SELECT details FROM quarantine WHERE id = :id", id=id):
                if rule not in (details := json.loads(text))["RefusedFor"]:
                    details["RefusedFor"].append(rule)
                    transaction.run(_SET_DETAILS, id=id, details=json.dumps(details))
                    data = self._contents.get(transaction, id)
                    transaction.run(listing.ADD, **listing.row(id, details, data))

    def set_findings(self, id: str, findings: Sequence[Finding]) -> None:
        """Replace the findings in an object's entry. Do nothing if the object is not here."""
        with self._database.write_or_fail_fast(TOPIC) as transaction:
            for (text,) in transaction.run("SELECT details FROM quarantine WHERE id = :id", id=id):
                details = json.loads(text) | {"Findings": schema.to_json(findings)}
                transaction.run(_SET_DETAILS, id=id, details=json.dumps(details))

    def list_more(self, study_uid: str | None = None) -> bool:
        """Add some of the missing rows to the listing, for one study or for any.

        Return False if no row was missing.
        """
        after = "" if study_uid else self._listed_up_to
        with self._database.read() as transaction:
            entries = transaction.run(
                "SELECT id, details FROM quarantine WHERE id > :after AND details LIKE :pattern"
                f" AND {_UNLISTED} ORDER BY id LIMIT :limit",
                after=after,
                pattern=f'%"StudyInstanceUid": "{study_uid}"%' if study_uid else "%",
                limit=_LISTED_OF_A_STUDY if study_uid else _LISTED_AT_A_TIME,
            )
            rows = [
                listing.row(id, json.loads(details), self._contents.get(transaction, id))
                for id, details in entries
            ]
        if rows:
            with self._database.write(TOPIC) as transaction:
                transaction.run_many(listing.ADD, rows)
        if not study_uid:
            self._listed_up_to = entries[-1][0] if entries else ""
        # Another node may have added entries with lower ids, so start once more from the first.
        return bool(rows or after)

    def entries(self, offset: int, limit: int) -> list[dict[str, Any]]:
        """Return one page of entries, with the newest first."""
        with self._database.read() as transaction:
            rows = transaction.run(
                f"SELECT {_COLUMNS} FROM quarantine ORDER BY received DESC, id DESC"
                " LIMIT :limit OFFSET :offset",
                limit=limit,
                offset=offset,
            )
        return [_entry(row) for row in rows]

    def entry(self, id: str) -> dict[str, Any] | None:
        """Return an object's entry as the routes show it, or None if the object is not here."""
        with self._database.read() as transaction:
            rows = transaction.run(f"SELECT {_COLUMNS} FROM quarantine WHERE id = :id", id=id)
        return _entry(rows[0]) if rows else None

    def content(self, id: str) -> bytes | None:
        """Return an object's bytes, or None if it has no entry.

        Raises `LoggableError` if the bytes are damaged or missing.
        """
        with self._database.read() as transaction:
            if not transaction.run(_KNOWN, id=id):
                return None
            data = self._intact(transaction, id)
        if data is None and self._database.shared:
            raise LoggableError(f"quarantined object {id} is damaged, or not yet moved by its node")
        if data is None:
            raise LoggableError(f"the file of quarantined object {id} has been damaged or removed")
        return data

    def delete(self, id: str) -> bool:
        """Delete an object, and return whether it was there.

        The file is deleted before the commit, because on a full disk the commit needs that space.
        """
        with self._database.write(TOPIC) as transaction:
            if known := _delete_entry(transaction, id):
                self._contents.delete(transaction, id)
        return known

    def dismiss(self, id: str) -> None:
        """Remove an object that Orthanc has now stored.

        The entry is removed before the file. After a crash, an entry without its file would look
        like a lost object.
        """
        with self._database.write(TOPIC) as transaction:
            _delete_entry(transaction, id)
        self.sweep(id)

    def sweep(self, id: str) -> None:
        """Remove the bytes of an object that has no entry."""
        with self._database.write(TOPIC) as transaction:
            if _is_id(id) and not transaction.run(_KNOWN, id=id):
                self._contents.delete(transaction, id)

    def usage(self) -> QuarantineUsage:
        with self._database.read() as transaction:
            (row,) = transaction.run(
                "SELECT objects, size, (SELECT min(received) FROM quarantine) FROM quarantine_usage"
            )
        return QuarantineUsage(*row)

    def _intact(self, transaction: Transaction, id: str) -> bytes | None:
        data = self._contents.get(transaction, id)
        return data if data is not None and fingerprint(data) == id else None


def fingerprint(data: bytes) -> str:
    """Return an object's id in the quarantine, which is a hash of its transfer syntax and data set.

    The rest of the File Meta Information is left out, because it may name another sender when the
    object is sent again.
    """
    start, transfer_syntax = 0, b""
    with contextlib.suppress(UnreadableObject):
        start, transfer_syntax = find_data_set(data)
    digest = hashlib.sha256(transfer_syntax + b"\0")
    digest.update(memoryview(data)[start:])
    return digest.hexdigest()[:32]


def _delete_entry(transaction: Transaction, id: str) -> bool:
    rows = transaction.run("DELETE FROM quarantine WHERE id = :id RETURNING size", id=id)
    for (size,) in rows:
        transaction.run(_CHANGE_USAGE, objects=-1, size=-size)
        transaction.run("UPDATE reused_uids SET waiting = 0 WHERE id = :id", id=id)
    return bool(rows)


def _entry(row: Row) -> dict[str, Any]:
    id, received, last_received, attempts, size, details = row
    return {
        "ID": id,
        "Received": instant(received),
        "LastReceived": instant(last_received),
        "Attempts": attempts,
        "Size": size,
        **json.loads(details),
    }
