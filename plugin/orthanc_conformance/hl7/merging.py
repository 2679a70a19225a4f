"""This module moves orders when the RIS merges two patients, and returns them when it
undoes that.
"""

import dataclasses

from orthanc_conformance.dicom.keyword_tags import Tags
from orthanc_conformance.hl7.draft import WorklistDraft
from orthanc_conformance.hl7.errors import ErrorLocation
from orthanc_conformance.hl7.history import HistoryEvent, MessageHistory
from orthanc_conformance.hl7.requests import OrderAction
from orthanc_conformance.hl7.step_keys import same_order
from orthanc_conformance.hl7.steps import updated
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.merges import UndoneMerge
from orthanc_conformance.patients.patient import Patient, is_of_patient, with_patient
from orthanc_conformance.worklist.item import WorklistItem

_PATIENT_ID = ErrorLocation("PID", 3)


@dataclasses.dataclass(frozen=True)
class OrderMover:
    """An `OrderMover` applies a merge, or the end of a merge, to the orders in a draft."""

    draft: WorklistDraft
    history: MessageHistory

    def merge(self, prior: Patient, survivor: Patient, items: list[WorklistItem]) -> None:
        """Record a merge, and move those of `items` that are the prior patient's.

        The RIS may have given the prior ID to somebody else, whose orders must stay.
        """
        store, guard, moment = self.draft.store, self.draft.guard, self.history.moment
        later = self.history.later([prior.tags(), *(item.tags for item in items)])
        if any(_unlinks(event, prior, survivor) for event in later):
            guard.warnings.add(ErrorLocation("MRG"), "a later A37 has undone this merge")
            return
        placed = {item.id: _placed_at(item, later) for item in items}
        earlier = [item for item in items if placed[item.id] is None]
        meant = self._of_prior_patient(earlier, prior, survivor)
        # The prior patient's demographics tell them apart from whoever is given their ID later.
        known = meant[0].patient if meant else prior
        store.merge(dataclasses.replace(known, identifiers=prior.identifiers), survivor, moment)
        for item in items:
            sent = placed[item.id] or moment
            after = item.patient.updated_by(survivor, prior.identifiers)
            after = store.patients.survivor(after, moment)
            if (
                item not in meant
                and store.patients.survivor(item.patient, sent).identifiers != after.identifiers
                and guard.holds(item, after)
            ):
                store.patients.note_reuse(item.patient, sent)
                continue
            guard.warn_of_other_person(item, after)
            self.draft.note_move(item.id, item.tags)
            self.draft.change(item, with_patient(item.tags, after), withdrawn=item.withdrawn)

    def unlink(self, one: Tags, other: Tags) -> None:
        """Undo the merges that joined two patients, and return the orders that those moved."""
        store, history = self.draft.store, self.history
        history.add_unlink(Patient.of(one), Patient.of(other))
        for said, partner in ((one, other), (other, one)):
            for merge in store.unmerge(Patient.of(said), Patient.of(partner), history.comes_after):
                for item in self.draft.of_patient(merge.survivor):
                    if PatientMatcher.same_without_merges(item.patient, merge.survivor):
                        self._return(item, merge, said)

    def survivor(self, stated: Patient, *, registered: bool = False) -> Patient:
        """Return the patient under whom this message is filed, and warn of an ID that is reused.

        `registered` says that the message registers a patient.
        """
        patients, sent = self.draft.store.patients, self.history.last_moment
        survivor = patients.survivor(stated, sent, registered=registered)
        if survivor.identifiers != stated.identifiers:
            return survivor
        for merged_into in patients.note_reuse(stated, sent):
            problem = f"this ID was merged into {merged_into.ids[0]}, who is another person"
            self.draft.guard.warnings.add(_PATIENT_ID, f"{problem}; the merge is not followed")
            for item in self.draft.of_patient(merged_into):
                if item.is_open and self.was_moved_from(item, stated):
                    problem = f"that merge moved {item.accession}; an A37 returns it"
                    self.draft.guard.warnings.add(_PATIENT_ID, problem)
        return stated

    def was_moved_from(self, item: WorklistItem, stated: Patient) -> bool:
        """Return whether a merge has taken `item` from the patient whom a message names."""
        before = self.draft.patient_before_merge(item.id)
        return bool(before) and PatientMatcher.same_record(Patient.of(before), stated)

    def _of_prior_patient(
        self, items: list[WorklistItem], prior: Patient, survivor: Patient
    ) -> list[WorklistItem]:
        """Return the items that a merge moves even if the survivor has other demographics."""

        people = [Patient.of(self.draft.patient_before_merge(i.id) or i.tags) for i in items]
        meant = self.draft.store.patients.meant_by_merge(people, prior, survivor)
        return [item for item, person in zip(items, people, strict=True) if person in meant]

    def _return(self, item: WorklistItem, merge: UndoneMerge, said: Tags) -> None:
        """Give an item back to the prior patient, if the merge that was undone had moved it."""
        draft, warnings = self.draft, self.draft.guard.warnings
        if not (before := draft.patient_before_merge(item.id)):
            if item.is_open and not merge.moves_known:
                problem = f"the merge may have moved {item.accession}; check whose order it is"
                warnings.add(_PATIENT_ID, problem)
            return
        first = Patient.of(before)
        if not (owner := draft.store.patients.owner_after_undoing(merge, first, item.patient)):
            return
        # The weight, the allergies and the like may by now be the survivor's.
        order = {key: value for key, value in item.tags.items() if not is_of_patient(key)}
        returned = dataclasses.replace(item, tags=with_patient(order | before, owner))
        if owner == first:
            draft.forget_move(item.id)
        allowed = draft.guard.allows(returned, Patient.of(said))
        tags = updated(returned.tags, said) if allowed else returned.tags
        draft.change(item, tags, withdrawn=item.withdrawn)
        problem = f"{item.accession} returns to {owner.ids[0]}; images already made do not"
        warnings.add(_PATIENT_ID, problem)


def _unlinks(event: HistoryEvent, prior: Patient, survivor: Patient) -> bool:
    """Return whether an event is an A37 for these two patients."""
    named = [Patient.of(event.said), Patient.of(event.unlinked)]
    return bool(event.unlinked) and all(
        any(PatientMatcher.same_without_merges(each, patient) for each in named)
        for patient in (prior, survivor)
    )


def _placed_at(item: WorklistItem, later: list[HistoryEvent]) -> float | None:
    """Return when an item was ordered, if one of the later events ordered it."""
    for event in later:
        creates = event.request and event.request.action is OrderAction.CREATE
        if creates and same_order(event.said, item.tags):
            return event.sent
    return None
