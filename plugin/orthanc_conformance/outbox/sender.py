"""This module sends the outbox's messages to their destination."""

import abc
import contextlib
import logging
import time
from collections.abc import Callable, Iterator

from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.lease import Lease
from orthanc_conformance.jobs.retry import RetryDelay
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.errors import (
    DeliveryDeclined,
    DeliveryFailed,
    DeliveryRefused,
    PeerUnreachable,
)
from orthanc_conformance.net.tls import Locate
from orthanc_conformance.outbox.message import DeliveryState, OutboxMessage
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.settings import PeerSettings
from orthanc_conformance.outbox.store import DestinationLeaseStorage, DueMessage, OutboxStore
from orthanc_conformance.records.connection import RecordsUnavailable

# A `Send` function returns once the peer has the message. It raises `DeliveryFailed` or OSError.
Send = Callable[[TcpConnection, OutboxMessage], None]

_MAX_DECLINED = 120  # This many attempts take about an hour.
_RETRY = RetryDelay(first_seconds=1, longest_seconds=30)
_GATHER_SECONDS = 0.1
_POLL_SECONDS = 1  # Polling finds messages that other nodes posted, and those that are due again.
_LEASE_SECONDS = 15
_RENEW_SECONDS = 2

_log = logging.getLogger(__name__)


class _SendingInterrupted(Exception):
    """This error means that Orthanc is stopping, or that another node has taken over the sending.

    The message stays in the outbox unchanged.
    """


@contextlib.contextmanager
def connecting() -> Iterator[None]:
    """Turn a failure in the block into `PeerUnreachable`, because no message has caused it."""
    try:
        yield
    except (_SendingInterrupted, RecordsUnavailable):
        raise
    except Exception as error:
        raise PeerUnreachable(failures.describe(error)) from None


def destination_lease(outbox: Outbox) -> Lease:
    """Return a lease that lets one node at a time send to a destination."""
    return Lease(
        _LEASE_SECONDS,
        shared=outbox.database.shared,
        renew_seconds=_RENEW_SECONDS,
        count_renewals=True,
    )


class DestinationSender(Worker, abc.ABC):
    """A `DestinationSender` is the worker that sends the messages of one destination.

    Each message is delivered at least once. A subclass says how a message is sent. Without
    `poll_seconds`, the worker looks for messages only when it starts or is woken.
    """

    outage_retry = _RETRY  # This delay applies to a destination that does not answer.
    message_retry = _RETRY  # This delay applies to one message that has failed.

    def __init__(
        self,
        outbox: Outbox,
        name: str,
        metrics: Metrics,
        *,
        poll_seconds: float | None = None,
        gather_seconds: float = 0,
    ) -> None:
        super().__init__(
            f"Sending to {name}",
            poll_seconds,
            self._deliver_due,
            metrics,
            gather_seconds=gather_seconds,
        )
        self._outbox = outbox
        self._name = name
        self._lease = destination_lease(outbox)
        self._logged_failure = ""

    def deliver(self, *, just_posted: bool = False) -> None:
        """Send all messages that are due.

        `just_posted` means that this node has just posted a message. That transaction may not have
        been committed yet. A read would miss the message, so the method begins with a write
        transaction, which waits for the commit.
        """
        if not just_posted:
            with self._outbox.read() as store:
                if not self._next(store):
                    return
        if not self._knows_destination():
            return
        with self._outbox.edit() as store:
            due = self._claim(store)
        while due:
            try:
                failure = self._attempt(due.message)
            except _SendingInterrupted:
                with self._outbox.edit() as store:
                    self._lease.release(DestinationLeaseStorage(store, self._name))
                return
            with self._outbox.edit() as store:
                result = self._record_attempt(store, due, failure)
                following = self._claim(store)
            self._report(due.message, result, failure)
            due = following

    @abc.abstractmethod
    def _transmit(self, message: OutboxMessage) -> None:
        """Send one message, and return once the peer has it. Raises `DeliveryFailed` or OSError."""

    def _deliver_due(self) -> None:
        self.deliver()

    def _knows_destination(self) -> bool:
        """Return whether this node has the destination's address."""
        return True

    def _needs_a_person(self, due: DueMessage, failure: DeliveryFailed) -> bool:
        """Return whether a message that has failed is set aside."""
        return False

    def _next(self, store: OutboxStore) -> DueMessage | None:
        row = store.destination(self._name)
        # A pause above the longest retry delay means that the clock has been set back. Ignore it.
        paused = 0 < row.due - time.time() <= self.outage_retry.longest_seconds
        may_send = self._lease.is_available(row.lease) and not paused
        return store.next_due(self._name) if may_send else None

    def _claim(self, store: OutboxStore) -> DueMessage | None:
        storage = DestinationLeaseStorage(store, self._name)
        if not self.is_stopping and (due := self._next(store)) and self._lease.take(storage):
            return due
        self._lease.release(storage)
        return None

    def _attempt(self, message: OutboxMessage) -> DeliveryFailed | None:
        """Send one message. Return the failure, or None if the peer has accepted the message."""
        try:
            self._transmit(message)
        except (_SendingInterrupted, RecordsUnavailable):
            raise
        except DeliveryFailed as failure:
            return failure
        except Exception as error:
            return DeliveryFailed(failures.describe(error))
        return None

    def _check_may_continue(self) -> None:
        if self.is_stopping or not self._lease.keep(lambda: self._outbox.edit_lease(self._name)):
            raise _SendingInterrupted

    def _record_attempt(
        self, store: OutboxStore, due: DueMessage, failure: DeliveryFailed | None
    ) -> str:
        """Record the outcome of an attempt, and return its name for the metric."""
        if failure is None or isinstance(failure, DeliveryDeclined | DeliveryRefused):
            store.update_destination(self._name, failures=0, due=0, problem="")
        else:
            count = store.destination(self._name).failures + 1
            retry = time.time() + self.outage_retry.after(count)
            store.update_destination(self._name, failures=count, due=retry, problem=str(failure))
        if failure is None:
            store.remove(due.message.id)
            return "delivered"
        if isinstance(failure, PeerUnreachable):
            return "postponed"
        due = DueMessage(
            due.message, due.attempts + 1, due.declined + isinstance(failure, DeliveryDeclined)
        )
        final = self._needs_a_person(due, failure)
        problem = ": ".join(filter(None, (str(failure), failure.peer_comment)))
        # The message goes to the end of the queue, so that one bad message delays no others.
        store.put_back(
            due,
            DeliveryState.SET_ASIDE if final else DeliveryState.WAITING,
            time.time() + self.message_retry.after(due.attempts),
            problem,
        )
        return "set_aside" if final else "postponed"

    def _report(self, message: OutboxMessage, result: str, failure: DeliveryFailed | None) -> None:
        self._outbox.count(self._name, result)
        if failure and (result == "set_aside" or str(failure) != self._logged_failure):
            where = f"{self._name} at {self._outbox.address(self._name)}"
            if result == "set_aside":
                _log.warning("Message %s for %s is set aside: %s", message.id, where, failure)
            else:
                _log.warning("Messages for %s wait, and will be tried again: %s", where, failure)
        self._logged_failure = str(failure or "")


class OutboxSender(DestinationSender):
    """An `OutboxSender` sends to a destination of the configuration, such as the RIS.

    Each message has a connection of its own.
    """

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
            outbox, name, metrics, poll_seconds=_POLL_SECONDS, gather_seconds=_GATHER_SECONDS
        )
        self._peer = peer
        self._send = send
        self._locate = locate
        outbox.open(name, peer, on_post=self.wake)

    def _deliver_due(self) -> None:
        self.deliver(just_posted=self.was_woken)

    def _transmit(self, message: OutboxMessage) -> None:
        peer, tls = self._peer, self._peer.client_tls
        with TcpConnection(peer.timeout_seconds, self._check_may_continue) as connection:
            with connecting():
                # The files are read each time, so a renewed certificate needs no restart.
                connection.connect(
                    peer.host.strip(), peer.port, tls.context(self._locate) if tls else None
                )
            self._send(connection, message)

    def _needs_a_person(self, due: DueMessage, failure: DeliveryFailed) -> bool:
        return isinstance(failure, DeliveryRefused) or due.declined >= _MAX_DECLINED
