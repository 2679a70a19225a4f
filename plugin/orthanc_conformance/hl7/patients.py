"""This module applies ADT messages, which update or merge patients, to the worklist."""

import contextlib
import dataclasses
from collections.abc import Sequence
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import Tags
from orthanc_conformance.hl7.draft import WorklistDraft
from orthanc_conformance.hl7.errors import ErrorCondition, ErrorLocation, Hl7Error
from orthanc_conformance.hl7.history import HistoryEvent, MessageHistory
from orthanc_conformance.hl7.mapping import PATIENT_KEYS, FieldMapping
from orthanc_conformance.hl7.merging import OrderMover
from orthanc_conformance.hl7.message import NULL, Hl7Message, Segment
from orthanc_conformance.hl7.observations import body_measures
from orthanc_conformance.hl7.requests import MAX_STEPS, OrderAction
from orthanc_conformance.hl7.settings import Hl7Settings
from orthanc_conformance.hl7.step_keys import same_order
from orthanc_conformance.hl7.steps import updated
from orthanc_conformance.patients.demographics import is_unidentified
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import (
    IDENTITY,
    TRAITS,
    Patient,
    is_of_patient,
    with_patient,
)
from orthanc_conformance.worklist.item import WorklistItem

UPDATES = ("A04", "A08", "A28", "A31")
MERGES = ("A18", "A30", "A34", "A36", "A39", "A40")
CHANGES_OF_ID = ("A46", "A47")
MOVES = ("A44", "A45")
UNLINK = "A37"
_REGISTRATIONS = ("A04", "A28")


@dataclasses.dataclass(frozen=True)
class PatientUpdater:
    """A `PatientUpdater` applies one ADT message to a `WorklistDraft`."""

    draft: WorklistDraft
    history: MessageHistory
    settings: Hl7Settings
    zone: tzinfo

    def apply(self, message: Hl7Message, event: str) -> None:
        """Apply each PID group, and then apply again what was sent later. Raises `Hl7Error`."""
        common, groups = message.groups("PID")
        if not 0 < len(groups) <= MAX_STEPS:
            problem = f"expected 1 to {MAX_STEPS} of this segment"
            raise Hl7Error(ErrorCondition.SEGMENT_SEQUENCE_ERROR, ErrorLocation("PID"), problem)
        if event == UNLINK:
            self._unlink([common + group for group in groups])
        for group in groups if event != UNLINK else ():
            segments = common + group
            said = self._read(self.settings.mapping.of_patient(), segments)
            said = body_measures(segments, self.zone) | said
            if event not in UPDATES:
                self._merge(Patient.of(said), segments)
            self._update(said, segments, registered=event in _REGISTRATIONS)
        apply_later_updates(
            self.draft, self.history.later(item.tags for item in self.draft.touched)
        )

    @property
    def _mover(self) -> OrderMover:
        return OrderMover(self.draft, self.history)

    def _read(self, mapping: FieldMapping, segments: list[Segment]) -> Tags:
        said = self.settings.read(segments, self.zone, mapping)
        if not said.get("PatientID"):
            raise mapping.missing("PatientID", segments)
        return said

    def _merge(self, survivor: Patient, segments: list[Segment]) -> None:
        mapping = self.settings.mapping.of_prior_patient()
        prior = PatientMatcher.without_surviving_ids(
            Patient.of(self._read(mapping, segments)), survivor
        )
        if not prior.identifiers:
            segments[0].warnings.add(ErrorLocation("MRG"), "the patient is merged with themself")
            return
        if _is_of_second_id(prior, survivor, segments):
            segments[0].warnings.add(
                ErrorLocation("MRG", 4), "PID-2 changes, but not the Patient ID"
            )
            return
        items = [
            i
            for i in self.draft.of_patient(prior)
            if PatientMatcher.is_affected_by_merge(i.patient, prior, survivor)
        ]
        self._require_one(items, mapping, segments)
        own = [
            item
            for item in self.draft.of_patient(survivor)
            if item not in items and PatientMatcher.same_without_merges(item.patient, survivor)
        ]
        # The survivor's own orders supply the demographics that the message leaves out.
        for item in self._allowed(own, survivor)[:1]:
            known = item.patient.updated_by(survivor)
            survivor = dataclasses.replace(known, identifiers=survivor.identifiers)
        self._mover.merge(prior, survivor, items)

    def _unlink(self, groups: list[list[Segment]]) -> None:
        """Apply an A37. It has a PID for each patient, but some senders give the second in MRG."""
        mapping = self.settings.mapping
        patients = [self._read(mapping.of_patient(), segments) for segments in groups]
        if len(groups) == 1 and any(each.name == "MRG" for each in groups[0]):
            patients.append(self._read(mapping.of_prior_patient(), groups[0]))
        if len(patients) == 2:
            self._mover.unlink(*patients)
        else:
            problem = "an A37 has one PID for each of two patients; nothing is changed"
            groups[0][0].warnings.add(ErrorLocation("PID"), problem)

    def _update(self, said: Tags, segments: list[Segment], *, registered: bool) -> None:
        stated = Patient.of(said)
        patient = self._mover.survivor(stated, registered=registered)
        said = _for_survivor(said, patient)
        candidates = self.draft.of_patient(patient)
        items = [
            item for item in candidates if PatientMatcher.same_without_merges(item.patient, patient)
        ]
        self._require_one(items, self.settings.mapping, segments)
        if len(items) < len(candidates):
            problem = "an order with this ID is another patient's, and stays as it is"
            segments[0].warnings.add(ErrorLocation("PID", 3), problem)
        for item in self._allowed(items, Patient.of(said)):
            self.draft.change(item, updated(item.tags, said), withdrawn=item.withdrawn)
        self.history.add_update(said, has_orders=bool(items))

    def _allowed(self, items: list[WorklistItem], stated: Patient) -> list[WorklistItem]:
        """Return the items that the guard lets a message update.

        Raise an error if there is none, and the guard holds back the change of an open order.
        """
        shared = self.draft.store.patients.has_merged_id(stated) or (
            bool(stated.name) and any(PatientMatcher.same_record(i.patient, stated) for i in items)
        )
        allowed = [i for i in items if self.draft.guard.allows(i, stated, shared_id=shared)]
        if not allowed and any(item.is_open for item in items):
            raise self.draft.guard.refusal()
        return allowed

    def _require_one(
        self, items: list[WorklistItem], mapping: FieldMapping, segments: list[Segment]
    ) -> None:
        """Raise an error if the items belong to patients with the same ID from
        different issuers.
        """
        identifiers = {item.patient.identifiers[0] for item in items}
        if any(a.id == b.id and not a.matches(b) for a in identifiers for b in identifiers):
            problem = "patients of several issuers have this ID; name the assigning authority"
            raise mapping.error(
                ErrorCondition.DUPLICATE_KEY_IDENTIFIER, "PatientID", segments, problem
            )


def warn_of_move(
    message: Hl7Message, draft: WorklistDraft, settings: Hl7Settings, zone: tzinfo
) -> None:
    """Warn of each open order of a patient whose account or visit moves to another patient.

    Both patients continue to exist. The orders do not move, because the plugin does not know which
    orders belong to the account or visit, nor whose weight and dose they hold.
    """
    parts = settings.mapping.of_prior_patient(), settings.mapping.only(PATIENT_KEYS)
    for group in message.groups("PID")[1][:MAX_STEPS]:
        with contextlib.suppress(Hl7Error):
            wrong, right = (Patient.of(settings.read(group, zone, part)) for part in parts)
            for item in (
                draft.of_patient(wrong)
                if wrong.ids and not PatientMatcher.same_without_merges(wrong, right)
                else ()
            ):
                if item.is_open and PatientMatcher.same_without_merges(item.patient, wrong):
                    problem = "stays this patient's; to move it, cancel it and order anew"
                    message.warnings.add(ErrorLocation("MRG", 1), f"{item.accession} {problem}")


def _is_of_second_id(prior: Patient, survivor: Patient, segments: list[Segment]) -> bool:
    """Return whether a merge changes only PID-2, and not the Patient ID.

    HL7 pairs MRG-4 with PID-2, which is numbered separately. In PID-3, the same number would belong
    to another patient.
    """

    def stated(name: str, field: int) -> str:
        return next((each.text_or_empty(field) for each in segments if each.name == name), "")

    from_mrg_4 = prior.ids[0] == stated("MRG", 4) != stated("MRG", 1)
    return from_mrg_4 and stated("PID", 2) not in ("", NULL, *survivor.ids)


def _for_survivor(said: Tags, survivor: Patient) -> Tags:
    """Return an update with the identifiers of the patient under whom it is filed.

    A placeholder name that a merge has ended does not replace the survivor's name.
    """
    stated = Patient.of(said)
    if stated.identifiers != survivor.identifiers and is_unidentified(stated):
        said, stated = {key: said[key] for key in said if key not in TRAITS}, Patient()
    return with_patient(said, dataclasses.replace(stated, identifiers=survivor.identifiers))


def apply_later_updates(draft: WorklistDraft, later: Sequence[HistoryEvent]) -> None:
    """Apply the patient attributes of later events to the items that a late message touched."""
    for event in later:
        request = event.request
        if request and request.action in (OrderAction.WITHDRAW, OrderAction.COMPLETE):
            continue
        patient = draft.store.patients.survivor(Patient.of(event.said), event.sent)
        filed = _for_survivor(event.said, patient)
        said = {k: v for k, v in filed.items() if is_of_patient(k) and k not in IDENTITY}
        shared = draft.store.patients.has_merged_id(patient)
        for item in draft.touched:
            if (
                PatientMatcher.same_without_merges(item.patient, patient)
                and (not request or same_order(event.said, item.tags))
                and draft.guard.allows(item, Patient.of(said), shared_id=shared)
            ):
                draft.change(item, updated(item.tags, said), withdrawn=item.withdrawn)
