"""This module creates and updates performed steps, and sets the state of their worklist items."""

import contextlib
import dataclasses
import logging
import re
import time
from collections.abc import Iterator, Sequence
from typing import Protocol

from orthanc_conformance.dicom.keyword_tags import STEP_ID, Tags, sequence, text
from orthanc_conformance.mpps import requirements
from orthanc_conformance.mpps.forwarding import MppsForwarder, ReceivedMppsRequest
from orthanc_conformance.mpps.requirements import (
    SCHEDULED_STEPS,
    SERIES,
    DimseFailure,
    MppsRefusal,
    StepStatus,
)
from orthanc_conformance.mpps.settings import MppsSettings
from orthanc_conformance.mpps.store import BATCH, PerformedStep, ScheduledStepReference, StepStore
from orthanc_conformance.outbox.store import TOPIC
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.rules.corrections.cp334 import ATTRIBUTE_NOT_CREATED
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.steps import STEP_OF_OTHER_PATIENT
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.rules.standard.mpps import DISCONTINUED_WITHOUT_SERIES
from orthanc_conformance.worklist.item import OPEN_STATES, ChangeCause, ItemState
from orthanc_conformance.worklist.protocol_context import validation
from orthanc_conformance.worklist.worklist import Worklist

_UID = re.compile(r"[0-9.]{1,64}")
_MAX_KEY_CHARACTERS = 64
_MAX_FINDINGS = 100
_PROTOCOL_HOLDERS = (SCHEDULED_STEPS, "PerformedProtocolCodeSequence")
# If several steps perform one item, the item gets the first of these states that any step gives.
_PRECEDENCE = (ItemState.COMPLETED, ItemState.STARTED, ItemState.DISCONTINUED, ItemState.SCHEDULED)

_log = logging.getLogger(__name__)


class StepPolicy(Protocol):
    """A `StepPolicy` gives the policy for the device that performs a step, and counts findings."""

    def ignores(self, step: PerformedStep, rule: Rule) -> bool:
        """Return whether the findings of this rule are left unreported."""

    def rejects(self, step: PerformedStep, rule: Rule) -> bool:
        """Return whether a request that breaks this rule is refused."""

    def count(self, step: PerformedStep, findings: Sequence[Finding]) -> None:
        """Add the findings to the totals of the step's device."""


class PerformedSteps:
    """A `PerformedSteps` applies MPPS requests to the records and to the worklist.

    A change is durable when its method returns. Each method may raise `RecordsUnavailable`.
    """

    def __init__(
        self,
        database: Database,
        worklist: Worklist | None,
        policy: StepPolicy,
        settings: MppsSettings,
        forwarding: MppsForwarder | None = None,
    ) -> None:
        self._forwarding = forwarding
        self._database = database
        self._worklist = worklist
        self._policy = policy
        self._settings = settings

    def create(
        self,
        uid: str,
        attributes: Tags,
        calling_aet: str,
        received: ReceivedMppsRequest | None = None,
    ) -> None:
        """Apply an N-CREATE, and queue `received` for forwarding. Raises `MppsRefusal`."""
        if not _UID.fullmatch(uid):
            raise MppsRefusal(DimseFailure.INVALID_INSTANCE, "The SOP Instance UID is no UID")
        requirements.check_creation(attributes)
        now = time.time()
        step = PerformedStep(uid, calling_aet, now, now, attributes)
        findings = self._context_findings(step, attributes)
        with self._database.write(TOPIC) as transaction:
            if StepStore(transaction).get(uid):
                raise MppsRefusal(DimseFailure.DUPLICATE_INSTANCE, "This step exists already")
            references, of_other_patient = self._references(transaction, step)
            reported, refused = self._apply_policy(step, STEP_OF_OTHER_PATIENT, of_other_patient)
            findings += reported
            if not refused:
                self._save(transaction, _with_findings(step, findings), references)
                self._forward(transaction, step, received)
        self._policy.count(step, findings)
        if refused:
            raise MppsRefusal(
                DimseFailure.INVALID_ATTRIBUTE_VALUE, "Not the order's patient", ["PatientID"]
            )

    def set(
        self, uid: str, modifications: Tags, received: ReceivedMppsRequest | None = None
    ) -> None:
        """Apply an N-SET, and queue `received` for forwarding. Raises `MppsRefusal`."""
        with self._database.write(TOPIC) as transaction:
            before = StepStore(transaction).get(uid) if _UID.fullmatch(uid) else None
            if before is None:
                raise MppsRefusal(DimseFailure.NO_SUCH_INSTANCE, "No such step")
            tags = requirements.modified(before.tags, modifications)
            step = dataclasses.replace(before, tags=tags, changed=time.time(), timed_out=False)
            findings, refusal = self._context_findings(step, modifications), None
            for rule, found, possible_refusal in _check_modifications(before, step, modifications):
                reported, refused = self._apply_policy(step, rule, found)
                findings += reported
                refusal = refusal or (possible_refusal if refused else None)
            findings = [finding for finding in findings if finding not in before.findings]
            after = _with_findings(before if refusal else step, findings)
            if after.item_state is before.item_state:
                # The items are not marked again, because the RIS or their images may have completed
                # them.
                StepStore(transaction).put(after)
            else:
                self._save(transaction, after)
            if not refusal:
                self._forward(transaction, step, received)
        self._policy.count(step, findings)
        if refusal:
            raise refusal

    def get(self, uid: str) -> PerformedStep | None:
        with self.view() as store:
            return store.get(uid) if _UID.fullmatch(uid) else None

    @contextlib.contextmanager
    def view(self) -> Iterator[StepStore]:
        """Open the stored steps for reading."""
        with self._database.read() as transaction:
            yield StepStore(transaction)

    def tidy(self) -> None:
        """Time out abandoned steps and delete old ones, in batches so that requests are not
        delayed.
        """
        timeout = self._settings.step_timeout_hours * 3600
        retention = self._settings.retention_days * DAY
        more = True
        while more:
            with self._database.write(TOPIC) as transaction:
                store = StepStore(transaction)
                abandoned = store.silent_since(time.time() - timeout)
                for step in abandoned:
                    self._save(transaction, dataclasses.replace(step, timed_out=True))
                more = BATCH in (len(abandoned), store.expire(time.time() - retention))
            for step in abandoned:
                _log.warning("MPPS %s from %r was never finished", step.uid, step.calling_aet)

    def _forward(
        self, transaction: Transaction, step: PerformedStep, received: ReceivedMppsRequest | None
    ) -> None:
        if self._forwarding and received:
            self._forwarding.post(transaction, step, received)

    def _save(
        self,
        transaction: Transaction,
        step: PerformedStep,
        references: Sequence[ScheduledStepReference] = (),
    ) -> None:
        """Store a step, and update the state of the worklist items that it performs."""
        store = StepStore(transaction)
        store.put(step, references)
        if not self._worklist:
            return
        items = self._worklist.within(transaction)
        cause = ChangeCause.TIME_OUT if step.timed_out else ChangeCause.SCANNER
        # Sorting lets a reference with a step ID override one without.
        for (study_uid, step_id), performers in sorted(store.performers(step.uid).items()):
            own = (
                s for patient, s in performers if not items.patients.differ(patient, step.patient)
            )
            state = min(own, key=_PRECEDENCE.index)
            items.mark(study_uid, step_id, step.patient, state, cause)

    def _references(
        self, transaction: Transaction, step: PerformedStep
    ) -> tuple[list[ScheduledStepReference], list[Finding]]:
        """Return the scheduled steps that a step performs, and findings for another patient's."""
        references, findings = [], []
        for number, scheduled in enumerate(sequence(step.tags, SCHEDULED_STEPS)):
            keys = ("StudyInstanceUID", STEP_ID, "AccessionNumber")
            stated = ScheduledStepReference(
                *(text(scheduled, key)[:_MAX_KEY_CHARACTERS] for key in keys)
            )
            references.append(stated)
            if not self._worklist:
                continue
            store = self._worklist.within(transaction)
            # Some scanners make up their own Study Instance UID, and some drop the step's ID.
            named = store.orders(stated.study_uid, stated.accession)
            own = [item for item in named if not store.patients.differ(item.patient, step.patient)]
            items = [
                item
                for item in own
                if stated.step_id in (item.step_id, "")
                if item.study_uid == stated.study_uid
                or store.patients.same(item.patient, step.patient)
            ]
            if len(items) == 1:
                references.append(
                    ScheduledStepReference(items[0].study_uid, items[0].step_id, stated.accession)
                )
            # The accession number of an exam that is over may have been given out again.
            if not own and any(
                item.study_uid == stated.study_uid
                or (item.state in OPEN_STATES and not item.withdrawn)
                for item in named
            ):
                findings.append(_of_other_patient(number))
        return references, findings

    def _apply_policy(
        self, step: PerformedStep, rule: Rule, found: list[Finding]
    ) -> tuple[list[Finding], bool]:
        """Return the findings that are reported, and whether the request is refused for them."""
        if not found:
            return [], False
        reported = [] if self._policy.ignores(step, rule) else found
        return reported, self._policy.rejects(step, rule)

    def _context_findings(self, step: PerformedStep, attributes: Tags) -> list[Finding]:
        rules = [rule for rule in validation.RULES if not self._policy.ignores(step, rule)]
        protocols = {key: attributes[key] for key in _PROTOCOL_HOLDERS if key in attributes}
        return validation.check(protocols, rules)


def _with_findings(step: PerformedStep, findings: list[Finding]) -> PerformedStep:
    return dataclasses.replace(step, findings=(*step.findings, *findings)[:_MAX_FINDINGS])


def _check_modifications(
    before: PerformedStep, step: PerformedStep, modifications: Tags
) -> Iterator[tuple[Rule, list[Finding], MppsRefusal]]:
    """Yield each rule that an N-SET breaks, with its findings and a strict SCP's refusal."""
    if added := requirements.not_created(before.tags, modifications):
        refusal = MppsRefusal(DimseFailure.NO_SUCH_ATTRIBUTE, "Not in the N-CREATE", added)
        yield ATTRIBUTE_NOT_CREATED, list(map(_not_created, added)), refusal
    if step.status is StepStatus.DISCONTINUED and not step.tags.get(SERIES):
        message = "The step was discontinued with no series; its final state needs at least one."
        finding = Finding.of(DISCONTINUED_WITHOUT_SERIES, SERIES, message)
        refusal = MppsRefusal(DimseFailure.MISSING_ATTRIBUTE_VALUE, "Empty", [SERIES])
        yield DISCONTINUED_WITHOUT_SERIES, [finding], refusal


def _of_other_patient(number: int) -> Finding:
    message = "The step names an order that is another patient's. That order stays on the list."
    return Finding.of(STEP_OF_OTHER_PATIENT, f"{SCHEDULED_STEPS}[{number}]", message)


def _not_created(keyword: str) -> Finding:
    message = f"An N-SET has {keyword}, which the N-CREATE must then create, even if empty."
    return Finding.of(ATTRIBUTE_NOT_CREATED, keyword, message)
