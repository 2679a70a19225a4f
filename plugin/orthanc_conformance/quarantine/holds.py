"""SOP Instance UIDs that are not committed, because Orthanc has dropped an object under them."""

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

# On the instance that Orthanc kept, so that a hold outlasts an outage of the records.
_MARK = 4120
_MAX_UNSAVED = 10_000
_MAX_COMPARED = 5  # A device may send all its images under one UID.
_KEPT = "EXISTS (SELECT 1 FROM quarantine WHERE quarantine.id = reused_uids.id)"


class CommitmentHolds:
    """One for each dropped object. It ends when that object leaves the quarantine."""

    def __init__(self, database: Database, archive: Archive) -> None:
        self._database = database
        self._archive = archive
        self._unsaved: dict[str, dict[str, SqlValue]] = {}

    def add(self, id: str, uid: str, sender: str, kept_instance: str) -> None:
        """If the records are down, the hold is in force all the same, and `save` catches up."""
        if len(self._unsaved) < _MAX_UNSAVED:
            self._unsaved[id] = {"id": id, "uid": uid, "now": time.time(), "sender": sender}
        with contextlib.suppress(ArchiveError):  # `CheckRevisions` forbids marking it twice.
            self._archive.put(f"/instances/{kept_instance}/metadata/{_MARK}", b"reused")
        with contextlib.suppress(RecordsUnavailable):
            self.save()

    def save(self) -> None:
        if unsaved := self._unsaved.copy():
            with self._database.write_in_a_hurry(TOPIC) as transaction:
                transaction.run_many(
                    "INSERT INTO reused_uids VALUES (:id, :uid, :now, :sender, 1)"
                    " ON CONFLICT (id) DO UPDATE SET waiting = 1",
                    unsaved.values(),
                )
            for id in unsaved:
                self._unsaved.pop(id, None)

    def is_held(self, uid: str, instance: str) -> bool:
        if any(row["uid"] == uid for row in self._unsaved.copy().values()):
            return True
        try:
            with self._database.read() as transaction:
                ((waiting,),) = transaction.run(
                    "SELECT max(waiting) FROM reused_uids WHERE sop_instance_uid = :uid", uid=uid
                )
        except RecordsUnavailable:
            return self._is_marked(instance)
        if waiting is None and self._is_marked(instance):  # Orthanc stopped during an outage.
            self.add(fingerprint(uid.encode()), uid, "", instance)
            return True
        return bool(waiting)

    def was_dropped(self, id: str) -> bool:
        """Whether this object of the quarantine has another's UID."""
        with self._database.read() as transaction:
            rows = transaction.run("SELECT waiting FROM reused_uids WHERE id = :id", id=id)
        return id in self._unsaved or any(waiting for (waiting,) in rows)

    def released_copy(self, uid: str, data: bytes) -> str | None:
        """The UID that a release has given this object, in whichever encoding it had then."""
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
        with self._database.read() as transaction:
            ((count,),) = transaction.run(
                "SELECT count(DISTINCT sop_instance_uid) FROM reused_uids WHERE waiting = 1"
            )
        return int(count)

    def page(self, offset: int, limit: int) -> tuple[list[dict[str, Any]], int]:
        """Those that are lost first, then the newest."""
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
                "Received": instant(at),
                "Sender": by,
                "Kept": bool(k),
            }
            for id, uid, at, by, k in rows
        ], total

    def give_up(self, id: str) -> str | None:
        """End the hold for an object of which there is no copy. Returns its UID."""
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
