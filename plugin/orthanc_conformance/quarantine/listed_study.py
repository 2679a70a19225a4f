"""This module divides the quarantined objects of one Study Instance UID by patient."""

import collections
import json
from typing import NamedTuple

from orthanc_conformance.patients.demographics import DemographicMatch
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.quarantine.listing import PATIENT_KEYWORDS
from orthanc_conformance.records.connection import Row, SqlValue, Transaction

_SEPARATOR = "~"

_PATIENTS = """
    SELECT patient, min(summary) FROM quarantine_listing
    WHERE study = :study AND patient <> '' GROUP BY patient ORDER BY min(received), patient"""
_WITH_SEVERAL_DIGESTS = """
    SELECT study FROM quarantine_listing WHERE patient <> ''
    GROUP BY study HAVING min(patient) <> max(patient)"""


class ListedStudy(NamedTuple):
    """A `ListedStudy` is all objects of a Study Instance UID, or those of one patient under it."""

    study: str
    patients: tuple[str, ...] = ()  # These are values of the column `patient`. Empty means all.

    @property
    def id(self) -> str:
        """Return the id that the routes use."""
        return _SEPARATOR.join((self.study, *self.patients[:1]))

    def select(self, transaction: Transaction, columns: str, rest: str = "") -> list[Row]:
        """Read the study's rows of the listing. `rest` is the SQL that follows the condition."""
        digests: dict[str, SqlValue] = {f"p{n}": each for n, each in enumerate(self.patients)}
        patient = f"IN (:{', :'.join(digests)})" if digests else "<> ''"
        where = f"study = :study AND patient {patient}"
        sql = f"SELECT {columns} FROM quarantine_listing WHERE {where} {rest}"
        return transaction.run(sql, study=self.study, **digests)


def study_of(id: str) -> str:
    """Return the value of the column `study` for the id of a `ListedStudy`."""
    return id.partition(_SEPARATOR)[0]


def find(transaction: Transaction, id: str) -> ListedStudy:
    """Return the study that has this id. For an unknown id, the study has no rows."""
    study, separator, patient = id.partition(_SEPARATOR)
    if not separator:
        return ListedStudy(study)
    found = (part for part in by_patient(transaction, study) if patient in part.patients)
    return next(found, ListedStudy(study, (patient,)))


def by_patient(transaction: Transaction, study: str) -> list[ListedStudy]:
    """Return one `ListedStudy` for each patient who has objects under a Study Instance UID."""
    groups_by_id = collections.defaultdict[str, list[dict[str, Patient]]](list)
    for digest, text in transaction.run(_PATIENTS, study=study):
        summary = json.loads(text)
        patient = Patient.stated(*(summary[keyword] for keyword in PATIENT_KEYWORDS))
        groups = groups_by_id[summary["PatientID"].strip()]
        for group in groups:
            if all(_belong_together(patient, other) for other in group.values()):
                group[digest] = patient
                break
        else:
            groups.append({digest: patient})
    return [ListedStudy(study, tuple(g)) for groups in groups_by_id.values() for g in groups]


def parts_of_shared_uids(transaction: Transaction) -> list[ListedStudy]:
    """Return the result of `by_patient` for each Study Instance UID that has several patients."""
    divided = (by_patient(transaction, s) for (s,) in transaction.run(_WITH_SEVERAL_DIGESTS))
    return [part for parts in divided if len(parts) > 1 for part in parts]


def _belong_together(one: Patient, other: Patient) -> bool:
    """Return whether one name and one Patient ID can stand for both records in a list.

    Records in any doubt are listed apart, because an action on one line must not reach a patient
    whom that line does not show.
    """
    comparison = PatientMatcher.compare_demographics(one, other, provisional=False)
    return (
        PatientMatcher.same_without_merges(one, other)
        and comparison.match_level is DemographicMatch.SAME
    )
