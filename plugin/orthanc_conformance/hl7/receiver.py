"""This module processes a received message. It answers AA only once the change is durable."""

import contextlib
import logging
import re
from collections.abc import Callable, Collection, Iterator

from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.hl7 import acknowledgement, history, patients
from orthanc_conformance.hl7.draft import WorklistDraft
from orthanc_conformance.hl7.errors import ErrorCondition, Hl7Error, MessageRejected
from orthanc_conformance.hl7.journal import Journal
from orthanc_conformance.hl7.message import Hl7Message, Segment, read_message, salvage
from orthanc_conformance.hl7.mllp import MllpFrame
from orthanc_conformance.hl7.modalities import why_not_offered
from orthanc_conformance.hl7.orders import OrderUpdater
from orthanc_conformance.hl7.outcome import ORDER_EVENTS, MessageOutcome, event_of, type_of
from orthanc_conformance.hl7.patient_guard import PatientGuard
from orthanc_conformance.hl7.requests import read_requests
from orthanc_conformance.hl7.settings import Hl7Settings
from orthanc_conformance.hl7.timing import SendTimeRange, read_span
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.worklist.item import ItemChange
from orthanc_conformance.worklist.store import WorklistStore
from orthanc_conformance.worklist.worklist import Worklist

_log = logging.getLogger(__name__)

_PATIENT_EVENTS = (*patients.UPDATES, *patients.MERGES, *patients.CHANGES_OF_ID, patients.UNLINK)
_RESULTS = {"AA": "accepted", "AE": "error", "AR": "rejected"}
_TRIMS_PER_SIZE_LIMIT = 20


class Hl7Receiver:
    """An `Hl7Receiver` applies messages to the worklist, journals them and acknowledges them."""

    def __init__(self, settings: Hl7Settings, worklist: Worklist, metrics: Metrics) -> None:
        self._settings = settings
        self._identity_fields = settings.mapping.identity_fields()
        self._worklist = worklist
        self._metrics = metrics
        self._warned = metrics.counter(
            "hl7_messages_with_warnings_total",
            "HL7 messages that were taken with a warning in the journal.",
        )
        self._held = metrics.counter(
            "hl7_patient_changes_held_total",
            "HL7 messages that would have given an order to another person, and were held back.",
        )
        self._bytes_since_trim = 0
        # Each listener is called with the changes of a message, inside that message's transaction.
        self.listeners: list[Callable[[WorklistStore, list[ItemChange]], None]] = []

    def answer(self, frame: MllpFrame, peer: str) -> list[bytes]:
        """Process a frame, and return the acknowledgements to send: none, one or two."""
        enhanced = self._settings.enhanced_acknowledgements
        outcome = self.receive(frame, peer)
        header, error = outcome.header, outcome.error
        if enhanced and header and type_of(header) == "ACK":
            # This acknowledges the plugin's own ACK. Answering it would start an endless exchange.
            return []
        self._metrics.hl7_messages.labels(_RESULTS[outcome.answer]).inc()
        if error:
            _log_refusal(header, peer, error)
        elif outcome.warnings:
            self._warned.inc()
        if outcome.guard.held:
            self._held.inc()
        codes = acknowledgement.codes(header, error, enhanced=enhanced)
        return [acknowledgement.acknowledge(header, error, code) for code in codes]

    def receive(
        self,
        frame: MllpFrame,
        peer: str,
        arrived: float | None = None,
        confirmed: Collection[str] = (),
    ) -> MessageOutcome:
        """Apply a message completely or not at all, and add it to the journal.

        `arrived` is the time of first receipt, for a message that is applied again from the
        journal. `confirmed` has the ids of the items whose patient the message may replace.
        """
        outcome = MessageOutcome(frame, peer, arrived, PatientGuard(confirmed))
        try:
            if self._read(outcome):
                self._store(outcome)
                return outcome
        except Hl7Error as refusal:
            outcome.fail(refusal)
        except Exception as failure:
            failures.report(self._metrics, "hl7", "An HL7 message was not stored", failure)
            unavailable = isinstance(failure, RecordsUnavailable)
            cause = "the database is unavailable" if unavailable else "see Orthanc's log"
            problem = f"not stored, send it again later: {cause}"
            outcome.fail(MessageRejected(ErrorCondition.APPLICATION_INTERNAL_ERROR, None, problem))
            if unavailable:
                return outcome
        consequence = "An HL7 message is not in the journal"
        with (
            failures.contained(self._metrics, "records", consequence),
            self._worklist.edit() as store,
        ):
            if (message := outcome.message) and event_of(message) in patients.MOVES:
                draft = WorklistDraft(store, outcome.guard)
                patients.warn_of_move(message, draft, self._settings, self._worklist.zone)
            self._add_to_journal(store, outcome)
        return outcome

    @contextlib.contextmanager
    def journal(self) -> Iterator[Journal]:
        """Open the journal for reading."""
        with self._worklist.read() as store:
            yield Journal(store.transaction, self._settings.journal)

    def tidy(self) -> None:
        """Delete expired history, and the journal entries that exceed the age or size limit."""
        more = True
        while more:
            with self._worklist.edit() as store:
                history.forget(store.transaction)
                more = Journal(store.transaction, self._settings.journal).trim()

    def _read(self, outcome: MessageOutcome) -> bool:
        """Parse the frame into `outcome`, and return whether the message may change
        the worklist.
        """
        frame, settings = outcome.frame, self._settings
        try:
            if frame.cut_short:
                limit = settings.max_message_bytes
                problem = f"the message is larger than Hl7.MaxMessageBytes, which is {limit}"
                raise MessageRejected(ErrorCondition.APPLICATION_INTERNAL_ERROR, None, problem)
            outcome.message = read_message(
                frame.content, settings.default_codec, settings.tables, self._identity_fields
            )
        except Hl7Error:
            outcome.message = salvage(frame.content)
            # An error in an event that the plugin ignores must not stall the feed.
            if not outcome.message or len(outcome.message.named("MSH")) > 1:
                raise
            if not self._is_ignored(outcome.message):
                raise
        return not self._is_ignored(outcome.message)

    def _is_ignored(self, message: Hl7Message) -> bool:
        kind = type_of(message.header)
        if kind == "ACK":
            return self._settings.enhanced_acknowledgements
        return kind == "ADT" and event_of(message) not in _PATIENT_EVENTS

    def _store(self, outcome: MessageOutcome) -> None:
        message, settings, zone = outcome.message, self._settings, self._worklist.zone
        assert message
        self._check_header(message)
        is_order = type_of(message.header) != "ADT"
        requests = read_requests(message, settings, zone) if is_order else []
        if (sent := read_span(message.header.text(7), zone)) == SendTimeRange():
            message.header.warn(7, "there is no time of sending, so the time of receipt is used")
        outcome.guard.warnings = message.warnings
        with self._worklist.edit() as store:
            draft = WorklistDraft(store, outcome.guard)
            past = history.MessageHistory(
                store.transaction, message.fingerprint(), sent, outcome.arrived
            )
            if not past.is_new():
                message.warnings.add(None, "This message was applied before, and changes nothing")
            elif is_order:
                OrderUpdater(draft, past, settings, zone).apply(requests, message.warnings)
            else:
                patients.PatientUpdater(draft, past, settings, zone).apply(
                    message, event_of(message)
                )
            outcome.changes = draft.commit()
            for listener in self.listeners:
                listener(store, outcome.changes)
            own_steps_only = self._worklist.own_steps_only
            for item in (each for each in draft.touched if is_order and not each.withdrawn):
                if reason := why_not_offered(item, settings, own_steps_only=own_steps_only):
                    message.warnings.add(None, reason)
            self._add_to_journal(store, outcome)

    def _check_header(self, message: Hl7Message) -> None:
        header, kind = message.header, type_of(message.header)
        if re.match(r"[3-9]\b", header.text(12)):
            raise MessageRejected(
                ErrorCondition.UNSUPPORTED_VERSION_ID, header.at(12), "expected version 2"
            )
        if kind != "ADT" and kind not in ORDER_EVENTS:
            problem = f"expected one of {', '.join(ORDER_EVENTS)}, ADT"
            raise MessageRejected(ErrorCondition.UNSUPPORTED_MESSAGE_TYPE, header.at(9), problem)
        # ORM^001, with a zero, is common.
        if kind != "ADT" and event_of(message)[1:] not in ("", ORDER_EVENTS[kind][1:]):
            problem = f"expected {kind} with the event {ORDER_EVENTS[kind]}"
            raise MessageRejected(ErrorCondition.UNSUPPORTED_EVENT_CODE, header.at(9), problem)
        if header.text(11).upper() in ("T", "D"):
            if self._settings.refuse_test_messages:
                problem = "test messages are refused; see Hl7.RefuseTestMessages"
                raise MessageRejected(
                    ErrorCondition.UNSUPPORTED_PROCESSING_ID, header.at(11), problem
                )
            header.warn(11, "a test message is on the live list; see Hl7.RefuseTestMessages")

    def _add_to_journal(self, store: WorklistStore, outcome: MessageOutcome) -> None:
        settings = self._settings.journal
        if settings.retention_days:
            journal = Journal(store.transaction, settings)
            outcome.entry, size = journal.add(outcome.journal_entry(self._settings.mapping))
            self._bytes_since_trim += size
            if self._bytes_since_trim > settings.max_megabytes * 2**20 / _TRIMS_PER_SIZE_LIMIT:
                self._bytes_since_trim = 0
                journal.trim()


def _log_refusal(header: Segment | None, peer: str, error: Hl7Error) -> None:
    control_id = header.raw(10)[:40] if header else ""
    place = f" at {error.location}" if error.location else ""
    reason = str(error) if isinstance(error, MessageRejected) else error.condition.meaning + place
    _log.warning("Answered %s to HL7 message %r from %s: %s", error.code, control_id, peer, reason)
