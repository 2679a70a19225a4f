"""This module holds the state of a message while it is received, and builds its journal entry."""

import dataclasses
import hashlib

from orthanc_conformance.hl7.effects import MessageEffect
from orthanc_conformance.hl7.errors import Hl7Error
from orthanc_conformance.hl7.journal import JournalEntry
from orthanc_conformance.hl7.mapping import FieldMapping
from orthanc_conformance.hl7.message import Hl7Message, Segment
from orthanc_conformance.hl7.mllp import MllpFrame
from orthanc_conformance.hl7.patient_guard import PatientGuard
from orthanc_conformance.hl7.search_keys import MessageSearchKeys, plain
from orthanc_conformance.worklist.item import ItemChange

ORDER_EVENTS = {"ORM": "O01", "OMI": "O23", "OMG": "O19"}
_BYTES_KEPT_IF_TOO_LARGE = 8192


@dataclasses.dataclass
class MessageOutcome:
    """A `MessageOutcome` collects what happens to one received message."""

    frame: MllpFrame
    peer: str
    arrived: float | None  # This is set if the message is applied again from the journal.
    guard: PatientGuard
    # For an unreadable message, this is the part that could be parsed.
    message: Hl7Message | None = None
    error: Hl7Error | None = None
    changes: list[ItemChange] = dataclasses.field(default_factory=list)
    entry: str | None = None  # This is the ID of the journal entry.

    @property
    def header(self) -> Segment | None:
        return self.message.header if self.message else None

    @property
    def answer(self) -> str:
        """Return the acknowledgement code: AA, AE or AR."""
        return self.error.code if self.error else "AA"

    @property
    def warnings(self) -> list[str]:
        return self.message.warnings.texts if self.message and not self.error else []

    def fail(self, error: Hl7Error) -> None:
        """Record an error, and forget the changes that were rolled back."""
        self.error, self.changes, self.entry = error, [], None

    def journal_entry(self, mapping: FieldMapping) -> JournalEntry:
        """Return the journal entry for this message."""
        frame, header = self.frame, self.header

        def field(number: int) -> str:
            return plain(header.raw(number)) if header else ""

        search_keys = MessageSearchKeys.of(self.message, mapping, self.changes)
        return JournalEntry(
            content=frame.content[:_BYTES_KEPT_IF_TOO_LARGE] if frame.cut_short else frame.content,
            codec=header.encoding.codec if header else "latin-1",
            complete=not frame.cut_short,
            peer=self.peer,
            arrived=self.arrived,
            sender=f"{field(3)} {field(4)}".strip(),
            type=field(9),
            control_id=field(10),
            sent=field(7),
            answer=self.answer,
            problem=str(self.error or ""),
            warnings=self.warnings,
            effects=[MessageEffect.of(change) for change in self.changes],
            held=list(self.guard.held.values()),
            search_keys=search_keys,
            intent=self._intent(),
        )

    def _intent(self) -> str:
        """Return a digest that is the same for this message and a corrected version of it."""
        if not (message := self.message):
            return ""
        if (kind := type_of(message.header)) == "ADT":
            parts = [event_of(message), *(pid.raw(3) for pid in message.named("PID"))]
        elif kind in ORDER_EVENTS:
            parts = [orc.raw(field) for orc in message.named("ORC") for field in (1, 2, 3)]
            parts += (obr.raw(field) for obr in message.named("OBR") for field in (2, 3))
        else:
            return ""
        # Without any number, only a message with the same control ID resolves this one.
        parts += [] if any(parts[1:]) else [message.header.raw(10)]
        return hashlib.sha256("\r".join(parts).encode()).hexdigest()


def type_of(header: Segment) -> str:
    """Return the message type from MSH-9, such as ORM."""
    return _message_type(header)[0]


def event_of(message: Hl7Message) -> str:
    """Return the trigger event, such as A08. Early versions give it in EVN, or not at all."""
    in_evn = [evn.raw(1).strip().upper() for evn in message.named("EVN")]
    return _message_type(message.header)[1] or "".join(in_evn[:1])


def _message_type(header: Segment) -> list[str]:
    """Return the components of MSH-9. Some senders write the structure, ORM_O01, as the type."""
    parts = header.raw(9).upper().replace("_", header.encoding.delimiters[1])
    return [part.strip() for part in (*parts.split(header.encoding.delimiters[1]), "")]
