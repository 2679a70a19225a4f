"""Sends one destination's messages, each on a connection of its own, at least once."""

import logging
import time
from collections.abc import Callable

from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.lease import Lease
from orthanc_conformance.jobs.retry import RetryDelay
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.errors import DeliveryDeclined, DeliveryFailed, DeliveryRefused
from orthanc_conformance.net.tls import Locate
from orthanc_conformance.outbox.message import DeliveryState, OutboxMessage
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.settings import PeerSettings
from orthanc_conformance.outbox.store import DestinationLeaseStorage, DueMessage, OutboxStore
from orthanc_conformance.records.connection import RecordsUnavailable

# Returns once the peer has the message. Raises `DeliveryFailed` or OSError.
Send = Callable[[TcpConnection, OutboxMessage], None]

_MAX_DECLINED = 120  # About an hour.
_RETRY = RetryDelay(first_seconds=1, longest_seconds=30)
_GATHER_SECONDS = 0.1
_POLL_SECONDS = 1  # Polling finds messages that other nodes posted, and those that are due again.
_LEASE_SECONDS = 15
_RENEW_SECONDS = 2

_log = logging.getLogger(__name__)


class _CalledOff(Exception):
    """We are stopping, or another node has taken over. The message stays as it was."""


class _Unreachable(DeliveryFailed):
    """The message itself played no part."""


def destination_lease(outbox: Outbox) -> Lease:
    """Return a lease that lets one node at a time send to a destination."""
    return Lease(
        _LEASE_SECONDS,
        shared=outbox.database.shared,
        renew_seconds=_RENEW_SECONDS,
        count_renewals=True,
    )


class OutboxSender(Worker):
    def __init__(
        self,
        outbox: Outbox,
        name: str,
        peer: PeerSettings,
        send: Send,
        locate: Locate,
        metrics: Metrics,
    ) -> None:
        super().__init__(
            f"Sending to {name}",
            _POLL_SECONDS,
            lambda: self.deliver(announced=self.was_woken),
            metrics,
            gather_seconds=_GATHER_SECONDS,
        )
        self._outbox = outbox
        self._name = name
        self._peer = peer
        self._send = send
        self._locate = locate
        self._lease = destination_lease(outbox)
        self._logged = ""
        outbox.open(name, peer, on_post=self.wake)

    def deliver(self, *, announced: bool = False) -> None:
        """All that is due. An announced message may not be visible yet: a writer waits for it."""
        if not announced:
            with self._outbox.read() as store:
                if not self._next(store):
                    return
        with self._outbox.edit() as store:
            turn = self._claim(store)
        while turn:
            try:
                failure = self._attempt(turn.message)
            except _CalledOff:
                with self._outbox.edit() as store:
                    self._lease.release(DestinationLeaseStorage(store, self._name))
                return
            with self._outbox.edit() as store:
                result = self._settle(store, turn, failure)
                following = self._claim(store)
            self._report(turn.message, result, failure)
            turn = following

    def _next(self, store: OutboxStore) -> DueMessage | None:
        row = store.destination(self._name)
        # A pause beyond the longest is the work of a clock that has been put back since.
        paused = 0 < row.due - time.time() <= _RETRY.longest_seconds
        may_send = self._lease.is_available(row.lease) and not paused
        return store.next_due(self._name) if may_send else None

    def _claim(self, store: OutboxStore) -> DueMessage | None:
        storage = DestinationLeaseStorage(store, self._name)
        if not self.is_stopping and (turn := self._next(store)) and self._lease.take(storage):
            return turn
        self._lease.release(storage)
        return None

    def _attempt(self, message: OutboxMessage) -> DeliveryFailed | None:
        peer, tls = self._peer, self._peer.client_tls
        with TcpConnection(peer.timeout_seconds, self._attend) as line:
            kind: type[DeliveryFailed] = _Unreachable
            try:
                # The files are read each time, so a renewed certificate needs no restart.
                line.connect(
                    peer.host.strip(), peer.port, tls.context(self._locate) if tls else None
                )
                kind = DeliveryFailed
                self._send(line, message)
            except (_CalledOff, RecordsUnavailable):
                raise
            except DeliveryFailed as failure:
                return failure
            except Exception as error:
                return kind(failures.describe(error))
        return None

    def _attend(self) -> None:
        if self.is_stopping or not self._lease.keep(lambda: self._outbox.edit_lease(self._name)):
            raise _CalledOff

    def _settle(self, store: OutboxStore, turn: DueMessage, failure: DeliveryFailed | None) -> str:
        if failure is None or isinstance(failure, DeliveryDeclined | DeliveryRefused):
            store.note(self._name, failures=0, due=0, problem="")
        else:
            count = store.destination(self._name).failures + 1
            store.note(self._name, failures=count, due=_after(count), problem=str(failure))
        if failure is None:
            store.remove(turn.message.id)
            return "delivered"
        if isinstance(failure, _Unreachable):
            return "postponed"
        turn = DueMessage(
            turn.message, turn.attempts + 1, turn.declined + isinstance(failure, DeliveryDeclined)
        )
        final = isinstance(failure, DeliveryRefused) or turn.declined >= _MAX_DECLINED
        problem = ": ".join(filter(None, (str(failure), failure.remark)))
        # It goes to the back, so that one message on which the peer chokes holds up no other.
        store.put_back(
            turn,
            DeliveryState.SET_ASIDE if final else DeliveryState.WAITING,
            _after(turn.attempts),
            problem,
        )
        return "set_aside" if final else "postponed"

    def _report(self, message: OutboxMessage, result: str, failure: DeliveryFailed | None) -> None:
        self._outbox.count(self._name, result)
        where = f"{self._name} at {self._peer.address}"
        if result == "set_aside":
            _log.warning("Message %s for %s is set aside: %s", message.id, where, failure)
        elif failure and str(failure) != self._logged:
            _log.warning("Messages for %s wait, and will be tried again: %s", where, failure)
        self._logged = str(failure or "")


def _after(failures: int) -> float:
    return time.time() + _RETRY.after(failures)
