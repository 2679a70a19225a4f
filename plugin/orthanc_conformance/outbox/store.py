"""The outbox in the records, within one transaction."""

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

# A step, its items and the messages that tell of them change together, in one turn.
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

OutboxRow = dict[str, SqlValue]  # As the routes give it.


class DueMessage(NamedTuple):
    message: OutboxMessage
    attempts: int
    declined: int


class DestinationRow(NamedTuple):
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
    waiting: int = 0
    set_aside: int = 0
    oldest: float = 0


@dataclasses.dataclass(frozen=True)
class OutboxFilter:
    state: DeliveryState | None = None
    since: Annotated[int, NumberRange(0)] = 0
    limit: Annotated[int, NumberRange(1, 1000)] = 100


class OutboxStore:
    """Of the messages of one subject, all but the first are `BEHIND`."""

    def __init__(self, transaction: Transaction) -> None:
        self._run = transaction.run

    def add(self, destination: str, message: OutboxMessage) -> None:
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
        """Drop the oldest subjects, each whole, until the rest fit. Returns how many messages."""
        ours = "FROM outbox WHERE destination = :name"
        ((count, size),) = self._run(f"SELECT COUNT(*), SUM(size) {ours}", name=destination)
        left = count
        while left > max_messages or (size or 0) > max_bytes:
            gone = self._run(
                f"DELETE {ours} AND subject = (SELECT subject {ours} ORDER BY created LIMIT 1)"
                " RETURNING size",
                name=destination,
            )
            left, size = left - len(gone), size - sum(each for (each,) in gone)
        if dropped := int(count - left):
            total = self.destination(destination).dropped + dropped
            self.note(destination, dropped=total, last_dropped=time.time())
        return dropped

    def next_due(self, destination: str) -> DueMessage | None:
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
        """The next message of its subject then has its turn."""
        gone = self._run("DELETE FROM outbox WHERE id = :id RETURNING destination, subject", id=id)
        for destination, subject in gone:
            self._run(
                "UPDATE outbox SET state = 'waiting' WHERE state = 'behind' AND id = (SELECT id"
                " FROM outbox WHERE destination = :name AND subject = :subject"
                " ORDER BY place LIMIT 1)",
                name=destination,
                subject=subject,
            )

    def put_back(self, turn: DueMessage, state: DeliveryState, due: float, problem: str) -> None:
        self._run(
            "UPDATE outbox SET state = :state, due = :due, problem = :problem,"
            " attempts = :attempts, declined = :declined WHERE id = :id",
            id=turn.message.id,
            state=state.value,
            due=due,
            problem=storable(problem, _MAX_TEXT),
            attempts=turn.attempts,
            declined=turn.declined,
        )

    def send_again(self, id: str | None) -> int:
        """One message, or all that are set aside, with no more waiting. Returns how many."""
        which = "id = :id AND state <> 'behind'" if id else "state = 'set-aside'"
        rows = self._run(
            "UPDATE outbox SET state = 'waiting', due = created, declined = 0"
            f" WHERE {which} RETURNING destination",
            id=id,
        )
        for destination in {name for (name,) in rows}:
            self.note(destination, due=0)
        return len(rows)

    def get(self, id: str) -> OutboxRow | None:
        return next(iter(self._entries("WHERE id = :id", id=id)), None)

    def page(self, selection: OutboxFilter) -> tuple[list[OutboxRow], int]:
        """Those that are set aside, then the oldest first; and how many there are in all."""
        where = f"WHERE state = '{selection.state.value}'" if selection.state else ""
        entries = self._entries(
            f"{where} ORDER BY state <> 'set-aside', created, place LIMIT :limit OFFSET :offset",
            limit=selection.limit,
            offset=selection.since,
        )
        return entries, self._run(f"SELECT COUNT(*) FROM outbox {where}")[0][0]

    def backlogs(self) -> dict[str, OutboxBacklog]:
        rows = self._run(
            "SELECT destination, COUNT(*), COUNT(CASE WHEN state = 'set-aside' THEN 1 END),"
            " MIN(created) FROM outbox GROUP BY destination"
        )
        return {
            name: OutboxBacklog(count - aside, aside, oldest) for name, count, aside, oldest in rows
        }

    def count_undelivered(self, before: float) -> int:
        """Those that are set aside, and all from before that time."""
        sql = "SELECT COUNT(*) FROM outbox WHERE state = 'set-aside' OR created < :before"
        return int(self._run(sql, before=before)[0][0])

    def destination(self, name: str) -> DestinationRow:
        columns = ", ".join(DestinationRow._fields)
        rows = self._run(f"SELECT {columns} FROM outbox_destinations WHERE name = :name", name=name)
        return DestinationRow(*rows[0]) if rows else DestinationRow()

    def note(self, name: str, **columns: SqlValue) -> None:
        """Change fields of a `DestinationRow`."""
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
        self.store.note(self.name, sender=record.holder, beat=int(record.renewed))
