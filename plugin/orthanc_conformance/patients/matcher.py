"""The one answer to "is this the same patient?", with merges and changes of ID remembered."""

import dataclasses
import json
import math
import time
from collections.abc import Iterator

from orthanc_conformance.patients.demographics import DemographicMatch, compare
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.instants import DAY

# A referral for a yearly check-up may still bear the old ID.
_SECONDS_REMEMBERED = 400 * DAY
_NEVER = 1e18


@dataclasses.dataclass(frozen=True)
class _Merge:
    prior: Patient
    survivor: Patient
    sent: float
    revived: float  # When a later merge gave the prior ID to a patient again.


class PatientMatcher:
    """Works within any transaction on the records; `merge` and `expire` need to write."""

    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction

    def same(self, one: Patient, other: Patient) -> bool:
        """Whether both are known to be one patient. Ask this before a value is passed on."""
        if one.is_same(other):
            return True
        others = list(self._lineage(other, math.inf))
        return any(a.is_same(b) for a in self._lineage(one, math.inf) for b in others)

    def differ(self, one: Patient, other: Patient) -> bool:
        """Whether they are known to be two. Ask this before an alarm: an ID may be missing."""
        if one.identifiers and other.identifiers:
            return not self.same(one, other)
        return (
            one.is_another_person_than(other)
            or compare(one, other).match_level is DemographicMatch.TWO_PEOPLE
        )

    def survivor(self, patient: Patient, sent: float = math.inf) -> Patient:
        """Who the patient that was so named at the time `sent` is now."""
        return list(self._lineage(patient, sent))[-1]

    def merge(self, prior: Patient, survivor: Patient, sent: float) -> None:
        """Remember that `prior`, as `given_up` leaves them, became `survivor` at `sent`."""
        for id in survivor.ids:
            for earlier, key in self._merges("prior_id", id):
                if earlier.sent <= sent < earlier.revived and _names(earlier.prior, survivor):
                    sql = "UPDATE patient_merges SET revived = :sent WHERE id = :key"
                    self._transaction.run(sql, sent=sent, key=key)
        for id in prior.ids:
            later = (each for each, _ in self._merges("survivor_id", id) if each.sent > sent)
            revivals = (each.sent for each in later if _names(prior, each.survivor))
            self._transaction.run(
                "INSERT INTO patient_merges"
                " VALUES (:key, :id, :survivor_id, :prior, :survivor, :sent, :revived, :now)"
                " ON CONFLICT (id) DO UPDATE SET revived = excluded.revived,"
                " survivor = excluded.survivor, received = excluded.received",
                key=json.dumps([id, prior.identifiers[0].tags(), survivor.ids[0], sent]),
                id=id,
                survivor_id=survivor.ids[0],
                prior=json.dumps(prior.tags()),
                survivor=json.dumps(survivor.tags()),
                sent=sent,
                revived=min(revivals, default=_NEVER),
                now=time.time(),
            )

    def expire(self) -> None:
        old = time.time() - _SECONDS_REMEMBERED
        self._transaction.run("DELETE FROM patient_merges WHERE received < :old", old=old)

    def _lineage(self, patient: Patient, sent: float) -> Iterator[Patient]:
        """The patient, and each that they have become since."""
        followed: list[_Merge] = []
        while True:
            yield patient
            merges = (each for id in patient.ids for each, _ in self._merges("prior_id", id))
            fitting = (m for m in merges if m not in followed and _applies(m, patient, sent))
            if not (merge := next(fitting, None)):
                return
            followed.append(merge)
            patient = patient.updated_by(merge.survivor, merge.prior.identifiers)
            sent = max(sent, merge.sent)

    def _merges(self, column: str, id: str) -> list[tuple[_Merge, str]]:
        rows = self._transaction.run(
            "SELECT prior, survivor, sent, revived, id FROM patient_merges"
            f" WHERE {column} = :id ORDER BY sent, received",
            id=id.replace("\0", ""),
        )
        return [
            (_Merge(Patient.of(json.loads(prior)), Patient.of(json.loads(survivor)), *times), key)
            for prior, survivor, *times, key in rows
        ]


def given_up(prior: Patient, survivor: Patient) -> Patient:
    """`prior` without the identifiers that live on. None is left of a merge with themself."""
    gone = (
        old
        for old in prior.identifiers
        if not any(old.matches(new) and old.shares_authority(new) for new in survivor.identifiers)
    )
    return dataclasses.replace(prior, identifiers=tuple(gone))


def is_merged(patient: Patient, prior: Patient, survivor: Patient) -> bool:
    """Whether a merge is about this patient. It may name no authority, and seldom a name."""
    if not Patient(prior.identifiers).is_same(patient):
        return False
    named = (*prior.identifiers, *survivor.identifiers)
    return not patient.is_another_person_than(survivor) or any(
        own.shares_authority(each) for own in patient.identifiers[:1] for each in named
    )


def _names(prior: Patient, survivor: Patient) -> bool:
    return Patient(prior.identifiers).is_same(Patient(survivor.identifiers))


def _applies(merge: _Merge, patient: Patient, sent: float) -> bool:
    # An ID that was given up may be given to somebody else.
    reused = sent > merge.sent and all(
        map(patient.is_another_person_than, (merge.prior, merge.survivor))
    )
    revived = merge.revived != _NEVER and merge.revived <= sent
    return not reused and not revived and is_merged(patient, merge.prior, merge.survivor)
