"""This module defines a message in the outbox, and the states in which a message can be."""

import dataclasses
import enum
import secrets


class DeliveryState(enum.StrEnum):
    """A `DeliveryState` says why a message is still in the outbox."""

    WAITING = "waiting"  # The message is sent as soon as it is due.
    BEHIND = "behind"  # An earlier message with the same subject has not been delivered yet.
    SET_ASIDE = "set-aside"  # The peer does not accept the message, and a person must decide.


def new_id() -> str:
    """Return a random message id that is short enough for the HL7 field MSH-10."""
    return secrets.token_hex(10)


@dataclasses.dataclass(frozen=True, kw_only=True)
class OutboxMessage:
    """An `OutboxMessage` is an encoded HL7 or MPPS message that is to be sent to a destination."""

    id: str = dataclasses.field(default_factory=new_id)
    subject: str  # Messages with the same subject are delivered in the order of posting.
    kind: str
    accession: str
    patient_id: str
    encoding: str
    content: bytes
