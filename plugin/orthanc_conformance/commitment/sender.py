"""This module sends the Storage Commitment reports that wait in the outbox for one device."""

import contextlib
import logging
import time
from collections.abc import Iterator

from orthanc_conformance.commitment import report
from orthanc_conformance.commitment.commitment import CommitmentGuard
from orthanc_conformance.commitment.counting import ReferenceCounter
from orthanc_conformance.commitment.modalities import Modalities
from orthanc_conformance.commitment.queue import ReportQueue
from orthanc_conformance.commitment.request import CommitmentRequest, CommitmentResult
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.retry import RetryDelay
from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.dicom_client import DicomClient
from orthanc_conformance.net.errors import PeerUnreachable
from orthanc_conformance.outbox.message import OutboxMessage, report_destination
from orthanc_conformance.outbox.sender import DestinationSender, connecting

_IDLE_SECONDS = 2  # A device may close an association that has been idle for longer.
# For this long, an object that Orthanc has dropped may be known only to the node that received it.
_OTHER_NODE_SECONDS = 3
_WAIT_STEP_SECONDS = 0.1

_log = logging.getLogger(__name__)


class ReportSender(DestinationSender):
    """A `ReportSender` is the worker that sends one device's reports. It works when it is woken.

    Each attempt checks the references again, but only after the device has accepted an association.
    """

    outage_retry = RetryDelay(first_seconds=1, longest_seconds=60)
    # This delay is longer, because each report that the device declines has cost a read of files.
    message_retry = RetryDelay(first_seconds=1, longest_seconds=3600)

    def __init__(
        self,
        aet: str,
        queue: ReportQueue,
        guard: CommitmentGuard,
        counter: ReferenceCounter,
        modalities: Modalities,
        metrics: Metrics,
    ) -> None:
        super().__init__(queue.outbox, report_destination(aet), metrics)
        self._aet = aet
        self._queue = queue
        self._guard = guard
        self._counter = counter
        self._modalities = modalities
        self._was_known = True

    def _knows_destination(self) -> bool:
        # A modality that was added by REST may be known to another node alone.
        is_known = self._modalities.find(self._aet) is not None
        if self._was_known and not is_known:
            _log.warning("Reports for %s wait, because it is not in DicomModalities", self._aet)
        self._was_known = is_known
        return is_known

    def _transmit(self, message: OutboxMessage) -> None:
        request = CommitmentRequest.from_message(message)
        self._wait_for_receiving_node(message)
        with self._associate(request) as association:
            started = time.monotonic()
            results = self._guard.check(request, self._check_may_continue)
            self._counter.checked(message.id, results)
            if time.monotonic() - started < _IDLE_SECONDS:
                self._send(association, message.id, request, results)
                return
        with self._associate(request) as association:
            self._send(association, message.id, request, results)

    def _send(
        self,
        association: DicomClient,
        report_id: str,
        request: CommitmentRequest,
        results: list[CommitmentResult],
    ) -> None:
        association.restart_deadline()
        report.send(association, request, results)
        self._counter.delivered(report_id, results)

    def _wait_for_receiving_node(self, message: OutboxMessage) -> None:
        if self._queue.is_from_another_node(message):
            age = max(time.time() - message.created, 0)
            end = time.monotonic() + _OTHER_NODE_SECONDS - age
            while time.monotonic() < end:
                self._check_may_continue()
                time.sleep(_WAIT_STEP_SECONDS)

    @contextlib.contextmanager
    def _associate(self, request: CommitmentRequest) -> Iterator[DicomClient]:
        if not (device := self._modalities.find(self._aet)):
            raise PeerUnreachable("it is not in DicomModalities")
        with TcpConnection(device.timeout_seconds, self._check_may_continue) as connection:
            with connecting():
                tls = self._modalities.tls_context() if device.uses_tls else None
                connection.connect(device.host, device.port, tls)
                own_aet = device.local_aet or request.called_aet
                association = report.associate(connection, own_aet, device.aet)
            try:
                yield association
            finally:
                association.release()
