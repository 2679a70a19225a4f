"""This module accepts messages for each destination, and reports the state of their delivery."""

import contextlib
import dataclasses
import logging
import time
from collections.abc import Callable, Iterator

from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.outbox.message import OutboxMessage, device_of, is_device
from orthanc_conformance.outbox.settings import PeerSettings
from orthanc_conformance.outbox.store import (
    TOPIC,
    DestinationLeaseStorage,
    OutboxBacklog,
    OutboxStore,
)
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import instant

_MAX_BYTES = 1024**3  # This limit applies to each destination.
_OVERDUE_SECONDS = 300
_RESULTS = ("delivered", "postponed", "set_aside", "dropped")

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class DestinationStatus:
    """A `DestinationStatus` summarizes the undelivered messages of one destination for
    the routes.
    """

    name: str
    device: str | None  # This is the AE title, if the destination gets commitment reports.
    address: str | None  # This is None if the destination is no longer configured.
    waiting: int
    set_aside: int
    oldest: str | None
    problem: str
    dropped: int
    last_dropped: str | None


class Outbox:
    """The `Outbox` keeps messages in the records until a `DestinationSender` has delivered them.

    The messages for the RIS and the reports for devices have separate metrics, because different
    people must act when they wait.
    """

    def __init__(self, database: Database, metrics: Metrics) -> None:
        self.database = database
        self.peers: dict[str, PeerSettings] = {}
        # This function returns the address of the device with an AE title, if it has one.
        self.device_address: Callable[[str], str | None] = lambda aet: None
        self._on_post: dict[str, Callable[[], None]] = {}
        self._next_full_warning: dict[str, float] = {}
        self._results = metrics.counter(
            "outbox_results", "Messages for the RIS, by their result.", destination=(), result=()
        )
        self._messages = metrics.gauge(
            "outbox_messages", "Messages that have not reached the RIS.", "destination", "state"
        )
        self._age = metrics.gauge(
            "outbox_oldest_age_seconds",
            "Age of the oldest message that has not reached the RIS; 0 if there is none.",
            "destination",
        )
        self._report_results = metrics.counter(
            "commitment_reports",
            "Storage Commitment reports, by their result.",
            result=("delivered", "postponed", "dropped"),
        )
        self._reports = metrics.gauge(
            "commitment_reports_waiting", "Storage Commitment reports that wait for their device."
        )
        self._report_age = metrics.gauge(
            "commitment_oldest_report_age_seconds",
            "Age of the oldest Storage Commitment report that waits; 0 if there is none.",
        )
        metrics.before_scrape(self._measure)

    def open(
        self, name: str, peer: PeerSettings, on_post: Callable[[], None] = lambda: None
    ) -> None:
        """Add a destination. `on_post` is called whenever this node posts a message for it."""
        self.peers[name] = peer
        for result in _RESULTS:
            self.count(name, result, 0)
        self._on_post[name] = on_post

    def post(self, transaction: Transaction, name: str, message: OutboxMessage) -> None:
        """Add a message for the destination `name`. If the outbox is full, drop the oldest
        messages.

        Pass the transaction of the change that the message reports, so that both are saved or
        neither is. It must be a write transaction under `TOPIC`.
        """
        self.add(OutboxStore(transaction), name, message, self.peers[name].max_messages)
        self._on_post[name]()

    def add(self, store: OutboxStore, name: str, message: OutboxMessage, most: int) -> None:
        """Add a message, and drop the oldest if the destination then has more than `most`."""
        store.add(name, message)
        if dropped := store.trim(name, most, _MAX_BYTES):
            self.count(name, "dropped", dropped)
            if time.monotonic() >= self._next_full_warning.get(name, 0):
                self._next_full_warning[name] = time.monotonic() + _OVERDUE_SECONDS
                _log.error("The outbox for %s is full, and drops its oldest messages", name)

    def address(self, name: str) -> str | None:
        """Return a destination's host and port, or None if it is no longer configured."""
        if peer := self.peers.get(name):
            return peer.address
        return self.device_address(device_of(name)) if is_device(name) else None

    def count(self, name: str, result: str, messages: int = 1) -> None:
        """Add to the metric that counts the results of a destination's messages."""
        if is_device(name):
            self._report_results.labels(result).inc(messages)
        else:
            self._results.labels(name, result).inc(messages)

    @contextlib.contextmanager
    def read(self) -> Iterator[OutboxStore]:
        """Open a read transaction on the outbox."""
        with self.database.read() as transaction:
            yield OutboxStore(transaction)

    @contextlib.contextmanager
    def edit(self) -> Iterator[OutboxStore]:
        """Open a write transaction on the outbox."""
        with self.database.write(TOPIC) as transaction:
            yield OutboxStore(transaction)

    @contextlib.contextmanager
    def edit_lease(self, name: str) -> Iterator[DestinationLeaseStorage]:
        """Open a write transaction on the lease of one destination."""
        with self.edit() as store:
            yield DestinationLeaseStorage(store, name)

    def undelivered(self) -> int:
        """Return the number of messages for the RIS that are set aside or overdue."""
        with self.read() as store:
            return store.count_undelivered(time.time() - _OVERDUE_SECONDS)

    def undelivered_reports(self) -> int:
        """Return the number of Storage Commitment reports that have failed or are overdue."""
        with self.read() as store:
            return store.count_undelivered_reports(time.time() - _OVERDUE_SECONDS)

    def destination_statuses(self, store: OutboxStore) -> list[DestinationStatus]:
        """Return the status of each destination that is configured or still has messages."""
        statuses = []
        for name, (waiting, set_aside, oldest) in self._backlogs(store).items():
            row = store.destination(name)
            statuses.append(
                DestinationStatus(
                    name=name,
                    device=device_of(name) if is_device(name) else None,
                    address=self.address(name),
                    waiting=waiting,
                    set_aside=set_aside,
                    oldest=instant(oldest) if oldest else None,
                    problem=row.problem if waiting else "",
                    dropped=row.dropped,
                    last_dropped=instant(row.last_dropped) if row.dropped else None,
                )
            )
        return statuses

    def _backlogs(self, store: OutboxStore) -> dict[str, OutboxBacklog]:
        return dict.fromkeys(self.peers, OutboxBacklog()) | store.backlogs()

    def _measure(self) -> None:
        with self.read() as store:
            backlogs = self._backlogs(store)
        self._messages.clear()
        self._age.clear()
        reports = [backlogs.pop(name) for name in list(backlogs) if is_device(name)]
        self._reports.set(sum(each.waiting for each in reports))
        self._report_age.set(max(map(_age, reports), default=0))
        for name, backlog in backlogs.items():
            self._messages.labels(name, "waiting").set(backlog.waiting)
            self._messages.labels(name, "set_aside").set(backlog.set_aside)
            self._age.labels(name).set(_age(backlog))


def _age(backlog: OutboxBacklog) -> float:
    return backlog.oldest and max(0, time.time() - backlog.oldest)
