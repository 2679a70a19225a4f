"""Each message with its answer, its warnings and what it changed. All of it is patient data."""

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
from orthanc_conformance.hl7.search_keys import MessageSearchKeys, plain
from orthanc_conformance.hl7.settings import JournalSettings
from orthanc_conformance.records.connection import Row, SqlValue, Transaction
from orthanc_conformance.records.instants import DAY, instant

_MAX_WORDS = 8
_BYTES_FOR_A_KEY = 120  # With its indexes.
_BATCH = 2000
_COLUMNS = "id, received, unresolved, attempts, entry"


@dataclasses.dataclass(frozen=True)
class JournalEntry:
    """What became of a message."""

    content: bytes
    codec: str
    complete: bool  # False if `content` is only its beginning.
    peer: str
    arrived: float | None  # When it came, if it is now applied again.
    sender: str
    type: str
    control_id: str
    sent: str
    answer: str  # AA, AE or AR, in whichever mode it was put to the sender.
    problem: str
    warnings: list[str]
    effects: list[MessageEffect]
    subjects: MessageSearchKeys
    # The same for a message and its corrected version. Empty for one that is not for us.
    intent: str

    def summary(self) -> dict[str, object]:
        subjects = self.subjects
        return {
            "Peer": self.peer,
            "AppliedAgain": self.arrived is not None,
            "Sender": self.sender,
            "Type": self.type,
            "ControlID": self.control_id,
            "Sent": self.sent,
            "PatientID": "".join(subjects.patient_ids[:1]),
            "PatientName": "".join(subjects.names[:1]),
            "AccessionNumbers": subjects.accessions,
            "Answer": self.answer,
            "Problem": self.problem,
            "Warnings": self.warnings,
            "Changes": schema.to_json(self.effects),
        }


@dataclasses.dataclass(frozen=True)
class JournalQuery:
    search: str = ""  # Any of the next three, an order's number, or words of a name.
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
    entry: dict[str, Any]  # With the text of the message.
    content: bytes | None  # None if it was too large.
    arrived: float


class Journal:
    """Works within a transaction, so that a change and its entry are stored together."""

    def __init__(self, transaction: Transaction, settings: JournalSettings) -> None:
        self._transaction = transaction
        self._horizon = time.time() - settings.retention_days * DAY
        self._max_bytes = settings.max_megabytes * 2**20

    def add(self, receipt: JournalEntry) -> tuple[str, int]:
        """The entry's ID and size. A sender that keeps trying gets one entry, with a count."""
        run, refused = self._transaction.run, receipt.answer != "AA"
        digest = hashlib.sha256(receipt.content).hexdigest()
        earlier = []
        if refused:
            sql = "DELETE FROM hl7_journal WHERE digest = :digest AND refused = 1"
            earlier = run(f"{sql} RETURNING id, attempts", digest=digest)
        else:
            resolve = "UPDATE hl7_journal SET unresolved = 0 WHERE"
            run(f"{resolve} unresolved = 1 AND intent = :intent", intent=receipt.intent)
            run(f"{resolve} refused = 1 AND digest = :digest", digest=digest)
        id, attempts = (
            earlier[0] if earlier else (f"{time.time_ns():016x}{secrets.token_hex(4)}", 0)
        )
        entry = json.dumps(receipt.summary(), separators=(",", ":"))
        content = base64.b64encode(receipt.content).decode()
        keys = _keys(receipt)
        size = len(entry) + len(content) + _BYTES_FOR_A_KEY * (len(keys) + 2)
        run(
            "INSERT INTO hl7_journal VALUES (:id, :now, :arrived, :digest, :intent, :refused,"
            " :unresolved, :troubled, :attempts, :size, :complete, :codec, :entry, :content)",
            id=id,
            now=time.time(),
            arrived=receipt.arrived or time.time(),
            digest=digest,
            intent=receipt.intent,
            refused=int(refused),
            unresolved=int(refused and bool(receipt.intent)),
            troubled=int(refused or bool(receipt.warnings)),
            attempts=attempts + 1,
            size=size,
            complete=int(receipt.complete),
            codec=receipt.codec,
            entry=entry,
            content=content,
        )
        self._transaction.run_many(
            "INSERT INTO hl7_journal_keys VALUES (:id, :kind, :term)",
            ({"id": id, "kind": kind, "term": term} for kind, term in keys),
        )
        return id, size

    def page(self, search: JournalQuery) -> tuple[list[dict[str, Any]], int]:
        """The newest first, and how many there are in all."""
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
        """Orders and updates of the last 24 hours that have not been taken since."""
        sql = "SELECT COUNT(*) FROM hl7_journal WHERE unresolved = 1 AND received >= :since"
        return int(self._transaction.run(sql, since=max(self._horizon, time.time() - DAY))[0][0])

    def trim(self) -> bool:
        """Delete a batch of the oldest, by age and by size. Returns whether more must go."""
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


def _keys(receipt: JournalEntry) -> set[tuple[str, str]]:
    subjects = receipt.subjects
    terms = {
        "control_id": [receipt.control_id],
        "patient_id": subjects.patient_ids,
        "accession": subjects.accessions,
        "order": subjects.order_numbers,
        "name": [word for name in subjects.names for word in _words(_folded(name))],
    }
    return {(kind, _folded(term)) for kind in terms for term in terms[kind] if term}


def _folded(text: str) -> str:
    """Whoever searches may have no key for an accent."""
    letters = unicodedata.normalize("NFKD", plain(text).casefold())
    return "".join(sign for sign in letters if not unicodedata.combining(sign))


def _words(name: str) -> list[str]:
    return re.findall(r"\w+", name)


def _entry(row: Row) -> dict[str, Any]:
    id, received, unresolved, attempts, entry = row
    stored: dict[str, Any] = {"ID": id, "Received": instant(received)} | json.loads(entry)
    return stored | {"Attempts": attempts, "Unresolved": bool(unresolved)}
