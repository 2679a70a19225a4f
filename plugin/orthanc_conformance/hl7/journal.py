"""This module stores each received message with its answer, its warnings and its changes.

Everything in the journal is patient data.
"""

import base64
import dataclasses
import hashlib
import json
import re
import secrets
import time
import unicodedata
from typing import Annotated, Any, NamedTuple

from orthanc_conformance import schema
from orthanc_conformance.hl7.effects import MessageEffect
from orthanc_conformance.hl7.patient_guard import HeldChange
from orthanc_conformance.hl7.search_keys import MessageSearchKeys, plain
from orthanc_conformance.hl7.settings import JournalSettings
from orthanc_conformance.records.connection import Row, SqlValue, Transaction
from orthanc_conformance.records.instants import DAY, instant

_MAX_WORDS = 8
_BYTES_FOR_A_KEY = 120  # This estimate includes the indexes.
_BATCH = 2000
_COLUMNS = "id, received, unresolved, attempts, entry"


@dataclasses.dataclass(frozen=True)
class JournalEntry:
    """A `JournalEntry` holds a received message and says what the plugin did with it."""

    content: bytes
    codec: str
    complete: bool  # False if `content` is only its beginning.
    peer: str
    # This is the time of first receipt, if the message is being applied again.
    arrived: float | None
    sender: str
    type: str
    control_id: str
    sent: str
    answer: str  # This is AA, AE or AR, even if the sender got an enhanced acknowledgement.
    problem: str
    warnings: list[str]
    effects: list[MessageEffect]
    held: list[HeldChange]
    search_keys: MessageSearchKeys
    # A message and its corrected version have the same intent. It is empty for a message that is
    # neither an order nor an ADT message.
    intent: str

    def summary(self) -> dict[str, object]:
        """Return the JSON that the journal stores and shows for this entry."""
        search_keys = self.search_keys
        return {
            "Peer": self.peer,
            "AppliedAgain": self.arrived is not None,
            "Sender": self.sender,
            "Type": self.type,
            "ControlID": self.control_id,
            "Sent": self.sent,
            "PatientID": "".join(search_keys.patient_ids[:1]),
            "PatientName": "".join(search_keys.names[:1]),
            "AccessionNumbers": search_keys.accessions,
            "Answer": self.answer,
            "Problem": self.problem,
            "Warnings": self.warnings,
            "Changes": schema.to_json(self.effects),
            "Held": schema.to_json(self.held),
        }


@dataclasses.dataclass(frozen=True)
class JournalQuery:
    """A `JournalQuery` selects a page of journal entries."""

    # This matches any of the next three fields, an order number, or words of a name.
    search: str = ""
    accession: str = ""
    patient_id: str = ""
    control_id: str = ""
    show: str = "all"
    since: Annotated[int, schema.NumberRange(0)] = 0
    limit: Annotated[int, schema.NumberRange(1, 1000)] = 100

    def __post_init__(self) -> None:
        if self.show.lower() not in _SHOWN:
            raise schema.InvalidField("Show", schema.unknown("value", self.show, _SHOWN))


_SHOWN = {"all": "TRUE", "warnings": "troubled = 1", "refused": "unresolved = 1"}


class StoredMessage(NamedTuple):
    """A `StoredMessage` is a journal entry that was read back together with its message."""

    entry: dict[str, Any]  # The entry includes the text of the message.
    content: bytes | None  # This is None if the message was too large to keep.
    arrived: float


class Journal:
    """A `Journal` reads and writes the journal of received HL7 messages.

    It works in the caller's transaction, so that a change and its entry are stored together.
    """

    def __init__(self, transaction: Transaction, settings: JournalSettings) -> None:
        self._transaction = transaction
        self._horizon = time.time() - settings.retention_days * DAY
        self._max_bytes = settings.max_megabytes * 2**20

    def add(self, message: JournalEntry) -> tuple[str, int]:
        """Store an entry, and return its ID and its size in bytes.

        A refused message that is sent again keeps one entry, which counts the attempts. An accepted
        message resolves the refused ones that have the same content or intent.
        """
        run, refused = self._transaction.run, message.answer != "AA"
        digest = hashlib.sha256(message.content).hexdigest()
        earlier = []
        if refused:
            sql = "DELETE FROM hl7_journal WHERE digest = :digest AND refused = 1"
            earlier = run(f"{sql} RETURNING id, attempts", digest=digest)
        else:
            resolve = "UPDATE hl7_journal SET unresolved = 0 WHERE"
            run(f"{resolve} unresolved = 1 AND intent = :intent", intent=message.intent)
            run(f"{resolve} refused = 1 AND digest = :digest", digest=digest)
        id, attempts = (
            earlier[0] if earlier else (f"{time.time_ns():016x}{secrets.token_hex(4)}", 0)
        )
        entry = json.dumps(message.summary(), separators=(",", ":"))
        content = base64.b64encode(message.content).decode()
        keys = _keys(message)
        size = len(entry) + len(content) + _BYTES_FOR_A_KEY * (len(keys) + 2)
        run(
            "INSERT INTO hl7_journal VALUES (:id, :now, :arrived, :digest, :intent, :refused,"
            " :unresolved, :troubled, :attempts, :size, :complete, :codec, :entry, :content)",
            id=id,
            now=time.time(),
            arrived=message.arrived or time.time(),
            digest=digest,
            intent=message.intent,
            refused=int(refused),
            unresolved=int(refused and bool(message.intent)),
            troubled=int(refused or bool(message.warnings)),
            attempts=attempts + 1,
            size=size,
            complete=int(message.complete),
            codec=message.codec,
            entry=entry,
            content=content,
        )
        self._transaction.run_many(
            "INSERT INTO hl7_journal_keys VALUES (:id, :kind, :term)",
            ({"id": id, "kind": kind, "term": term} for kind, term in keys),
        )
        return id, size

    def page(self, search: JournalQuery) -> tuple[list[dict[str, Any]], int]:
        """Return the selected entries, newest first, and the total number of matches."""
        where, parameters = self._where(search)
        rows = self._transaction.run(
            f"SELECT {_COLUMNS} FROM hl7_journal WHERE {where}"
            " ORDER BY received DESC, id DESC LIMIT :limit OFFSET :offset",
            **parameters,
            limit=search.limit,
            offset=search.since,
        )
        total = self._transaction.run(
            f"SELECT COUNT(*) FROM hl7_journal WHERE {where}", **parameters
        )
        return list(map(_entry, rows)), int(total[0][0])

    def get(self, id: str) -> StoredMessage | None:
        """Return the entry with this ID, or None if it is unknown or has expired."""
        rows = self._transaction.run(
            f"SELECT {_COLUMNS}, arrived, complete, codec, content FROM hl7_journal"
            " WHERE id = :id AND received >= :horizon",
            id=id,
            horizon=self._horizon,
        )
        for *row, arrived, complete, codec, encoded in rows:
            content = base64.b64decode(encoded)
            text = re.sub(r"[\r\n]+", "\n", content.decode(codec, "replace")).strip("\ufeff\n")
            return StoredMessage(
                _entry(row) | {"Message": text}, content if complete else None, arrived
            )
        return None

    def refused_today(self) -> int:
        """Count the orders and updates that were refused in the last 24 hours and not
        taken since.
        """
        sql = "SELECT COUNT(*) FROM hl7_journal WHERE unresolved = 1 AND received >= :since"
        return int(self._transaction.run(sql, since=max(self._horizon, time.time() - DAY))[0][0])

    def trim(self) -> bool:
        """Delete a batch of the oldest entries that exceed the age or size limit.

        Return whether more entries may have to be deleted.
        """
        run = self._transaction.run
        excess = (
            float(run("SELECT COALESCE(SUM(size), 0) FROM hl7_journal")[0][0]) - self._max_bytes
        )
        last, count = None, 0
        for received, size in run(
            f"SELECT received, size FROM hl7_journal ORDER BY received LIMIT {_BATCH}"
        ):
            if excess <= 0 and received >= self._horizon:
                break
            last, count, excess = received, count + 1, excess - size
        if last is not None:
            run("DELETE FROM hl7_journal WHERE received <= :last", last=last)
        return count == _BATCH

    def _where(self, search: JournalQuery) -> tuple[str, dict[str, SqlValue]]:
        conditions = ["received >= :horizon", _SHOWN[search.show.lower()]]
        parameters: dict[str, SqlValue] = {"horizon": self._horizon}

        def having(name: str, term: str, kind: str) -> str:
            parameters[name] = term
            return f"id IN (SELECT entry FROM hl7_journal_keys WHERE term = :{name} AND {kind})"

        for kind in ("accession", "patient_id", "control_id"):
            if term := _folded(getattr(search, kind)):
                conditions.append(having(kind, term, f"kind = '{kind}'"))
        if term := _folded(search.search):
            words = enumerate(_words(term)[:_MAX_WORDS])
            name = " AND ".join(having(f"word{n}", word, "kind = 'name'") for n, word in words)
            conditions.append(f"({having('anything', term, 'TRUE')} OR ({name or 'FALSE'}))")
        return " AND ".join(conditions), parameters


def _keys(message: JournalEntry) -> set[tuple[str, str]]:
    """Return the kind and the term of each key by which a search finds the entry."""
    search_keys = message.search_keys
    terms = {
        "control_id": [message.control_id],
        "patient_id": search_keys.patient_ids,
        "accession": search_keys.accessions,
        "order": search_keys.order_numbers,
        "name": [word for name in search_keys.names for word in _words(_folded(name))],
    }
    return {(kind, _folded(term)) for kind in terms for term in terms[kind] if term}


def _folded(text: str) -> str:
    """Return a text in lower case and without accents, which a user may be unable to type."""
    letters = unicodedata.normalize("NFKD", plain(text).casefold())
    return "".join(sign for sign in letters if not unicodedata.combining(sign))


def _words(name: str) -> list[str]:
    return re.findall(r"\w+", name)


def _entry(row: Row) -> dict[str, Any]:
    id, received, unresolved, attempts, entry = row
    stored: dict[str, Any] = {"ID": id, "Received": instant(received), "Held": []}
    stored |= json.loads(entry)
    return stored | {"Attempts": attempts, "Unresolved": bool(unresolved)}
