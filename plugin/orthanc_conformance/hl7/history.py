"""This module remembers recent messages, so that a late one can be applied in the right order."""

import dataclasses
import json
import time
from collections.abc import Iterable

from orthanc_conformance.dicom.keyword_tags import Tags, text
from orthanc_conformance.hl7.requests import ORDER_KEYS, OrderRequest
from orthanc_conformance.hl7.timing import SendTimeRange
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.connection import SqlValue, Transaction
from orthanc_conformance.records.instants import DAY

_NEVER = 1e18
SECONDS_REMEMBERED = 30 * DAY
# Most of an ADT feed is about patients who have no order, so it is kept for a shorter time.
_SECONDS_WITHOUT_ORDER = 3 * DAY


@dataclasses.dataclass(frozen=True)
class HistoryEvent:
    """A `HistoryEvent` is a remembered order request, or a patient update if `request` is None.

    `message` is the fingerprint of its message, and `said` holds the attributes that it stated. For
    an A37, `said` and `unlinked` hold the identifiers of the two patients.
    """

    message: str
    sent: float
    said: Tags
    request: OrderRequest | None
    unlinked: Tags


class MessageHistory:
    """A `MessageHistory` records one message, and finds the messages that were sent after it."""

    def __init__(
        self, transaction: Transaction, fingerprint: str, sent: SendTimeRange, arrived: float | None
    ) -> None:
        """Pass `arrived` for a message that is applied again, so that it keeps its position."""
        self._transaction = transaction
        self._fingerprint = fingerprint
        self._count = 0
        self._arrived = arrived
        self.sent = sent
        # A merge needs a point in time, even if its message states none.
        self.moment = sent.earliest or arrived or time.time()
        self.last_moment = sent.latest if sent.earliest else self.moment

    def is_new(self) -> bool:
        """Record the message, and return whether it must be applied.

        A repeated message must not be applied, because it would undo the messages that came in
        between. The exception is a message that a person applies again from the journal.
        """
        sql = "INSERT INTO hl7_messages VALUES (:key, :now) ON CONFLICT DO NOTHING RETURNING 1"
        inserted = self._transaction.run(sql, key=self._fingerprint, now=time.time())
        if self._arrived and not inserted:
            sql = "SELECT received FROM hl7_messages WHERE fingerprint = :key"
            first = self._transaction.run(sql, key=self._fingerprint)[0][0]
            self._arrived = min(self._arrived, first)
        return bool(inserted or self._arrived)

    def add_request(self, request: OrderRequest) -> None:
        """Remember an order request under each of its order numbers."""
        self._add(_numbers(request.said), {"Request": request.to_json()}, SECONDS_REMEMBERED)

    def add_update(self, said: Tags, *, has_orders: bool) -> None:
        """Remember a patient update under each of the patient's IDs."""
        seconds = SECONDS_REMEMBERED if has_orders else _SECONDS_WITHOUT_ORDER
        self._add(_ids(said), {"Said": said}, seconds)

    def add_unlink(self, one: Patient, other: Patient) -> None:
        """Remember an A37 under the IDs of both patients."""
        event = {"Said": one.identity(), "Unlinked": other.identity()}
        self._add(_ids(one.identity()) + _ids(other.identity()), event, SECONDS_REMEMBERED)

    def comes_after(self, sent: float, received: float) -> bool:
        """Return whether this message takes effect after one that has these two times."""
        arrived_later = received <= (self._arrived or _NEVER)
        return sent < self.sent.earliest or (sent <= self.sent.latest and arrived_later)

    def later(self, orders: Iterable[Tags], *, all_updates: bool = False) -> list[HistoryEvent]:
        """Return the events about these orders or their patients that were sent after this message.

        With `all_updates`, the result also has the patient updates that were sent earlier.
        """
        keys = {key for tags in orders for key in (*_numbers(tags), *_ids(tags))}
        if not keys:
            return []
        named: dict[str, SqlValue] = {f"key{number}": key for number, key in enumerate(keys)}
        rows = self._transaction.run(
            "SELECT DISTINCT sent, received, message, place, event FROM hl7_history"
            f" WHERE subject IN (:{', :'.join(named)}) AND message <> :own"
            " AND (sent > :latest OR (:all_updates = 1 AND subject LIKE 'P%')"
            " OR (received > :arrived AND (sent >= :earliest OR sent = 0)))"
            " ORDER BY sent, received, message, place",
            **named,
            own=self._fingerprint,
            latest=min(self.sent.latest, _NEVER),
            earliest=self.sent.earliest,
            arrived=self._arrived or _NEVER,
            all_updates=int(all_updates),
        )
        return [_event(message, sent, json.loads(event)) for sent, _, message, _, event in rows]

    def _add(self, keys: list[str], event: object, seconds: float) -> None:
        self._count += 1
        now = time.time()
        row: dict[str, SqlValue] = {
            "message": self._fingerprint,
            "place": self._count,
            "sent": self.sent.earliest,
            "received": self._arrived or now,
            "expires": now + seconds,
            "event": json.dumps(event, separators=(",", ":")),
        }
        self._transaction.run_many(
            "INSERT INTO hl7_history"
            " VALUES (:subject, :message, :place, :sent, :received, :expires, :event)"
            " ON CONFLICT DO NOTHING",
            (row | {"subject": key} for key in keys),
        )


def forget(transaction: Transaction) -> None:
    """Delete the messages and events that have expired."""
    now = time.time()
    transaction.run("DELETE FROM hl7_messages WHERE received < :old", old=now - SECONDS_REMEMBERED)
    transaction.run("DELETE FROM hl7_history WHERE expires < :now", now=now)


def _numbers(tags: Tags) -> list[str]:
    return [f"O{text(tags, key)}" for key in ORDER_KEYS if text(tags, key)]


def _ids(tags: Tags) -> list[str]:
    return [f"P{id}" for id in Patient.of(tags).ids]


def _event(message: str, sent: float, stored: dict[str, Tags]) -> HistoryEvent:
    request = OrderRequest.from_json(stored["Request"]) if "Request" in stored else None
    said = request.said if request else stored["Said"]
    return HistoryEvent(message, sent, said, request, stored.get("Unlinked", {}))
