"""This module applies an order message to the worklist, even if later ones arrived first."""

import contextlib
import dataclasses
import itertools
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import STATUS, STEP_ID, Tags, text
from orthanc_conformance.hl7 import step_keys
from orthanc_conformance.hl7.draft import WorklistDraft
from orthanc_conformance.hl7.errors import ErrorCondition, ErrorLocation, Hl7Error, MessageWarnings
from orthanc_conformance.hl7.history import HistoryEvent, MessageHistory
from orthanc_conformance.hl7.mapping import FILLER
from orthanc_conformance.hl7.merging import OrderMover
from orthanc_conformance.hl7.patients import apply_later_updates
from orthanc_conformance.hl7.requests import OrderAction, OrderRequest
from orthanc_conformance.hl7.settings import Hl7Settings
from orthanc_conformance.hl7.step_keys import ACCESSION, PROCEDURE_ID, attributes
from orthanc_conformance.hl7.steps import OF_PROCEDURE, belongs_to_step, build_item, names_exam
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient, with_patient
from orthanc_conformance.worklist.item import ItemState, WorklistItem

_STUDY = "StudyInstanceUID"


@dataclasses.dataclass(frozen=True)
class OrderUpdater:
    """An `OrderUpdater` applies the requests of one order message to a `WorklistDraft`."""

    draft: WorklistDraft
    history: MessageHistory
    settings: Hl7Settings
    zone: tzinfo

    def apply(self, requests: list[OrderRequest], warnings: MessageWarnings) -> None:
        """Apply the requests, and then apply again what was sent later. Raises `Hl7Error`."""
        own = [self._of_survivor(request) for request in requests]
        if merged := own != requests:
            warnings.add(
                ErrorLocation("PID", 3), "this ID was given up; the order is the survivor's"
            )
        _MessageRequests(own, self, warnings).apply()
        later = self.history.later((item.tags for item in self.draft.touched), all_updates=merged)
        if any(event.sent > self.history.sent.latest for event in later):
            warnings.add(
                ErrorLocation("MSH", 7), "later messages came first, and have the last word"
            )
        for _, events in itertools.groupby(later, lambda event: event.message):
            with contextlib.suppress(Hl7Error):
                _MessageRequests(self._relevant(list(events)), self, MessageWarnings()).apply()
        apply_later_updates(self.draft, later)
        for request in own:
            self._require_own_number(request)
        for request in requests:
            self.history.add_request(request)

    def steps_of(self, request: OrderRequest) -> tuple[list[WorklistItem], list[WorklistItem]]:
        """Return the steps with the request's order numbers, including withdrawn steps.

        The first list has the steps of the request's patient, and the second those of other
        patients.
        """
        found, patient = self._numbered(request), Patient.of(request.said)
        own = [
            item
            for item in found
            if not patient.identifiers or PatientMatcher.same_without_merges(item.patient, patient)
        ]
        return own, [item for item in found if item not in own]

    def error(self, request: OrderRequest, problem: str) -> Hl7Error:
        """Return the error for an order number that does not identify one patient."""
        condition = ErrorCondition.DUPLICATE_KEY_IDENTIFIER
        return self.settings.mapping.error(condition, "PatientID", request.segments, problem)

    def _require_own_number(self, request: OrderRequest) -> None:
        own, others = self.steps_of(request)
        if any(item.is_open for item in others) and (not own or any(item.is_open for item in own)):
            problem = "this order is another patient's; merge the two, or cancel it and order anew"
            raise self.error(request, problem)

    def _numbered(self, request: OrderRequest) -> list[WorklistItem]:
        """Return the steps of all patients that have the request's order numbers."""
        known = []
        for selection in step_keys.by_numbers(request.said):
            known = self.draft.load(selection)
        return [item for item in known if step_keys.same_order(request.said, item.tags)]

    def _of_survivor(self, request: OrderRequest, sent: float | None = None) -> OrderRequest:
        """Return the request for the surviving patient, if its patient has been merged.

        `sent` is the time of a request from the history. It is None for this message's own.
        """
        stated, mover = Patient.of(request.said), OrderMover(self.draft, self.history)
        # An order that a merge has moved is still found under the patient it was placed for.
        moved = (item for item in self._numbered(request) if mover.was_moved_from(item, stated))
        if item := next((each for each in moved if not each.withdrawn), None):
            survivor = item.patient
        elif sent is None:
            survivor = mover.survivor(stated)
        else:
            survivor = self.draft.store.patients.survivor(stated, sent)
        if survivor.identifiers == stated.identifiers:
            return request
        said = with_patient(request.said, survivor)
        return dataclasses.replace(request, said=said, before_merge=request.said)

    def _relevant(self, events: list[HistoryEvent]) -> list[OrderRequest]:
        """Return the requests among `events` that are about an item that the draft has touched."""
        requests = (self._of_survivor(e.request, e.sent) for e in events if e.request)
        touched = {item.id for item in self.draft.touched}
        return [r for r in requests if touched & {item.id for item in self.steps_of(r)[0]}]


class _MessageRequests:
    """A `_MessageRequests` applies the requests of one message, each to the steps that it means."""

    def __init__(
        self, requests: list[OrderRequest], orders: OrderUpdater, warnings: MessageWarnings
    ) -> None:
        self._requests = requests
        self._orders = orders
        self._draft = orders.draft
        self._warnings = warnings
        self._written: set[str] = set()

    def apply(self) -> None:
        for request in self._requests:
            order, _ = self._orders.steps_of(request)
            patients = [item.patient for item in order if item.is_open]
            if not all(
                PatientMatcher.same_without_merges(a, b)
                for a, b in itertools.combinations(set(patients), 2)
            ):
                problem = "orders of several patients have this number; say which patient is meant"
                raise self._orders.error(request, problem)
            if patients and not text(request.said, "PatientID"):
                order = [
                    item
                    for item in order
                    if PatientMatcher.same_without_merges(item.patient, patients[0])
                ]
            steps = step_keys.steps_meant(request, order)
            if request.action in (OrderAction.WITHDRAW, OrderAction.COMPLETE):
                self._close(request, order, steps)
            else:
                self._require_same_person(request, order, steps)
                self._write(request, order, [s for s in steps if s.id not in self._written])

    def _require_same_person(
        self, request: OrderRequest, order: list[WorklistItem], steps: list[WorklistItem]
    ) -> None:
        """Raise an error if the guard holds back a change of the order's patient.

        A cancelled order may be placed again for another person, because nothing of it is kept.
        """
        guard, stated = self._draft.guard, Patient.of(request.said)
        creating = request.action is OrderAction.CREATE
        kept = [i for i in order if not i.withdrawn or (i in steps and not creating)]
        if [item for item in kept if not guard.allows(item, stated)]:
            raise guard.refusal()

    def _close(
        self, request: OrderRequest, order: list[WorklistItem], steps: list[WorklistItem]
    ) -> None:
        if not steps:
            accession = text(request.said, ACCESSION)
            if any(item.is_open and accession in ("", item.accession) for item in order):
                problem = "no step of the order has these IDs; say which one is meant"
                raise self._step_error(ErrorCondition.UNKNOWN_KEY_IDENTIFIER, request, problem)
            self._warnings.add(None, "No such order is on the list")
        for item in steps:
            if request.action is OrderAction.WITHDRAW:
                self._draft.change(item, item.tags, withdrawn=True)
            else:
                self._draft.complete(item)

    def _write(
        self, request: OrderRequest, order: list[WorklistItem], steps: list[WorklistItem]
    ) -> None:
        only_status = request.action is OrderAction.CHANGE_STATUS
        if len(steps) > 1 and len(steps) > self._still_to_come(request):
            if not only_status:
                problem = "the order has several steps; say which one is meant"
                raise self._step_error(ErrorCondition.REQUIRED_FIELD_MISSING, request, problem)
            for item in steps if STATUS in request.said else ():
                said: Tags = {STATUS: request.said[STATUS]}
                self._update(dataclasses.replace(request, said=said, context=[]), item)
        elif steps := steps or self._replaced(request, order):
            self._update(request, steps[0])
        elif only_status and not request.scheduled:
            self._warnings.add(None, "No such order is on the list, and a status is too little")
        else:
            ids = (step_keys.item_id(request, attempt) for attempt in itertools.count())
            id = next(id for id in ids if not self._draft.has(id))
            self._draft.create(id, self._build_new(id, request, order))

    def _replaced(self, request: OrderRequest, order: list[WorklistItem]) -> list[WorklistItem]:
        """Return the scheduled steps that a new order replaces.

        An exam that is ordered again with another code, perhaps for the other side, is still one
        exam.
        """
        said = request.said
        if request.action is not OrderAction.CREATE or text(said, STEP_ID):
            return []
        siblings = [each for each in self._requests if each.step_key == request.step_key]
        named = {step_keys.codes(each.said)[0] for each in siblings}
        waiting = [
            item
            for item in step_keys.steps_numbered(said, order)
            if item.id not in self._written and item.state is ItemState.SCHEDULED
            if not item.withdrawn and step_keys.codes(attributes(item))[0] not in named
        ]
        if not waiting:
            return []
        # A placer's number alone may stand for several exams.
        numbered = text(said, FILLER) or text(said, ACCESSION)
        if numbered and len(waiting) <= self._still_to_come(request):
            self._warnings.add(
                None, "The order was known with another procedure, which is replaced"
            )
            return waiting
        self._warnings.add(None, "The order is known with another procedure, which stays too")
        return []

    def _update(self, request: OrderRequest, item: WorklistItem) -> None:
        anew = item.withdrawn and request.action is OrderAction.CREATE
        if anew:
            self._draft.guard.warn_of_other_person(item, Patient.of(request.said))
            self._draft.forget_move(item.id)
            tags = self._build_new(item.id, request, [])
        else:
            # An unchanged OBR-4 does not replace a procedure that OBR-44 gave earlier.
            same_service = request.origin.service == self._draft.ordered_service(item.id)
            if same_service and step_keys.codes(item.tags)[1]:
                request = dataclasses.replace(request, ordered={})
            tags = self._build(item.id, attributes(item), request)
        # A late correction does not restore a cancelled exam, but a new status does.
        if withdrawn := item.withdrawn and not anew and STATUS not in request.said:
            self._warnings.add(None, "The order stays withdrawn: NW, RL or a status brings it back")
        self._draft.change(item, tags, withdrawn=withdrawn)

    def _build_new(self, id: str, request: OrderRequest, order: list[WorklistItem]) -> Tags:
        if request.before_merge:
            self._draft.note_move(id, request.before_merge)
        return self._build(id, self._inherited(request, order), request)

    def _build(self, id: str, before: Tags, request: OrderRequest) -> Tags:
        orders = self._orders
        self._written.add(id)
        self._draft.note_origin(id, request.origin)
        return build_item(id, before, request, orders.settings, orders.zone, self._warnings)

    def _inherited(self, request: OrderRequest, order: list[WorklistItem]) -> Tags:
        """Return the attributes that a new step takes from the other steps of its procedure."""
        tags: Tags = {}
        stated = Patient.of(request.said)
        for sibling in (item for item in order if _same_procedure(request.said, item.tags)):
            if not PatientMatcher.replaces_person(sibling.patient, stated):
                own = () if self._shares_description(request, sibling) else OF_PROCEDURE
                tags = {
                    k: v for k, v in sibling.tags.items() if not belongs_to_step(k) and k not in own
                }
        # A single ZDS at the end of a message may apply to all of its groups.
        for other in self._requests:
            if text(other.said, _STUDY) and _same_procedure(request.said, other.said):
                tags[_STUDY] = other.said[_STUDY]
        if request.fallback and not request.scheduled:
            self._warnings.add(None, "The order has no start, so it is due when it was placed")
        return tags | request.fallback

    def _shares_description(self, request: OrderRequest, sibling: WorklistItem) -> bool:
        """Return whether the Requested Procedure of `sibling` also describes a new step.

        That is so if the new step names no exam. It is also so if the RIS gave both steps one
        Requested Procedure ID, and named that procedure apart from the sibling's own exam.
        """
        if not names_exam(request.said):
            return True
        protocol, procedure = step_keys.codes(attributes(sibling))
        ordered = self._draft.ordered_service(sibling.id).split(request.origin.delimiters[1])[0]
        return bool(text(request.said, PROCEDURE_ID)) and procedure not in ("", protocol, ordered)

    def _still_to_come(self, request: OrderRequest) -> int:
        """Count this request and the later ones in the message that have the same IDs.

        Steps with the same IDs are paired with requests in order, if the message has a request for
        each.
        """
        remaining = itertools.dropwhile(lambda other: other is not request, self._requests)
        return sum(other.step_key == request.step_key for other in remaining)

    def _step_error(
        self, condition: ErrorCondition, request: OrderRequest, problem: str
    ) -> Hl7Error:
        return self._orders.settings.mapping.error(condition, STEP_ID, request.segments, problem)


def _same_procedure(said: Tags, other: Tags) -> bool:
    agree = all(text(said, key) in ("", text(other, key)) for key in (ACCESSION, PROCEDURE_ID))
    return agree and (bool(text(said, ACCESSION)) or step_keys.same_order(said, other))
