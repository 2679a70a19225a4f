"""This module lists and searches the quarantine by study."""

import contextlib
import dataclasses
import json
import re
import time
from typing import Any, NamedTuple

from orthanc_conformance.archive import Archive, NotInArchive, reception_date
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.quarantine import listed_study, listing
from orthanc_conformance.quarantine.listed_study import ListedStudy
from orthanc_conformance.quarantine.listing import folded, is_uid
from orthanc_conformance.quarantine.quarantine import TOPIC, Quarantine
from orthanc_conformance.records.connection import RecordsUnavailable, Row, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import instant
from orthanc_conformance.records.versions import ViewOutdated, version_of
from orthanc_conformance.rules.identity.uid import UID_REUSED

_MAX_TERMS = 8
_LISTING_SECONDS = 0.3
_COMPLETED_AT_A_TIME = 50
# A study's summary looks in Orthanc for corrected copies of this many of its objects.
_SAMPLE = 10
_MAX_PARTS = 100
_MAX_OTHER_PATIENTS = 9

_SUMS = "summary, count(*), CAST(sum(size) AS BIGINT), min(received), max(received)"
_OBJECT = "id, received, size, sop_instance_uid, summary"
_MEMBER = "study, received, id, size"
_INCOMPLETE = "FROM quarantine_listing WHERE patient = ''"


@dataclasses.dataclass(frozen=True)
class QuarantineSelection:
    """A `QuarantineSelection` names whole studies and single objects that an operator
    has chosen.
    """

    studies: tuple[str, ...] = ()
    objects: tuple[str, ...] = ()
    # These are the versions that the studies and objects had when the operator saw them.
    versions: tuple[str, ...] | None = None


class QuarantinedObject(NamedTuple):
    """A `QuarantinedObject` identifies one object of a selection, and sorts by study and time."""

    study: str
    received: float
    id: str
    size: int


class QuarantinedStudies:
    """`QuarantinedStudies` answers the routes' questions about the studies in the quarantine.

    It reads the table `quarantine_listing`. Objects that version 1.0.0 kept have no row there at
    first, and the rows of version 1.1.0 lack the patient. So each method also adds some of what is
    missing.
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
        """Return the number of lines in the list of studies."""
        self._list_more()
        with self._database.read() as transaction:
            ((count,),) = transaction.run("SELECT count(DISTINCT study) FROM quarantine_listing")
            parts = listed_study.parts_of_shared_uids(transaction)
        return int(count) + len(parts) - len({part.study for part in parts})

    def page(self, search: str, offset: int, limit: int) -> dict[str, Any]:
        """Return one page of studies, with the latest first and each patient apart.

        A study is found if one of its objects has all the words of `search`.
        """
        unlisted = self._list_more()
        terms = {
            f"term{number}": "%" + re.sub(r"[%_!]", r"!\g<0>", term) + "%"
            for number, term in enumerate(folded(search)[:_MAX_TERMS])
        }
        where = "".join(f" AND words LIKE :{name} ESCAPE '!'" for name in terms)
        with self._database.read() as transaction:
            parts = {
                (part.study, patient): part
                for part in listed_study.parts_of_shared_uids(transaction)
                for patient in part.patients
            }
            rows = transaction.run(
                f"SELECT study, patient FROM quarantine_listing WHERE patient <> ''{where}"
                " GROUP BY study, patient ORDER BY max(received) DESC, study, patient",
                **terms,
            )
            found = list(dict.fromkeys(parts.get((s, p)) or ListedStudy(s) for s, p in rows))
            items = [self._summary(transaction, each) for each in found[offset : offset + limit]]
        return {"Items": items, "Total": len(found), "Unlisted": unlisted}

    def study(self, id: str, offset: int, limit: int) -> dict[str, Any] | None:
        """Return a study's summary and one page of its objects, oldest first, or None if it has
        none.
        """
        self._list_all_of(id)
        with self._database.read() as transaction:
            study = listed_study.find(transaction, id)
            if not (summary := self._summary(transaction, study)):
                return None
            parts = listed_study.by_patient(transaction, study.study)
            summary["SharedUid"] = len(parts) > 1
            if len(parts) > 1 and not study.patients:
                summary["Parts"] = [self._summary(transaction, p) for p in parts[:_MAX_PARTS]]
                summary["OtherPatients"] = _other_patients(summary)
            rows = _objects(transaction, study, offset, limit)
        items = list(map(self._object, rows))
        summary["CorrectedCopy"] |= any(item["CorrectedCopy"] for item in items)
        return summary | {"Items": items}

    def member(self, id: str) -> dict[str, Any]:
        """Return the keys that the listing adds to an object's entry."""
        self._list_more()
        with self._database.read() as transaction:
            rows = transaction.run(
                f"SELECT study, patient, {_OBJECT} FROM quarantine_listing WHERE id = :id", id=id
            )
            if not rows:
                return {}
            ((study, patient, *row),) = rows
            parts = listed_study.by_patient(transaction, study)
        is_shared = len(parts) > 1
        own = next((part.id for part in parts if is_shared and patient in part.patients), study)
        return {"Study": own, "SharedUid": is_shared, **json.loads(row[-1]), **self._object(row)}

    def members(self, selection: QuarantineSelection) -> list[QuarantinedObject]:
        """Return all objects of a selection, each once, sorted by study and time of receipt.

        Raises `ViewOutdated` if the selection has versions, and they are not the current ones.
        """
        self._list_more()
        for id in selection.studies:
            self._list_all_of(id)
        with self._database.read() as transaction:
            studies = [listed_study.find(transaction, id) for id in selection.studies]
            found = [study.select(transaction, _MEMBER) for study in studies]
            one = f"SELECT {_MEMBER} FROM quarantine_listing WHERE id = :id"
            found += [transaction.run(one, id=id) for id in selection.objects]
        groups = [[QuarantinedObject(*row) for row in rows] for rows in found]
        current = {version_of(member.id for member in group) for group in groups}
        if selection.versions is not None and set(selection.versions) != current:
            raise ViewOutdated("objects have arrived or have left since they were shown")
        return sorted({member for group in groups for member in group})

    def _list_more(self) -> int:
        """Add missing rows for a short while, and return how many objects are still not listed."""
        deadline = time.monotonic() + _LISTING_SECONDS
        while (unlisted := self._unlisted()) and time.monotonic() < deadline:
            if not (self._complete_more() or self._quarantine.list_more()):
                unlisted = 0
                break
        self._has_unlisted = bool(unlisted)
        return unlisted

    def _unlisted(self) -> int:
        with self._database.read() as transaction:
            ((incomplete,),) = transaction.run(f"SELECT count(*) {_INCOMPLETE}")
        return int(incomplete) + self._quarantine.unlisted()

    def _list_all_of(self, id: str) -> None:
        study = listed_study.study_of(id)
        while self._complete_more(study):
            pass
        if is_uid(study) and self._quarantine.unlisted():
            while self._quarantine.list_more(study):
                pass

    def _complete_more(self, study: str | None = None) -> bool:
        """Add the patient to some rows of version 1.1.0, and return False if no row lacked it."""
        select = f"SELECT id, summary {_INCOMPLETE} AND study = COALESCE(:study, study)"
        with self._database.read() as transaction:
            rows = transaction.run(f"{select} LIMIT {_COMPLETED_AT_A_TIME}", study=study)
        completed = [listing.completed(id, summary, self._content(id)) for id, summary in rows]
        if completed:
            with self._database.write(TOPIC) as transaction:
                transaction.run_many(listing.COMPLETE, completed)
        return bool(completed)

    def _content(self, id: str) -> bytes | None:
        try:
            return self._quarantine.content(id)
        except RecordsUnavailable:
            raise
        except (LoggableError, OSError):
            return None  # A release or a download will report the damaged object.

    def _summary(self, transaction: Transaction, study: ListedStudy) -> dict[str, Any]:
        """Return a study's summary. Where its objects disagree, use the most common values."""
        rows = study.select(transaction, _SUMS, "GROUP BY summary ORDER BY 2 DESC, summary")
        if not rows:
            return {}
        texts, counts, sizes, firsts, lasts = zip(*rows, strict=True)
        summaries = list(map(json.loads, texts))
        sample = _objects(transaction, study, 0, _SAMPLE)
        return {
            "ID": study.id,
            "Version": version_of(id for (id,) in study.select(transaction, "id")),
            **summaries[0],
            "RefusedFor": sorted({rule for each in summaries for rule in each["RefusedFor"]}),
            "SharedUid": bool(study.patients),
            "OtherPatients": [],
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
            "Version": version_of([id]),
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


def _objects(transaction: Transaction, study: ListedStudy, offset: int, limit: int) -> list[Row]:
    page = f"ORDER BY received, id LIMIT {limit:d} OFFSET {offset:d}"
    return study.select(transaction, _OBJECT, page)


def _other_patients(summary: dict[str, Any]) -> list[dict[str, str]]:
    """Return the patients of a summary's `Parts`, without the patient whom the summary names."""
    keys = ("PatientID", "PatientName")
    own, *patients = ({key: each[key] for key in keys} for each in (summary, *summary["Parts"]))
    return [patient for patient in patients if patient != own][:_MAX_OTHER_PATIENTS]
