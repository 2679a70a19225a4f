"""This module stores the merges and changes of ID that the RIS has announced, and follows them.

It is a part of `PatientMatcher`. Code outside this package asks the matcher. As in HL7, the *prior*
patient is the record that a merge ends, and the *survivor* is the record that remains.
"""

import dataclasses
import json
import time
from collections.abc import Callable, Iterator

from orthanc_conformance.patients.demographics import (
    are_different_people,
    are_two_people,
    are_written_alike,
    has_real_name,
    is_unidentified,
    may_be_one_person,
)
from orthanc_conformance.patients.identifier_matching import identify_one_patient
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.instants import DAY

# A referral for a yearly check-up may still carry the old ID.
_SECONDS_REMEMBERED = 400 * DAY
# An emergency ID and its placeholder name are soon given to the next unidentified patient.
_SECONDS_FOR_UNIDENTIFIED = DAY
_NEVER = 1e18
_ANY_LATER_TIME = _NEVER / 2

# This function is given the times at which a merge was sent and received.
MergeTimeTest = Callable[[float, float], bool]


@dataclasses.dataclass(frozen=True)
class _Merge:
    """A `_Merge` says that `prior` became `survivor`, by a message sent at the time `sent`."""

    prior: Patient
    survivor: Patient
    key: str
    sent: float
    received: float
    revived: float  # The time at which a later merge gave the prior ID to a patient again.
    reused: float | None  # The time at which a message named another person under the prior ID.
    moves_known: bool

    def is_about(self, patient: Patient, sent: float) -> bool:
        """Return whether the merge had ended this patient's ID at the time `sent`."""
        return sent < self.revived and is_about(patient, self.prior, self.survivor)

    def joins(self, patient: Patient) -> bool:
        """Return whether a record of unknown age, such as an image, is the survivor's."""
        is_prior = has_real_name(self.prior) and not are_two_people(patient, self.prior)
        return is_prior or not are_two_people(patient, self.survivor)

    def takes(self, patient: Patient, sent: float, registered: bool) -> bool:
        """Return whether what a message says of `patient` may be filed under the survivor.

        This is stricter than `joins`, because an order left under the old ID does far less harm
        than an order filed under the wrong patient.
        """
        known = self.survivor if has_real_name(self.survivor) else self.prior
        if has_real_name(patient) and has_real_name(known):
            return may_be_one_person(patient, known)
        # The names cannot tell, so any sign that the ID is in use again decides.
        if (registered and self.sent <= sent) or (self.reused is not None and self.reused <= sent):
            return False
        if is_unidentified(patient):
            if sent >= self.sent + _SECONDS_FOR_UNIDENTIFIED:
                return False
            if is_unidentified(self.prior):
                return are_written_alike(patient, self.prior)
        return may_be_one_person(patient, self.survivor)


@dataclasses.dataclass(frozen=True)
class UndoneMerge:
    """An `UndoneMerge` is a merge that has just been deleted."""

    prior: Patient
    survivor: Patient  # This is the survivor after any further merges.
    moves_known: bool  # This is False if release 1.1.0 stored the merge, without the moved orders.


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
            for earlier in self._select("prior_id", id):
                if earlier.sent <= sent < earlier.revived and share_identifier(
                    earlier.prior, survivor
                ):
                    sql = "UPDATE patient_merges SET revived = :sent WHERE id = :key"
                    self._transaction.run(sql, sent=sent, key=earlier.key)
        for id in prior.ids:
            later = (each for each in self._select("survivor_id", id) if each.sent > sent)
            revivals = (each.sent for each in later if share_identifier(prior, each.survivor))
            self._transaction.run(
                "INSERT INTO patient_merges VALUES"
                " (:key, :id, :survivor_id, :prior, :survivor, :sent, :revived, :now, NULL, 1)"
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

    def survivors(self, prior: Patient) -> list[Patient]:
        """Return the survivors of the merges in force that have ended this patient's IDs."""
        merges = self._ending(Patient(prior.identifiers), _ANY_LATER_TIME)
        return [merge.survivor for merge in merges]

    def meant(self, people: list[Patient], prior: Patient, survivor: Patient) -> list[Patient]:
        """Return those of the people with the prior ID whom a new merge message means.

        A merge may correct every detail of a patient. But where one ID has served several people,
        it means only those who fit the survivor or the prior name.
        """
        earlier = self.survivors(prior)
        if any(share_identifier(each, survivor) for each in earlier):
            return []  # The first such message has taken the prior patient's orders.
        fitting = [
            each
            for each in people
            if not are_two_people(each, survivor)
            or (has_real_name(prior) and not are_two_people(each, prior))
        ]
        several = earlier or any(are_two_people(each, people[0]) for each in people)
        return fitting if fitting or several or has_real_name(prior) else people

    def undo(self, prior: Patient, other: Patient, is_earlier: MergeTimeTest) -> list[UndoneMerge]:
        """Delete the earlier merges that led from `prior` to `other`, directly or
        through others.
        """
        undone = []
        for merge in [each for id in prior.ids for each in self._select("prior_id", id)]:
            records = list(self.successors(merge.survivor))
            if (
                share_identifier(merge.prior, prior)
                and any(share_identifier(each, other) for each in records)
                and is_earlier(merge.sent, merge.received)
            ):
                undone.append(UndoneMerge(merge.prior, records[-1], bool(merge.moves_known)))
                # A merge has one row for each of its prior IDs.
                self._transaction.run(
                    "DELETE FROM patient_merges WHERE survivor_id = :id AND sent = :sent AND prior"
                    " = (SELECT prior FROM patient_merges WHERE id = :key)",
                    id=merge.survivor.ids[0],
                    sent=merge.sent,
                    key=merge.key,
                )
        return undone

    def note_reuse(self, patient: Patient, sent: float) -> list[Patient]:
        """Record that `patient` has an ID that merges had ended.

        Return the survivors of those merges for which this is new.
        """
        merges = [each for each in self._ending(patient, sent) if each.reused is None]
        for merge in merges:
            sql = "UPDATE patient_merges SET reused = :sent WHERE id = :key"
            self._transaction.run(sql, sent=max(sent, merge.sent), key=merge.key)
        return [merge.survivor for merge in merges]

    def successors(self, patient: Patient) -> Iterator[Patient]:
        """Yield a record of unknown age, and then that patient's record after each merge."""
        return self._follow(patient, _ANY_LATER_TIME, lambda merge, each: merge.joins(each))

    def survivor(self, patient: Patient, sent: float, *, registered: bool) -> Patient:
        """Return the record under which a message that was sent at the time `sent` is filed."""
        *_, last = self._follow(patient, sent, lambda m, each: m.takes(each, sent, registered))
        return last

    def _follow(
        self, patient: Patient, sent: float, applies: Callable[[_Merge, Patient], bool]
    ) -> Iterator[Patient]:
        followed: set[str] = set()
        while True:
            yield patient
            merges = (each for each in self._ending(patient, sent) if each.key not in followed)
            if not (merge := next((each for each in merges if applies(each, patient)), None)):
                return
            followed.add(merge.key)
            patient = patient.updated_by(merge.survivor, merge.prior.identifiers)
            sent = max(sent, merge.sent)

    def _ending(self, patient: Patient, sent: float) -> list[_Merge]:
        """Return the merges that had ended one of the patient's IDs at the time `sent`."""
        merges = (each for id in patient.ids for each in self._select("prior_id", id))
        return [merge for merge in merges if merge.is_about(patient, sent)]

    def _select(self, column: str, id: str) -> list[_Merge]:
        """Return the merges that have `id` in `column`, oldest first."""
        rows = self._transaction.run(
            "SELECT prior, survivor, id, sent, received, revived, reused, moves_known"
            f" FROM patient_merges WHERE {column} = :id ORDER BY sent, received",
            id=id.replace("\0", ""),
        )
        return [
            _Merge(Patient.of(json.loads(prior)), Patient.of(json.loads(survivor)), *rest)
            for prior, survivor, *rest in rows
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


def share_identifier(one: Patient, other: Patient) -> bool:
    """Return whether the identifiers alone show one patient, whatever the demographics say."""
    return identify_one_patient(Patient(one.identifiers), Patient(other.identifiers))
