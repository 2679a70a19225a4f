"""This module lists and searches the quarantine by study."""

import contextlib
import dataclasses
import json
import re
import time
from typing import Any, NamedTuple

from orthanc_conformance.archive import Archive, NotInArchive, reception_date
from orthanc_conformance.quarantine.listing import folded, is_uid
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.records.connection import RecordsUnavailable, Row, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import instant
from orthanc_conformance.rules.identity.uid import UID_REUSED

_MAX_TERMS = 8
_LISTING_SECONDS = 0.3
# A study's summary looks in Orthanc for corrected copies of this many of its objects.
_SAMPLE = 10

_SUMMARIES = """
    SELECT summary, count(*), CAST(sum(size) AS BIGINT), min(received), max(received)
    FROM quarantine_listing WHERE study = :study GROUP BY summary ORDER BY 2 DESC, summary"""
_OBJECT = "id, received, size, sop_instance_uid, summary"
_OBJECTS = f"""
    SELECT {_OBJECT} FROM quarantine_listing
    WHERE study = :study ORDER BY received, id LIMIT :limit OFFSET :offset"""


@dataclasses.dataclass(frozen=True)
class QuarantineSelection:
    """A `QuarantineSelection` names whole studies and single objects that an operator
    has chosen.
    """

    studies: tuple[str, ...] = ()
    objects: tuple[str, ...] = ()


class QuarantinedObject(NamedTuple):
    """A `QuarantinedObject` identifies one object of a selection, and sorts by study and time."""

    study: str
    received: float
    id: str
    size: int


class QuarantinedStudies:
    """`QuarantinedStudies` answers the routes' questions about the studies in the quarantine.

    It reads the table `quarantine_listing`. Objects that version 1.0.0 kept have no row there at
    first, so each method also adds some of the missing rows.
    """

    def __init__(self, database: Database, quarantine: Quarantine, archive: Archive) -> None:
        self._database = database
        self._quarantine = quarantine
        self._archive = archive
        self._has_unlisted = True

    def catch_up(self) -> None:
        """Add some of the missing rows in the background. Do nothing once all objects
        are listed.
        """
        if self._has_unlisted:
            self._has_unlisted = False  # After a failure, the next request sets this flag again.
            with contextlib.suppress(RecordsUnavailable):
                self._list_more()

    def count(self) -> int:
        self._list_more()
        with self._database.read() as transaction:
            ((count,),) = transaction.run("SELECT count(DISTINCT study) FROM quarantine_listing")
        return int(count)

    def page(self, search: str, offset: int, limit: int) -> dict[str, Any]:
        """Return one page of studies, with the latest first.

        A study is found if one of its objects has all the words of `search`.
        """
        unlisted = self._list_more()
        terms = {
            f"term{number}": "%" + re.sub(r"[%_!]", r"!\g<0>", term) + "%"
            for number, term in enumerate(folded(search)[:_MAX_TERMS])
        }
        where = " AND ".join(f"words LIKE :{name} ESCAPE '!'" for name in terms) or "1 = 1"
        found = f"FROM quarantine_listing WHERE {where}"
        with self._database.read() as transaction:
            rows = transaction.run(
                f"SELECT study, count(*) OVER () {found} GROUP BY study"
                " ORDER BY max(received) DESC, study LIMIT :limit OFFSET :offset",
                limit=limit,
                offset=offset,
                **terms,
            )
            total = rows[0][1] if rows else 0
            if offset and not rows:
                ((total,),) = transaction.run(f"SELECT count(DISTINCT study) {found}", **terms)
            items = [self._summary(transaction, study) for study, _ in rows]
        return {"Items": items, "Total": total, "Unlisted": unlisted}

    def study(self, study: str, offset: int, limit: int) -> dict[str, Any] | None:
        """Return a study's summary and one page of its objects, oldest first, or None if it has
        none.
        """
        self._list_all_of(study)
        with self._database.read() as transaction:
            if not (summary := self._summary(transaction, study)):
                return None
            rows = transaction.run(_OBJECTS, study=study, limit=limit, offset=offset)
        items = list(map(self._object, rows))
        summary["CorrectedCopy"] |= any(item["CorrectedCopy"] for item in items)
        return summary | {"Items": items}

    def member(self, id: str) -> dict[str, Any]:
        """Return the keys that the listing adds to an object's entry."""
        self._list_more()
        with self._database.read() as transaction:
            rows = transaction.run(
                f"SELECT study, {_OBJECT} FROM quarantine_listing WHERE id = :id", id=id
            )
        if not rows:
            return {}
        ((study, *row),) = rows
        return {"Study": study, **json.loads(row[-1]), **self._object(row)}

    def members(self, selection: QuarantineSelection) -> list[QuarantinedObject]:
        """Return all objects of a selection, each once, sorted by study and time of receipt."""
        self._list_more()
        select = "SELECT study, received, id, size FROM quarantine_listing WHERE "
        for study in selection.studies:
            self._list_all_of(study)
        with self._database.read() as transaction:
            found = [transaction.run(select + "study = :key", key=k) for k in selection.studies]
            found += [transaction.run(select + "id = :key", key=k) for k in selection.objects]
        return sorted({QuarantinedObject(*row) for rows in found for row in rows})

    def _list_more(self) -> int:
        """Add missing rows for a short while, and return how many objects are still not listed."""
        deadline = time.monotonic() + _LISTING_SECONDS
        while (unlisted := self._quarantine.unlisted()) and time.monotonic() < deadline:
            if not self._quarantine.list_more():
                unlisted = 0
                break
        self._has_unlisted = bool(unlisted)
        return unlisted

    def _list_all_of(self, study: str) -> None:
        if is_uid(study) and self._quarantine.unlisted():
            while self._quarantine.list_more(study):
                pass

    def _summary(self, transaction: Transaction, study: str) -> dict[str, Any]:
        """Return a study's summary. Where its objects disagree, use the most common values."""
        if not (rows := transaction.run(_SUMMARIES, study=study)):
            return {}
        texts, counts, sizes, firsts, lasts = zip(*rows, strict=True)
        summaries = list(map(json.loads, texts))
        patients = dict.fromkeys((each["PatientID"], each["PatientName"]) for each in summaries)
        sample = transaction.run(_OBJECTS, study=study, limit=_SAMPLE, offset=0)
        return {
            "ID": study,
            **summaries[0],
            "RefusedFor": sorted({rule for each in summaries for rule in each["RefusedFor"]}),
            "OtherPatients": [{"PatientID": i, "PatientName": n} for i, n in list(patients)[1:10]],
            "Objects": sum(counts),
            "Size": sum(sizes),
            "Received": instant(min(firsts)),
            "LastReceived": instant(max(lasts)),
            "CorrectedCopy": any(self._object(row)["CorrectedCopy"] for row in sample),
        }

    def _object(self, row: Row) -> dict[str, Any]:
        id, received, size, uid, summary = row
        refusal_rules = json.loads(summary)["RefusedFor"]
        return {
            "ID": id,
            "SopInstanceUid": uid,
            "Received": instant(received),
            "Size": size,
            "RefusedFor": refusal_rules,
            "CorrectedCopy": self._corrected_copy(uid, refusal_rules, received),
        }

    def _corrected_copy(self, uid: str, refusal_rules: list[str], received: float) -> str | None:
        """Return the instance that Orthanc has stored under an object's UID since the refusal."""
        if UID_REUSED.id in refusal_rules or not (uid and (id := self._archive.find_instance(uid))):
            return None
        with contextlib.suppress(NotInArchive):
            stored = self._archive.get_bytes(f"/instances/{id}/metadata/ReceptionDate").decode()
            return id if stored >= reception_date(int(received)) else None
        return None
