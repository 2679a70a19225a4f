"""This module has the SQL that reads and changes the outbox in the records."""

import base64
import dataclasses
import time
from typing import Annotated, NamedTuple

from orthanc_conformance.jobs.lease import LeaseRecord
from orthanc_conformance.outbox.message import DeliveryState, OutboxMessage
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
    `dropped` and `last_dropped` tell of messages that were dropped because the outbox was full.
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
        if dropped := int(count - left):
            total = self.destination(destination).dropped + dropped
            self.update_destination(destination, dropped=total, last_dropped=time.time())
        return dropped

    def next_due(self, destination: str) -> DueMessage | None:
        """Return the waiting message that has been due for the longest time, if any is due."""
        rows = self._run(
            "SELECT id, subject, kind, accession, patient_id, encoding, content, attempts, declined"
            " FROM outbox WHERE destination = :name AND state = 'waiting' AND due <= :now"
            " ORDER BY due LIMIT 1",
            name=destination,
            now=time.time(),
        )
        for id, subject, kind, accession, patient_id, encoding, content, *counts in rows:
            message = OutboxMessage(
                id=id,
                subject=subject,
                kind=kind,
                accession=accession,
                patient_id=patient_id,
                encoding=encoding,
                content=base64.b64decode(content),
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
        """Count the messages that are set aside or were posted before the time `before`."""
        sql = "SELECT COUNT(*) FROM outbox WHERE state = 'set-aside' OR created < :before"
        return int(self._run(sql, before=before)[0][0])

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
