"""This module has the SQL that reads and changes the outbox in the records."""

import base64
import dataclasses
import time
from typing import Annotated, NamedTuple

from orthanc_conformance.jobs.lease import LeaseRecord
from orthanc_conformance.outbox.message import REPORT, DeliveryState, OutboxMessage, is_device
from orthanc_conformance.records.connection import SqlValue, Transaction
from orthanc_conformance.records.instants import instant
from orthanc_conformance.records.text import storable
from orthanc_conformance.schema import NumberRange

# A performed step, its worklist items and the messages about them change in one transaction.
TOPIC = "worklist"

_MAX_TEXT = 300
_KEYS = {
    "id": "ID",
    "destination": "Destination",
    "subject": "Subject",
    "kind": "Kind",
    "accession": "AccessionNumber",
    "patient_id": "PatientID",
    "state": "State",
    "attempts": "Attempts",
    "problem": "Problem",
}

OutboxRow = dict[str, SqlValue]  # This is a message as the routes return it.


class DueMessage(NamedTuple):
    """A `DueMessage` is a message to send now, with its counts of failed and of
    declined attempts.
    """

    message: OutboxMessage
    attempts: int
    declined: int


class DestinationRow(NamedTuple):
    """A `DestinationRow` is a destination's row in the table `outbox_destinations`.

    `sender` and `beat` are the lease. `failures`, `due` and `problem` describe a current outage.
    `dropped` and `last_dropped` tell of messages that were dropped for lack of room, or for age.
    """

    sender: str = ""
    beat: int = 0
    failures: int = 0
    due: float = 0
    problem: str = ""
    dropped: int = 0
    last_dropped: float = 0

    @property
    def lease(self) -> LeaseRecord:
        """Return the lease, which says which node is sending to this destination."""
        return LeaseRecord(self.sender, self.beat)


class OutboxBacklog(NamedTuple):
    """An `OutboxBacklog` counts a destination's messages, and says when the oldest was posted."""

    waiting: int = 0
    set_aside: int = 0
    oldest: float = 0


@dataclasses.dataclass(frozen=True)
class OutboxFilter:
    """An `OutboxFilter` selects one page of the list of messages. `since` is the offset."""

    state: DeliveryState | None = None
    since: Annotated[int, NumberRange(0)] = 0
    limit: Annotated[int, NumberRange(1, 1000)] = 100


class OutboxStore:
    """An `OutboxStore` reads and changes the outbox within one transaction.

    Among the messages with the same subject, all but the first are in the state `BEHIND`.
    """

    def __init__(self, transaction: Transaction) -> None:
        self._run = transaction.run

    def add(self, destination: str, message: OutboxMessage) -> None:
        """Add a message after the other messages with its subject."""
        self._register(destination)
        keys = {"destination": destination, "subject": storable(message.subject, _MAX_TEXT)}
        ((last,),) = self._run(
            "SELECT MAX(place) FROM outbox WHERE destination = :destination AND subject = :subject",
            **keys,
        )
        self._run(
            "INSERT INTO outbox VALUES (:id, :destination, :subject, :place, :kind, :accession,"
            " :patient_id, :now, :now, :state, 0, 0, '', :size, :encoding, :content)",
            **keys,
            id=message.id,
            place=(last or 0) + 1,
            kind=message.kind,
            accession=storable(message.accession, _MAX_TEXT),
            patient_id=storable(message.patient_id, _MAX_TEXT),
            now=time.time(),
            state=(DeliveryState.BEHIND if last else DeliveryState.WAITING).value,
            size=len(message.content),
            encoding=message.encoding,
            content=base64.b64encode(message.content).decode(),
        )

    def renew(self, destination: str, message: OutboxMessage) -> bool:
        """Let `message` replace a message with the same content, and return whether there was one.

        The message is due at once. It gets the new id, so an attempt that is just ending cannot
        remove it.
        """
        rows = self._run(
            "UPDATE outbox SET id = :id, due = created WHERE id = (SELECT MIN(id) FROM outbox"
            " WHERE destination = :name AND subject = :subject AND content = :content)"
            " RETURNING id",
            id=message.id,
            name=destination,
            subject=storable(message.subject, _MAX_TEXT),
            content=base64.b64encode(message.content).decode(),
        )
        return bool(rows)

    def trim(self, destination: str, max_messages: int, max_bytes: int) -> int:
        """Drop the oldest messages until the rest fit, and return how many were dropped.

        All messages with the same subject are dropped together.
        """
        of_destination = "FROM outbox WHERE destination = :name"
        ((count, size),) = self._run(
            f"SELECT COUNT(*), SUM(size) {of_destination}", name=destination
        )
        left = count
        while left > max_messages or (size or 0) > max_bytes:
            gone = self._run(
                f"DELETE {of_destination} AND subject ="
                f" (SELECT subject {of_destination} ORDER BY created LIMIT 1)"
                " RETURNING size",
                name=destination,
            )
            left, size = left - len(gone), size - sum(each for (each,) in gone)
        return self._note_dropped(destination, int(count - left))

    def drop_older(self, destination: str, before: float) -> int:
        """Drop the messages that were posted before the time `before`, and return how many."""
        sql = "SELECT id FROM outbox WHERE destination = :name AND created < :before ORDER BY place"
        rows = self._run(sql, name=destination, before=before)
        for (id,) in rows:
            self.remove(id)
        return self._note_dropped(destination, len(rows))

    def next_due(self, destination: str) -> DueMessage | None:
        """Return the waiting message that has been due for the longest time, if any is due."""
        rows = self._run(
            "SELECT id, subject, kind, accession, patient_id, encoding, content, created, attempts,"
            " declined FROM outbox WHERE destination = :name AND state = 'waiting' AND due <= :now"
            " ORDER BY due LIMIT 1",
            name=destination,
            now=time.time(),
        )
        for id, subject, kind, accession, patient_id, encoding, content, created, *counts in rows:
            message = OutboxMessage(
                id=id,
                subject=subject,
                kind=kind,
                accession=accession,
                patient_id=patient_id,
                encoding=encoding,
                content=base64.b64decode(content),
                created=created,
            )
            return DueMessage(message, *counts)
        return None

    def remove(self, id: str) -> None:
        """Remove a message, so that the next message with its subject can be sent."""
        gone = self._run("DELETE FROM outbox WHERE id = :id RETURNING destination, subject", id=id)
        for destination, subject in gone:
            self._run(
                "UPDATE outbox SET state = 'waiting' WHERE state = 'behind' AND id = (SELECT id"
                " FROM outbox WHERE destination = :name AND subject = :subject"
                " ORDER BY place LIMIT 1)",
                name=destination,
                subject=subject,
            )

    def put_back(self, failed: DueMessage, state: DeliveryState, due: float, problem: str) -> None:
        """Keep a message after a failed attempt, with its new state, due time and counts."""
        self._run(
            "UPDATE outbox SET state = :state, due = :due, problem = :problem,"
            " attempts = :attempts, declined = :declined WHERE id = :id",
            id=failed.message.id,
            state=state.value,
            due=due,
            problem=storable(problem, _MAX_TEXT),
            attempts=failed.attempts,
            declined=failed.declined,
        )

    def send_again(self, id: str | None) -> int:
        """Make a message due at once, and return how many messages were changed.

        If `id` is None, do this for all messages that are set aside.
        """
        which = "id = :id AND state <> 'behind'" if id else "state = 'set-aside'"
        rows = self._run(
            "UPDATE outbox SET state = 'waiting', due = created, declined = 0"
            f" WHERE {which} RETURNING destination",
            id=id,
        )
        for destination in {name for (name,) in rows}:
            self.update_destination(destination, due=0)
        return len(rows)

    def send_all_now(self, destination: str) -> None:
        """End the delays of a destination and of its waiting messages."""
        sql = "UPDATE outbox SET due = created WHERE destination = :name AND due > created"
        self._run(sql, name=destination)
        self.end_outage(destination)

    def end_outage(self, destination: str) -> None:
        """Have a destination tried at once. If it fails again, the delay starts from its least."""
        self.update_destination(destination, failures=0, due=0)

    def get(self, id: str) -> OutboxRow | None:
        """Return one message as the routes show it, or None if it is not in the outbox."""
        return next(iter(self._entries("WHERE id = :id", id=id)), None)

    def page(self, selection: OutboxFilter) -> tuple[list[OutboxRow], int]:
        """Return one page of messages, and the number of messages on all pages.

        Messages that are set aside come first. Otherwise the oldest come first.
        """
        where = f"WHERE state = '{selection.state.value}'" if selection.state else ""
        entries = self._entries(
            f"{where} ORDER BY state <> 'set-aside', created, place LIMIT :limit OFFSET :offset",
            limit=selection.limit,
            offset=selection.since,
        )
        return entries, self._run(f"SELECT COUNT(*) FROM outbox {where}")[0][0]

    def backlogs(self) -> dict[str, OutboxBacklog]:
        """Return the backlog of each destination that has messages."""
        rows = self._run(
            "SELECT destination, COUNT(*), COUNT(CASE WHEN state = 'set-aside' THEN 1 END),"
            " MIN(created) FROM outbox GROUP BY destination"
        )
        return {
            name: OutboxBacklog(count - aside, aside, oldest) for name, count, aside, oldest in rows
        }

    def count_undelivered(self, before: float) -> int:
        """Count the messages for the RIS that are set aside or were posted before `before`."""
        sql = (
            "SELECT COUNT(*) FROM outbox"
            " WHERE kind <> :report AND (state = 'set-aside' OR created < :before)"
        )
        return int(self._run(sql, report=REPORT, before=before)[0][0])

    def count_undelivered_reports(self, before: float) -> int:
        """Count the reports that have failed, or whose device has, or that are from before
        `before`.
        """
        sql = (
            "SELECT COUNT(*) FROM outbox JOIN outbox_destinations ON name = destination WHERE"
            " kind = :report AND (attempts > 0 OR failures > 0 OR created < :before)"
        )
        return int(self._run(sql, report=REPORT, before=before)[0][0])

    def oldest_reports(self) -> dict[str, float]:
        """Return when the oldest report was posted, for each destination that has reports."""
        # This query runs every second, so it reads one index entry for each destination.
        rows = self._run(
            "SELECT name, (SELECT MIN(created) FROM outbox WHERE destination = name)"
            " FROM outbox_destinations"
        )
        return {name: oldest for name, oldest in rows if oldest is not None and is_device(name)}

    def destination(self, name: str) -> DestinationRow:
        """Return a destination's row, or the defaults if it has never had a message."""
        columns = ", ".join(DestinationRow._fields)
        rows = self._run(f"SELECT {columns} FROM outbox_destinations WHERE name = :name", name=name)
        return DestinationRow(*rows[0]) if rows else DestinationRow()

    def update_destination(self, name: str, **columns: SqlValue) -> None:
        """Change the given fields of a destination's `DestinationRow`."""
        changes = ", ".join(f"{column} = :{column}" for column in columns)
        sql = f"UPDATE outbox_destinations SET {changes} WHERE name = :name"
        self._run(sql, name=name, **columns)

    def _note_dropped(self, destination: str, dropped: int) -> int:
        if dropped:
            total = self.destination(destination).dropped + dropped
            self.update_destination(destination, dropped=total, last_dropped=time.time())
        return dropped

    def _register(self, name: str) -> None:
        sql = "INSERT INTO outbox_destinations (name) VALUES (:name) ON CONFLICT DO NOTHING"
        self._run(sql, name=name)

    def _entries(self, clauses: str, **parameters: SqlValue) -> list[OutboxRow]:
        rows = self._run(f"SELECT created, {', '.join(_KEYS)} FROM outbox {clauses}", **parameters)
        return [
            dict(zip(_KEYS.values(), fields, strict=True), Created=instant(created))
            for created, *fields in rows
        ]


@dataclasses.dataclass(frozen=True)
class DestinationLeaseStorage:
    """A `DestinationLeaseStorage` keeps a destination's lease in its `DestinationRow`."""

    store: OutboxStore
    name: str

    def read(self) -> LeaseRecord:
        return self.store.destination(self.name).lease

    def write(self, record: LeaseRecord) -> None:
        self.store.update_destination(self.name, sender=record.holder, beat=int(record.renewed))
