"""This module defines a message in the outbox, and the states in which a message can be."""

import dataclasses
import enum
import secrets

REPORT = "N-EVENT-REPORT"  # This is the kind of a Storage Commitment report.
_REPORT_SUFFIX = " (Storage Commitment)"


class DeliveryState(enum.StrEnum):
    """A `DeliveryState` says why a message is still in the outbox."""

    WAITING = "waiting"  # The message is sent as soon as it is due.
    BEHIND = "behind"  # An earlier message with the same subject has not been delivered yet.
    SET_ASIDE = "set-aside"  # The peer does not accept the message, and a person must decide.


def new_id() -> str:
    """Return a random message id that is short enough for the HL7 field MSH-10."""
    return secrets.token_hex(10)


def report_destination(aet: str) -> str:
    """Return the name of the destination for a device's Storage Commitment reports."""
    return aet + _REPORT_SUFFIX


def is_device(destination: str) -> bool:
    """Return whether a destination gets Storage Commitment reports, and so is not the RIS."""
    return destination.endswith(_REPORT_SUFFIX)


def device_of(destination: str) -> str:
    """Return the AE title in a name that `report_destination` has made."""
    return destination.removesuffix(_REPORT_SUFFIX)


@dataclasses.dataclass(frozen=True, kw_only=True)
class OutboxMessage:
    """An `OutboxMessage` is an HL7 message, an MPPS request or a report that is to be sent."""

    id: str = dataclasses.field(default_factory=new_id)
    subject: str  # Messages with the same subject are delivered in the order of posting.
    kind: str
    accession: str
    patient_id: str
    encoding: str
    content: bytes
    created: float = dataclasses.field(default=0, compare=False)  # The outbox sets this time.
