"""This module gives each device a worker of its own, so that no device delays another's report."""

from collections.abc import Callable

from orthanc_conformance.commitment.queue import ReportQueue
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.worker import Worker

_POLL_SECONDS = 1  # Polling finds reports that other nodes posted, and those that are due again.


class ReportDispatcher(Worker):
    """The `ReportDispatcher` wakes the sender of each device for which a report waits.

    `create_sender` takes a device's AE title. It is called when that device first has a report.
    """

    def __init__(
        self, queue: ReportQueue, create_sender: Callable[[str], Worker], metrics: Metrics
    ) -> None:
        super().__init__("Finding commitment reports", _POLL_SECONDS, self._dispatch, metrics)
        self._queue = queue
        self._create_sender = create_sender
        self._senders: dict[str, Worker] = {}

    def stop(self) -> None:
        """Stop this worker and all senders."""
        super().stop()
        for sender in self._senders.values():
            sender.stop()

    def _dispatch(self) -> None:
        for aet in self._queue.devices():
            if sender := self._senders.get(aet):
                sender.wake()
            else:
                # A delay from before Orthanc's start no longer applies, as the cause may be gone.
                self._queue.make_due(aet)
                sender = self._create_sender(aet)
                sender.start()
                self._senders[aet] = sender
