"""This module keeps the commitment holds.

Orthanc drops an object whose UIDs a stored instance already has, and still reports success. Storage
Commitment must not confirm that SOP Instance UID, or the sender would delete its copy.
"""

import contextlib
import time
from typing import Any

from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive
from orthanc_conformance.quarantine.comparison import compare
from orthanc_conformance.quarantine.quarantine import TOPIC, fingerprint
from orthanc_conformance.quarantine.renaming import new_uid
from orthanc_conformance.records.connection import RecordsUnavailable, SqlValue
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import instant

# This metadata marks the instance that Orthanc kept, so a hold survives an outage of the records.
_MARK = 4120
_MAX_UNSAVED = 10_000
_MAX_COMPARED = 5  # A device may send all its images under one UID.
_KEPT = "EXISTS (SELECT 1 FROM quarantine WHERE quarantine.id = reused_uids.id)"


class CommitmentHolds:
    """`CommitmentHolds` knows which SOP Instance UIDs must not be committed for now.

    There is one hold for each dropped object. It ends when that object leaves the quarantine.
    """

    def __init__(self, database: Database, archive: Archive) -> None:
        self._database = database
        self._archive = archive
        self._unsaved: dict[str, dict[str, SqlValue]] = {}

    def add(self, id: str, uid: str, sender: str, kept_instance: str) -> None:
        """Add a hold for the dropped object `id`. Orthanc has `kept_instance` under the same UID.

        If the records are unavailable, the hold is in force all the same, and `save` writes it
        later.
        """
        if len(self._unsaved) < _MAX_UNSAVED:
            self._unsaved[id] = {"id": id, "uid": uid, "now": time.time(), "sender": sender}
        with contextlib.suppress(ArchiveError):  # `CheckRevisions` forbids a second mark.
            self._archive.put(f"/instances/{kept_instance}/metadata/{_MARK}", b"reused")
        with contextlib.suppress(RecordsUnavailable):
            self.save()

    def save(self) -> None:
        """Write the holds that are only in memory to the records. Raises `RecordsUnavailable`."""
        if unsaved := self._unsaved.copy():
            with self._database.write_or_fail_fast(TOPIC) as transaction:
                transaction.run_many(
                    "INSERT INTO reused_uids VALUES (:id, :uid, :now, :sender, 1)"
                    " ON CONFLICT (id) DO UPDATE SET waiting = 1",
                    unsaved.values(),
                )
            for id in unsaved:
                self._unsaved.pop(id, None)

    def is_held(self, uid: str, instance: str) -> bool:
        """Return whether there is a hold on `uid`, which is the UID of the stored `instance`."""
        if any(row["uid"] == uid for row in self._unsaved.copy().values()):
            return True
        try:
            with self._database.read() as transaction:
                ((waiting,),) = transaction.run(
                    "SELECT max(waiting) FROM reused_uids WHERE sop_instance_uid = :uid", uid=uid
                )
        except RecordsUnavailable:
            return self._is_marked(instance)
        if waiting is None and self._is_marked(instance):
            # Orthanc stopped during an outage of the records, before the hold could be saved.
            self.add(fingerprint(uid.encode()), uid, "", instance)
            return True
        return bool(waiting)

    def was_dropped(self, id: str) -> bool:
        """Return whether this quarantined object was dropped because another object has its UID."""
        with self._database.read() as transaction:
            rows = transaction.run("SELECT waiting FROM reused_uids WHERE id = :id", id=id)
        return id in self._unsaved or any(waiting for (waiting,) in rows)

    def released_copy(self, uid: str, data: bytes) -> str | None:
        """Return the new UID under which this object has already been released, if it has been.

        The released copy is also found if the object had a different encoding at that time.
        """
        own, others = fingerprint(data), []
        if self._archive.instances_with_uid(new_uid(own)):
            return new_uid(own)
        with contextlib.suppress(RecordsUnavailable), self._database.read() as transaction:
            others = transaction.run(
                "SELECT id FROM reused_uids WHERE sop_instance_uid = :uid AND waiting = 0"
                f" ORDER BY received DESC LIMIT {_MAX_COMPARED}",
                uid=uid,
            )
        for (id,) in others:
            instance = self._archive.find_instance(new_uid(id))
            if instance and compare(self._archive, instance, data) == set():
                return new_uid(id)
        return None

    def count(self) -> int:
        """Return the number of SOP Instance UIDs that are on hold."""
        with self._database.read() as transaction:
            ((count,),) = transaction.run(
                "SELECT count(DISTINCT sop_instance_uid) FROM reused_uids WHERE waiting = 1"
            )
        return int(count)

    def page(self, offset: int, limit: int) -> tuple[list[dict[str, Any]], int]:
        """Return one page of holds, and the number of all holds.

        Holds whose object is not in the quarantine come first. Otherwise the newest come first.
        """
        with self._database.read() as transaction:
            ((total,),) = transaction.run("SELECT count(*) FROM reused_uids WHERE waiting = 1")
            rows = transaction.run(
                f"SELECT id, sop_instance_uid, received, sender, {_KEPT} AS kept FROM reused_uids"
                " WHERE waiting = 1 ORDER BY kept, received DESC, id LIMIT :limit OFFSET :offset",
                limit=limit,
                offset=offset,
            )
        return [
            {
                "ID": id,
                "SopInstanceUid": uid,
                "Received": instant(received),
                "Sender": sender,
                "Kept": bool(kept),
            }
            for id, uid, received, sender, kept in rows
        ], total

    def give_up(self, id: str) -> str | None:
        """End the hold for an object that is not in the quarantine, and return the object's UID.

        Return None if there is no such hold.
        """
        with self._database.write(TOPIC) as transaction:
            rows = transaction.run(
                f"UPDATE reused_uids SET waiting = 0 WHERE id = :id AND waiting = 1 AND NOT {_KEPT}"
                " RETURNING sop_instance_uid",
                id=id,
            )
        return rows[0][0] if rows else None

    def _is_marked(self, instance: str) -> bool:
        try:
            return bool(self._archive.get_bytes(f"/instances/{instance}/metadata/{_MARK}"))
        except NotInArchive:
            return False
