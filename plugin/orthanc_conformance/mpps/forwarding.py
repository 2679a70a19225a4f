"""This module puts each accepted request into the outbox, for the `Mpps.Forward` destinations."""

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
    """A `ReceivedMppsRequest` holds the data set of an N-CREATE or N-SET as it was received."""

    operation: str
    calling_aet: str
    transfer_syntax: str
    content: bytes


@dataclasses.dataclass(frozen=True)
class MppsForwarder:
    """An `MppsForwarder` queues accepted requests for the configured destinations."""

    outbox: Outbox
    settings: MppsSettings
    own_aet: str

    def post(
        self, transaction: Transaction, step: PerformedStep, received: ReceivedMppsRequest
    ) -> None:
        """Queue a request in the transaction that stores its step. An empty request is
        not queued.
        """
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
        """Return the names of the destinations that get a request from `sender`.

        A destination may itself forward to the plugin, and an N-SET must not then circulate
        forever.
        """
        destinations = self.settings.destinations
        own_titles = {each.caller(self.own_aet) for each in destinations.values()}
        sources = [name for name, each in destinations.items() if each.aet.strip() == sender]
        if sender != step.calling_aet and (sources or sender in own_titles):
            return []  # A request that the plugin forwarded has come back.
        # A title that the plugin also uses does not identify the sender, because many Orthanc
        # servers keep the default title.
        return [name for name in destinations if name not in sources or sender in own_titles]
