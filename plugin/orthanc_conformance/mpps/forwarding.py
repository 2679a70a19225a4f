"""Puts each request that we took into the outbox, for every destination of `Mpps.Forward`."""

import dataclasses
from typing import NamedTuple

from pydicom import uid

from orthanc_conformance.dicom.keyword_tags import first, text
from orthanc_conformance.dicom.syntax import EXPLICIT_BIG, EXPLICIT_LITTLE, IMPLICIT_LITTLE
from orthanc_conformance.mpps.requirements import SCHEDULED_STEPS
from orthanc_conformance.mpps.settings import MppsSettings
from orthanc_conformance.mpps.store import PerformedStep
from orthanc_conformance.outbox.message import OutboxMessage
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.records.connection import Transaction

CREATE, SET = "N-CREATE", "N-SET"
SYNTAXES = {
    uid.ExplicitVRLittleEndian: EXPLICIT_LITTLE,
    uid.ImplicitVRLittleEndian: IMPLICIT_LITTLE,
    uid.ExplicitVRBigEndian: EXPLICIT_BIG,
}


class ReceivedMppsRequest(NamedTuple):
    """A request's data set as it came."""

    operation: str
    calling_aet: str
    transfer_syntax: str
    content: bytes


@dataclasses.dataclass(frozen=True)
class MppsForwarder:
    outbox: Outbox
    settings: MppsSettings
    own_aet: str

    def post(
        self, transaction: Transaction, step: PerformedStep, received: ReceivedMppsRequest
    ) -> None:
        for name in self._recipients(step, received.calling_aet) if received.content else ():
            message = OutboxMessage(
                subject=step.uid,
                kind=received.operation,
                accession=text(first(step.tags, SCHEDULED_STEPS), "AccessionNumber"),
                patient_id=text(step.tags, "PatientID"),
                encoding=received.transfer_syntax,
                content=received.content,
            )
            self.outbox.post(transaction, name, message)

    def _recipients(self, step: PerformedStep, sender: str) -> list[str]:
        """A destination may forward to us in its turn, and an N-SET would then circle for ever."""
        destinations = self.settings.destinations
        ours = {each.caller(self.own_aet) for each in destinations.values()}
        sources = [name for name, each in destinations.items() if each.aet.strip() == sender]
        if sender != step.calling_aet and (sources or sender in ours):
            return []  # What we sent has come back.
        # A title that is also ours does not tell who sent it: many an Orthanc keeps the default.
        return [name for name in destinations if name not in sources or sender in ours]
