"""A message in the outbox, and what can come of sending it."""

import dataclasses
import enum
import secrets


class DeliveryState(enum.StrEnum):
    WAITING = "waiting"
    BEHIND = "behind"  # An earlier message of its subject has yet to be delivered.
    SET_ASIDE = "set-aside"


def new_id() -> str:
    """Short enough for MSH-10."""
    return secrets.token_hex(10)


@dataclasses.dataclass(frozen=True, kw_only=True)
class OutboxMessage:
    id: str = dataclasses.field(default_factory=new_id)
    subject: str  # Messages with the same one keep their order.
    kind: str
    accession: str
    patient_id: str
    encoding: str
    content: bytes
