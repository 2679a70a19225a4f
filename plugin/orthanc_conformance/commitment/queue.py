"""This module keeps Storage Commitment requests in the outbox until their report is delivered."""

import logging
import time

from orthanc_conformance.commitment.request import CommitmentRequest
from orthanc_conformance.outbox.message import OutboxMessage, device_of, new_id, report_destination
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.store import TOPIC, OutboxStore

KEEP_SECONDS = 7 * 24 * 3600
_MAX_REPORTS = 50_000  # This limit applies to each device.

_log = logging.getLogger(__name__)


class ReportQueue:
    """The `ReportQueue` is the part of the outbox that holds the reports for devices.

    Each method that uses the records raises `RecordsUnavailable`.
    """

    def __init__(self, outbox: Outbox) -> None:
        self.outbox = outbox
        self._id_prefix = f"{new_id()}-"

    def report_id(self, job: str) -> str:
        """Return the message id of the report for one of Orthanc's jobs."""
        return self._id_prefix + job

    def is_from_another_node(self, message: OutboxMessage) -> bool:
        """Return whether another node may have received the request."""
        return self.outbox.database.shared and not message.id.startswith(self._id_prefix)

    def add(self, job: str, request: CommitmentRequest) -> bool:
        """Save the request of one of Orthanc's jobs. Return False if that was done before."""
        name, now = report_destination(request.calling_aet), time.time()
        message = request.to_message(self.report_id(job))
        with self.outbox.database.write(TOPIC) as transaction:
            if not transaction.run(
                "INSERT INTO commitment_jobs VALUES (:job, :now)"
                " ON CONFLICT DO NOTHING RETURNING job",
                job=job,
                now=now,
            ):
                return False
            forget = "DELETE FROM commitment_jobs WHERE received < :before"
            transaction.run(forget, before=now - KEEP_SECONDS)
            store = OutboxStore(transaction)
            if not store.renew(name, message):
                self.outbox.add(store, name, message, _MAX_REPORTS)
            store.end_outage(name)  # The device has just asked, so it is probably listening.
        return True

    def devices(self) -> list[str]:
        """Drop the reports that are too old, and return the AE titles for which reports wait."""
        with self.outbox.read() as store:
            oldest = store.oldest_reports()
        before = time.time() - KEEP_SECONDS
        for name in (name for name, created in oldest.items() if created < before):
            with self.outbox.edit() as store:
                count = store.drop_older(name, before)
            if count:
                self.outbox.count(name, "dropped", count)
                _log.error("%d report(s) for %s are given up after seven days", count, name)
        return [device_of(name) for name in oldest]

    def make_due(self, aet: str) -> None:
        """Have all reports for a device tried at once."""
        with self.outbox.edit() as store:
            store.send_all_now(report_destination(aet))
