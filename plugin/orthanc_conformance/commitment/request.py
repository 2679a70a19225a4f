"""This module defines a Storage Commitment request, and the results that a reference can have."""

import dataclasses
import enum
import json
from typing import NamedTuple, Self

from orthanc_conformance.outbox.message import REPORT, OutboxMessage


class CommitmentResult(enum.StrEnum):
    """This enumeration says whether a reference is committed, or why it is not."""

    COMMITTED = "committed"
    DUPLICATE = "duplicate"
    UNKNOWN = "unknown"
    WRONG_CLASS = "wrong_class"
    REUSED = "reused"
    DAMAGED = "damaged"
    UNVERIFIABLE = "unverifiable"
    ERROR = "error"


class Reference(NamedTuple):
    """A `Reference` is one item of a request's Referenced SOP Sequence."""

    sop_class_uid: str
    sop_instance_uid: str


@dataclasses.dataclass(frozen=True)
class CommitmentRequest:
    """A `CommitmentRequest` is an N-ACTION that the device `calling_aet` sent to `called_aet`.

    The outbox keeps the request, not its report, so that the report says what is true when it is
    sent.
    """

    transaction_uid: str
    calling_aet: str
    called_aet: str
    references: tuple[Reference, ...]

    @classmethod
    def from_message(cls, message: OutboxMessage) -> Self:
        """Read the request that `to_message` wrote."""
        fields = json.loads(message.content)
        return cls(**fields | {"references": tuple(map(Reference._make, fields["references"]))})

    def to_message(self, id: str) -> OutboxMessage:
        """Return the message that stands for this request's report in the outbox."""
        return OutboxMessage(
            id=id,
            subject=self.transaction_uid,
            kind=REPORT,
            accession="",
            patient_id="",
            encoding="json",
            content=json.dumps(vars(self)).encode(),
        )
