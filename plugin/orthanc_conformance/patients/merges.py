"""This module stores the merges and changes of ID that the RIS has announced, and follows them.

It is a part of `PatientMatcher`. Code outside this package asks the matcher. As in HL7, the *prior*
patient is the record that a merge ends, and the *survivor* is the record that remains.
"""

import dataclasses
import json
import time
from collections.abc import Iterator

from orthanc_conformance.patients.demographics import are_different_people
from orthanc_conformance.patients.identifier_matching import identify_one_patient
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.instants import DAY

# A referral for a yearly check-up may still carry the old ID.
_SECONDS_REMEMBERED = 400 * DAY
_NEVER = 1e18


@dataclasses.dataclass(frozen=True)
class _Merge:
    """A `_Merge` says that `prior` became `survivor`, by a message sent at the time `sent`."""

    prior: Patient
    survivor: Patient
    sent: float
    revived: float  # The time at which a later merge gave the prior ID to a patient again.


class MergeHistory:
    """A `MergeHistory` reads and writes the merges in the records, within one transaction."""

    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction

    def add(self, prior: Patient, survivor: Patient, sent: float) -> None:
        """Record that `prior` became `survivor` at the time `sent`.

        A merge can give back an ID that an earlier merge ended, and the two messages can arrive in
        either order. The earlier merge then applies only up to the time of the later one.
        """
        for id in survivor.ids:
            for earlier, key in self._select("prior_id", id):
                if earlier.sent <= sent < earlier.revived and _share_identifier(
                    earlier.prior, survivor
                ):
                    sql = "UPDATE patient_merges SET revived = :sent WHERE id = :key"
                    self._transaction.run(sql, sent=sent, key=key)
        for id in prior.ids:
            later = (each for each, _ in self._select("survivor_id", id) if each.sent > sent)
            revivals = (each.sent for each in later if _share_identifier(prior, each.survivor))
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
        """Delete the merges that were received more than `_SECONDS_REMEMBERED` ago."""
        old = time.time() - _SECONDS_REMEMBERED
        self._transaction.run("DELETE FROM patient_merges WHERE received < :old", old=old)

    def successors(self, patient: Patient, sent: float) -> Iterator[Patient]:
        """Yield the patient as named at the time `sent`, then the record after each merge."""
        followed: list[_Merge] = []
        while True:
            yield patient
            merges = (each for id in patient.ids for each, _ in self._select("prior_id", id))
            fitting = (m for m in merges if m not in followed and _applies(m, patient, sent))
            if not (merge := next(fitting, None)):
                return
            followed.append(merge)
            patient = patient.updated_by(merge.survivor, merge.prior.identifiers)
            sent = max(sent, merge.sent)

    def _select(self, column: str, id: str) -> list[tuple[_Merge, str]]:
        """Return the merges that have `id` in `column`, oldest first, each with its row's key."""
        rows = self._transaction.run(
            "SELECT prior, survivor, sent, revived, id FROM patient_merges"
            f" WHERE {column} = :id ORDER BY sent, received",
            id=id.replace("\0", ""),
        )
        return [
            (_Merge(Patient.of(json.loads(prior)), Patient.of(json.loads(survivor)), *times), key)
            for prior, survivor, *times, key in rows
        ]


def without_surviving_ids(prior: Patient, survivor: Patient) -> Patient:
    """Return `prior` without the identifiers that `survivor` also has from the same authority."""
    gone = (
        old
        for old in prior.identifiers
        if not any(old.matches(new) and old.shares_authority(new) for new in survivor.identifiers)
    )
    return dataclasses.replace(prior, identifiers=tuple(gone))


def is_about(patient: Patient, prior: Patient, survivor: Patient) -> bool:
    """Return whether the merge of `prior` into `survivor` is about `patient`.

    A merge message may name no authority, and it seldom gives the prior patient's name. So an equal
    ID is not enough if the patient is clearly not the survivor: the authority must then agree as
    well.
    """
    if not identify_one_patient(Patient(prior.identifiers), patient):
        return False
    named = (*prior.identifiers, *survivor.identifiers)
    return not are_different_people(patient, survivor) or any(
        own.shares_authority(each) for own in patient.identifiers[:1] for each in named
    )


def _share_identifier(prior: Patient, survivor: Patient) -> bool:
    return identify_one_patient(Patient(prior.identifiers), Patient(survivor.identifiers))


def _applies(merge: _Merge, patient: Patient, sent: float) -> bool:
    """Return whether a merge applies to the patient whom a message named at the time `sent`."""
    # After a merge, the RIS may give the old ID to a different person.
    reused = sent > merge.sent and all(
        are_different_people(patient, each) for each in (merge.prior, merge.survivor)
    )
    revived = merge.revived != _NEVER and merge.revived <= sent
    return not reused and not revived and is_about(patient, merge.prior, merge.survivor)
