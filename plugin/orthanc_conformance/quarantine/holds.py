"""This module keeps the commitment holds.

Storage Commitment must not confirm a SOP Instance UID while a different object with that UID is not
stored, or the sender would delete its copy of that object too.
"""

import contextlib
import enum
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.quarantine.comparison import compare, is_another_image, stored_file
from orthanc_conformance.quarantine.quarantine import TOPIC, Quarantine, fingerprint
from orthanc_conformance.quarantine.renaming import new_uid
from orthanc_conformance.records.connection import RecordsUnavailable, SqlValue
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import instant
from orthanc_conformance.rules.identity.uid import UID_REUSED

# This metadata marks the instance that Orthanc kept, so a hold survives an outage of the records.
_MARK = 4120
_MARK_VALUE = "reused"
_MAX_UNSAVED = 10_000
_MAX_COMPARED = 5  # A device may send all its images under one UID.
_KEPT = "EXISTS (SELECT 1 FROM quarantine WHERE quarantine.id = reused_uids.id)"

# The rows without a cause are the objects in the quarantine.
_WITH_UID = """
    SELECT id, cause, waiting FROM reused_uids WHERE sop_instance_uid = :uid
    UNION ALL SELECT id, NULL, NULL FROM quarantine_listing WHERE sop_instance_uid = :listed"""


class HoldCause(enum.StrEnum):
    """This enumeration says why the object of a hold is not stored under its UID."""

    DROPPED = "dropped"  # Orthanc has kept an earlier instance, and has reported success.
    REFUSED = "refused"
    OVERWRITTEN = "overwritten"


class _ObjectsWithUid(NamedTuple):
    """An `_ObjectsWithUid` has the ids of all that the records know under one SOP Instance UID."""

    causes: dict[str, HoldCause]  # Every hold that there has been.
    held: set[str]  # The holds that are in force.
    quarantined: set[str]


class CommitmentHolds:
    """`CommitmentHolds` knows which SOP Instance UIDs must not be committed for now.

    There is one hold for each object that is not stored. It ends when that object leaves the
    quarantine. The hold for a refused or overwritten object also ends when Orthanc has the same
    image, because the instance under a UID can change.
    """

    def __init__(self, database: Database, archive: Archive, quarantine: Quarantine) -> None:
        self._quarantine = quarantine
        self._database = database
        self._archive = archive
        self._unsaved: dict[str, dict[str, SqlValue]] = {}

    def add(
        self,
        id: str,
        uid: str,
        sender: str,
        kept_instance: str,
        cause: HoldCause = HoldCause.DROPPED,
    ) -> None:
        """Add a hold for the object `id`. Orthanc has `kept_instance` under the same UID.

        If the records are unavailable, the hold is in force all the same, and `save` writes it
        later.
        """
        if len(self._unsaved) < _MAX_UNSAVED:
            row: dict[str, SqlValue] = {"id": id, "uid": uid, "sender": sender}
            self._unsaved[id] = row | {"now": time.time(), "cause": cause.value}
        self._mark(kept_instance)
        with contextlib.suppress(RecordsUnavailable):
            self.save()
            if cause is HoldCause.REFUSED:
                self._quarantine.add_refusal_rule(id, UID_REUSED.id)

    def save(self) -> None:
        """Write the holds that are only in memory to the records. Raises `RecordsUnavailable`."""
        if unsaved := self._unsaved.copy():
            with self._database.write_or_fail_fast(TOPIC) as transaction:
                transaction.run_many(
                    "INSERT INTO reused_uids VALUES (:id, :uid, :now, :sender, 1, :cause)"
                    " ON CONFLICT (id) DO UPDATE SET waiting = 1, cause = excluded.cause",
                    unsaved.values(),
                )
            for id in unsaved:
                self._unsaved.pop(id, None)

    def is_held(self, uid: str, instance: str, metadata: Mapping[str, str] | None = None) -> bool:
        """Return whether there is a hold on `uid`, which is the UID of the stored `instance`.

        The quarantined objects with that UID are compared with the instance, and their holds begin
        or end accordingly. For any other UID, this method makes one query and reads no file.
        If the caller has just read the instance's `metadata`, that saves a call to Orthanc.
        """
        if any(row["uid"] == uid for row in self._unsaved.copy().values()):
            return True
        try:
            known = self._with_uid(uid)
        except RecordsUnavailable:
            return self._is_marked(instance)
        # The value is searched, because a site can give the mark's number a name of its own.
        may_be_marked = metadata is None or _MARK_VALUE in metadata.values()
        if not known.causes and may_be_marked and self._is_marked(instance):
            # Orthanc stopped during an outage of the records, before the hold could be saved.
            self.add(fingerprint(uid.encode()), uid, "", instance)
            return True
        is_held = any(
            known.causes[id] is HoldCause.DROPPED or id not in known.quarantined
            for id in known.held
        )
        try:
            for id in known.quarantined:
                if not (is_held and id in known.held):
                    is_held |= self._compare(id, uid, instance, known)
        except (ArchiveError, RecordsUnavailable):
            return True  # Nothing shows that the object is the same image.
        return is_held

    def update(self, uid: str, instance: str) -> None:
        """Update the holds on `uid` after an overwrite, which also removes the instance's mark."""
        with contextlib.suppress(ArchiveError):
            if self.is_held(uid, instance):
                self._mark(instance)

    def after_release(self, uid: str, instance: str) -> None:
        """Add holds for the other images that wait under the UID of a released object."""
        with contextlib.suppress(RecordsUnavailable, ArchiveError):
            if len(self._with_uid(uid).quarantined) > 1:  # The released object is still one.
                self.is_held(uid, instance)

    def was_dropped(self, id: str) -> bool:
        """Return whether this quarantined object has a hold, because another object has its UID."""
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
                f"SELECT id, sop_instance_uid, received, sender, cause, {_KEPT} AS kept"
                " FROM reused_uids WHERE waiting = 1"
                " ORDER BY kept, received DESC, id LIMIT :limit OFFSET :offset",
                limit=limit,
                offset=offset,
            )
        return [
            {
                "ID": id,
                "SopInstanceUid": uid,
                "Received": instant(received),
                "Sender": sender,
                "Cause": cause,
                "Kept": bool(kept),
            }
            for id, uid, received, sender, cause, kept in rows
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

    def _with_uid(self, uid: str) -> _ObjectsWithUid:
        listed = InstanceInfo.field(uid.encode(errors="replace"))
        # The unlisted objects come first, so that an object that is just being listed is found.
        known = _ObjectsWithUid({}, set(), set(self._quarantine.unlisted_with_uid(listed)))
        with self._database.read() as transaction:
            rows = transaction.run(_WITH_UID, uid=uid, listed=listed)
        for id, cause, waiting in rows:
            if cause is None:
                known.quarantined.add(id)
                continue
            known.causes[id] = HoldCause(cause)
            if waiting:
                known.held.add(id)
        return known

    def _compare(self, id: str, uid: str, instance: str, known: _ObjectsWithUid) -> bool:
        """Say whether a quarantined object is another image, and begin or end its hold."""
        try:
            data = self._quarantine.content(id)
        except RecordsUnavailable:
            raise
        except LoggableError:
            data = b""  # A damaged copy cannot be compared, so it counts as another image.
        if data is None or not (entry := self._quarantine.entry(id)):
            return False
        paths = [finding["Path"] for finding in entry["Findings"]]
        is_other = is_another_image(
            self._archive, data, paths, stored_file(self._archive, instance)
        )
        # An operator may have dealt with the object during the comparison.
        if is_other and id not in known.held and self._quarantine.entry(id):
            came = entry["Sender"]
            sender = Sender(Origin(came["Origin"]), came["CallingAet"], came["Address"])
            self.add(id, uid, str(sender), instance, known.causes.get(id, HoldCause.REFUSED))
        elif not is_other and id in known.held:
            with self._database.write_or_fail_fast(TOPIC) as transaction:
                transaction.run("UPDATE reused_uids SET waiting = 0 WHERE id = :id", id=id)
        return is_other

    def _mark(self, instance: str) -> None:
        with contextlib.suppress(ArchiveError):  # `CheckRevisions` forbids a second mark.
            self._archive.put(f"/instances/{instance}/metadata/{_MARK}", _MARK_VALUE.encode())

    def _is_marked(self, instance: str) -> bool:
        try:
            return bool(self._archive.get_bytes(f"/instances/{instance}/metadata/{_MARK}"))
        except NotInArchive:
            return False
