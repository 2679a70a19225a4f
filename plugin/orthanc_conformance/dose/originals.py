"""This module finds the series from which Orthanc has made a copy, as in /modify, /split or /merge.

A copy has new UIDs, and Orthanc may delete the original before the copy is checked. The table
`dose_series` therefore keeps what a copy needs to know, until a day after a series is deleted.
"""

import dataclasses
import json
import time

from orthanc_conformance import schema
from orthanc_conformance.dose.series import DoseFacts
from orthanc_conformance.jobs.worker import WorkResult
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.connection import Row, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.series_checks import queries
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesVerdict

_TOPIC = "dose"
_BATCH = 200
_IS_STORED = "EXISTS (SELECT 1 FROM reviews r WHERE r.id = dose_series.id)"


@dataclasses.dataclass(frozen=True)
class Original:
    """An `Original` is a series as its device sent it. It is also the original of itself."""

    id: str  # This is the id of its `CheckedSeries`.
    study_uid: str
    accession: str
    received: float

    @classmethod
    def of(cls, checked: CheckedSeries) -> "Original":
        study_uid = checked.instance_info.study_instance_uid
        return cls(checked.id, study_uid, checked.accession, checked.received)


@dataclasses.dataclass(frozen=True)
class KnownSeries:
    """A `KnownSeries` is a series that has been checked. It is an original, or a copy of one."""

    id: str
    accession: str
    facts: DoseFacts
    verdict: SeriesVerdict
    original: Original


class OriginalFinder:
    """An `OriginalFinder` remembers each checked series, and recognises its copies."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def remember(self, checked: CheckedSeries, verdict: SeriesVerdict, original: Original) -> None:
        """Record the latest verdict on a series, and the original that the series comes from."""
        with self._database.write(_TOPIC) as transaction:
            transaction.run("DELETE FROM dose_series WHERE id = :id", id=checked.id)
            _add(transaction, checked, verdict, original)

    def source_of(self, copy: CheckedSeries) -> KnownSeries | None:
        """Return the series that `copy` was made from, or the copy itself if it is already known.

        Return None if the copy is anonymized or is another patient's, or if its source was never
        checked.
        """
        facts = DoseFacts.from_facts(copy.facts)
        with self._database.read() as transaction:
            rows = transaction.run(
                "SELECT id, accession, facts, result, findings, original, original_study_uid,"
                " original_accession, received FROM dose_series"
                " WHERE id = :id OR acquisition = :acquisition OR patient_id = :patient_id"
                f" ORDER BY id <> :id, patient_id <> :patient_id, received DESC LIMIT {_BATCH}",
                id=copy.id,
                acquisition=facts.acquisition,
                patient_id=copy.patient_id,
            )
            patients = PatientMatcher(transaction)
            sources = [
                each
                for each in map(_known, rows)
                if each.id == copy.id or _may_be_copy(facts, each.facts, patients)
            ]
        # Several series fit if they lack the attributes that tell acquisitions apart.
        return max(
            sources,
            key=lambda each: (
                each.id == copy.id,
                each.accession == copy.accession,
                facts.states_same_values(each.facts),
            ),
            default=None,
        )

    def is_stored(self, original: Original) -> bool:
        """Return whether Orthanc still has this original."""
        with self._database.read() as transaction:
            sql = "SELECT 1 FROM reviews WHERE id = :id AND gone = 0"
            return bool(transaction.run(sql, id=original.id))

    def tidy(self) -> WorkResult:
        """Remember a batch of the series that earlier releases checked, and forget deleted ones."""
        with self._database.read() as transaction:
            missing = queries.select(
                transaction,
                "kind = 'dose' AND result IN ('match', 'mismatch', 'no_order') AND NOT EXISTS"
                f" (SELECT 1 FROM dose_series d WHERE d.id = reviews.id) LIMIT {_BATCH}",
            )
        with self._database.write(_TOPIC) as transaction:
            for each in missing:
                _add(
                    transaction, each, SeriesVerdict(each.result, each.findings), Original.of(each)
                )
            if len(missing) == _BATCH:
                return WorkResult.MORE
            transaction.run(
                f"UPDATE dose_series SET deleted = :now WHERE deleted IS NULL AND NOT {_IS_STORED}",
                now=time.time(),
            )
            transaction.run(
                "DELETE FROM dose_series WHERE deleted < :horizon", horizon=time.time() - DAY
            )
        return WorkResult.DONE


def studies_of_copies(transaction: Transaction, study_uid: str, accession: str) -> list[str]:
    """Return the UIDs of the studies that have copies of the series of an order."""
    rows = transaction.run(
        "SELECT DISTINCT study_uid FROM dose_series WHERE id <> original"
        " AND (original_study_uid = :study_uid"
        " OR original_accession = :accession AND original_accession <> '')",
        study_uid=study_uid,
        accession=accession,
    )
    return [uid for (uid,) in rows]


def _may_be_copy(copy: DoseFacts, source: DoseFacts, patients: PatientMatcher) -> bool:
    if source.acquisition:
        same_images = copy.acquisition == source.acquisition
    else:
        same_images = copy.day == source.day and copy.states_same_values(source)
    return (
        same_images
        and copy.deidentification == source.deidentification
        and patients.same_in_id_and_demographics(
            Patient.of(copy.patient), Patient.of(source.patient)
        )
    )


def _add(
    transaction: Transaction, checked: CheckedSeries, verdict: SeriesVerdict, original: Original
) -> None:
    transaction.run(
        "INSERT INTO dose_series VALUES (:id, :study_uid, :accession, :patient_id, :acquisition,"
        " :facts, :result, :findings, :original, :original_study_uid, :original_accession,"
        " :received, NULL) ON CONFLICT DO NOTHING",
        id=checked.id,
        study_uid=checked.instance_info.study_instance_uid,
        accession=checked.accession,
        patient_id=checked.patient_id,
        acquisition=DoseFacts.from_facts(checked.facts).acquisition,
        facts=json.dumps(checked.facts),
        result=verdict.result,
        findings=json.dumps([schema.to_json(each.finding) for each in verdict.findings]),
        original=original.id,
        original_study_uid=original.study_uid,
        original_accession=original.accession,
        received=original.received,
    )


def _known(row: Row) -> KnownSeries:
    id, accession, facts, result, findings, *original = row
    found = [schema.read(Finding, each) for each in json.loads(findings)]
    return KnownSeries(
        id,
        accession,
        DoseFacts.from_facts(json.loads(facts)),
        SeriesVerdict.of(result, found),
        Original(*original),
    )
