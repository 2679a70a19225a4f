"""This module answers the question whether two records describe the same patient."""

import dataclasses
from collections.abc import Callable, Iterable

from orthanc_conformance.patients import merges
from orthanc_conformance.patients.demographics import (
    DemographicComparison,
    DemographicMatch,
    are_different_people,
    are_two_people,
    are_written_differently,
    compare,
    is_unidentified,
    may_be_one_person,
)
from orthanc_conformance.patients.identifier_matching import identify_one_patient
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.connection import Transaction


class PatientMatcher:
    """A `PatientMatcher` decides whether two records describe the same patient.

    There are three answers: known to be the same, known to differ, and unknown, as when only one
    record has an ID. So ask a `same` method before you apply one record's data to another, and a
    `differ` method before you raise an alarm.

    A matcher works within one transaction on the records, where it finds the merges that the RIS
    has announced. Only `merge`, `unmerge`, `note_reuse` and `expire` need a write transaction. The
    static methods do not read the records.
    """

    def __init__(
        self,
        transaction: Transaction,
        listed: Callable[[Patient], Iterable[Patient]] = lambda _: (),
    ) -> None:
        """`listed` returns the patients of the orders that have one of a patient's IDs."""
        self._listed = listed
        self._merges = merges.MergeHistory(transaction)

    def same(self, one: Patient, other: Patient) -> bool:
        """Return whether the records are known to be one patient, directly or through merges."""
        if identify_one_patient(one, other):
            return True
        others = list(self._merges.successors(other))
        own = self._merges.successors(one)
        return any(identify_one_patient(a, b) for a in own for b in others)

    def differ(self, one: Patient, other: Patient) -> bool:
        """Return whether the records are known to be two patients.

        If both records have identifiers, the answer is the opposite of `same`. Otherwise the
        demographics decide.
        """
        if one.identifiers and other.identifiers:
            return not self.same(one, other)
        return are_different_people(one, other) or are_two_people(one, other)

    def same_in_id_and_demographics(self, one: Patient, other: Patient) -> bool:
        """Return whether `same` holds and the demographics do not show two people.

        Ask this about an image and an order, because a device can send the right Patient ID with
        another person's images.
        """
        return self.same(one, other) and not self.differ_in_id_or_demographics(one, other)

    def differ_in_id_or_demographics(self, one: Patient, other: Patient) -> bool:
        """Return whether `differ` holds, or the demographics show two people under one ID."""
        return (
            self.differ(one, other)
            or self.demographic_match(one, other) is DemographicMatch.TWO_PEOPLE
        )

    def same_after_update(self, before: Patient, after: Patient) -> bool:
        """Return whether an order that was changed is still for the same patient.

        The RIS may correct the demographics. But if they describe another person under the same
        ID, the order has passed to that person. A merge shows that two names are one patient's.
        """
        if not identify_one_patient(before, after):
            return self.same(before, after)
        # Two people can share a given name. Then only the birth date or the sex tells them apart.
        renamed = "PatientName" in compare(before, after).keywords
        if renamed and not may_be_one_person(dataclasses.replace(before, name=after.name), after):
            return False
        return not self.seems_another_person(before, after)

    @staticmethod
    def same_without_merges(one: Patient, other: Patient) -> bool:
        """Return whether the records are known to be one patient, without following merges.

        This is for a caller that has already applied the merges with `survivor`.
        """
        return identify_one_patient(one, other)

    @staticmethod
    def have_one_id_from_two_issuers(one: Patient, other: Patient) -> bool:
        """Return whether the records have equal IDs, but Patient IDs of different authorities."""
        return one.ids == other.ids != [] and not one.identifiers[0].matches(other.identifiers[0])

    @staticmethod
    def compare_demographics(
        one: Patient, other: Patient, *, provisional: bool = True
    ) -> DemographicComparison:
        """Return how far name, birth date and sex differ, whatever the identifiers say.

        With `provisional`, the temporary name and birth date of an unidentified patient do not
        count as differences.
        """
        return compare(one, other, provisional=provisional)

    @staticmethod
    def demographic_match(one: Patient, other: Patient) -> DemographicMatch:
        """Return how well the demographics agree, for records that are not known to `differ`."""
        if one.ids and other.ids and not identify_one_patient(one, other):
            # Only a merge can have joined these records, and they may well have had two names.
            return DemographicMatch.SAME
        return compare(one, other).match_level

    @staticmethod
    def same_record(one: Patient, other: Patient) -> bool:
        """Return whether `same_without_merges` holds, and nothing suggests two people."""
        return identify_one_patient(one, other) and may_be_one_person(one, other)

    @staticmethod
    def replaces_person(before: Patient, after: Patient) -> bool:
        """Return whether an update changes name, birth date and sex all at once.

        The answer is False if the old name was the placeholder of an unidentified patient.
        """
        return not is_unidentified(before) and are_written_differently(before, after)

    @staticmethod
    def seems_another_person(before: Patient, after: Patient) -> bool:
        """Return whether an update changes more than a correction usually does."""
        return not is_unidentified(before) and are_different_people(before, after)

    def survivor(self, patient: Patient, sent: float, *, registered: bool = False) -> Patient:
        """Return today's record of the patient whom a message named at the time `sent`.

        A merge is not followed if the demographics show that `patient` is not its survivor.
        `registered` says that the message registers a patient, as ADT A04 does.
        """
        survivor = self._merges.survivor(patient, sent, registered=registered)
        if survivor.identifiers == patient.identifiers:
            return survivor
        # A merge message may lack the survivor's name, which the survivor's orders then supply.
        listed = [each for each in self._listed(survivor) if identify_one_patient(each, survivor)]
        is_other = listed and all(are_two_people(patient, each) for each in listed)
        return patient if is_other else survivor

    def note_reuse(self, patient: Patient, sent: float) -> list[Patient]:
        """Record that an ID is in use although a merge had ended it.

        Call this if `survivor` followed no merge. From the time `sent`, a message under that ID is
        filed under the survivor only if it has the survivor's name. Return the survivors of the
        merges for which this is new.
        """
        return self._merges.note_reuse(patient, sent)

    def has_merged_id(self, patient: Patient) -> bool:
        """Return whether a merge has ended the patient's ID, which may thus be in use again."""
        return bool(self._merges.survivors(patient))

    def unmerge(
        self, prior: Patient, other: Patient, is_earlier: merges.MergeTimeTest
    ) -> list[merges.UndoneMerge]:
        """Delete and return the merges that made `prior` into `other` and pass `is_earlier`."""
        return self._merges.undo(prior, other, is_earlier)

    def owner_after_undoing(
        self, merge: merges.UndoneMerge, first: Patient, now: Patient
    ) -> Patient | None:
        """Return to whom an order goes back when a merge is undone, or None if it stays.

        The order was placed for the patient `first`, and merges have moved it to the patient `now`.
        """
        for record in self._merges.successors(first):
            if merges.share_identifier(record, merge.prior):
                return None if self.same(record, now) else record
        return None

    def meant_by_merge(
        self, people: list[Patient], prior: Patient, survivor: Patient
    ) -> list[Patient]:
        """Return those of the people who have the prior ID whom a merge message means."""
        return self._merges.meant(people, prior, survivor)

    def merge(self, prior: Patient, survivor: Patient, sent: float) -> None:
        """Record that `prior` became `survivor` at the time `sent`.

        `prior` must be a result of `without_surviving_ids`.
        """
        self._merges.add(prior, survivor, sent)

    @staticmethod
    def without_surviving_ids(prior: Patient, survivor: Patient) -> Patient:
        """Return `prior` with only the identifiers that its merge into `survivor` ends.

        No identifier is left if a patient is merged with themself.
        """
        return merges.without_surviving_ids(prior, survivor)

    @staticmethod
    def is_affected_by_merge(patient: Patient, prior: Patient, survivor: Patient) -> bool:
        """Return whether the merge of `prior` into `survivor` is about `patient`."""
        return merges.is_about(patient, prior, survivor)

    def expire(self) -> None:
        """Delete the merges that are too old to matter."""
        self._merges.expire()
