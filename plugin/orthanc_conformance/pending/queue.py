"""This module works through the pending objects in the background, and lets readers wait for it."""

import collections
import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.retry import RetryDelay
from orthanc_conformance.jobs.throttle import Throttle
from orthanc_conformance.jobs.worker import Worker, WorkResult
from orthanc_conformance.pending.folder import ContentWriter, PendingFolder, PendingObject
from orthanc_conformance.records.connection import RecordsUnavailable, SqlValue
from orthanc_conformance.records.database import Database

# This function does the part of the work that is safe to repeat. It returns a function for the
# rest, such as counting, which is called at most once.
WorkFunction = Callable[[PendingObject, bytes], Callable[[], None]]

MAX_PENDING = 100
WAIT_SECONDS = 120

_TOPIC = "pending"
# Nobody waits for another node's object that is older than this, since that node may be down.
_OTHER_NODE_SECONDS = 300
_POLL_SECONDS = 0.1
_IDLE_SECONDS = 1
_SWEEP_SECONDS = 3600
_RETRY = RetryDelay(first_seconds=1, longest_seconds=15)
_WORK_BETWEEN_RESTS = 0.02
# A callback waits this long for the interpreter lock, a dozen times for each object. Python's
# default is 5 ms.
_SWITCH_SECONDS = 0.0002


class _Stopping(BaseException):
    """This exception ends the work when Orthanc stops. It is not a failure of a rule."""


class PendingQueue:
    """The `PendingQueue` is the service that keeps large objects until their work is done.

    The queue is in files. Nodes that share the records also list their objects there, so that each
    node can wait for the others. `threads` says whether the plugin's own threads may call Orthanc.
    If they may not, the queue takes nothing.
    """

    def __init__(
        self, folder: Path, database: Database, metrics: Metrics, *, node: str, threads: bool
    ) -> None:
        self._folder = PendingFolder(folder)
        self._database = database
        self._metrics = metrics
        self._node = node
        self.is_shared = database.shared
        self._is_open = threads
        self._work: WorkFunction | None = None
        self._changed = threading.Condition()  # Its lock guards `_objects` and `_wanted`.
        # The folder is read now, because a commitment may be resumed before `start`.
        self._objects = self._folder.descriptions()
        self._wanted: collections.Counter[str] = collections.Counter()
        self._failing: dict[str, tuple[int, float]] = {}  # The failures and the next try, by id.
        self._next_sweep = self._rested_at = 0.0
        self._throttle = Throttle(
            share_when_quiet=1, share_while_storing=0.25, quiet_after_seconds=0.25, longest_rest=1
        )
        self.note_store = self._throttle.note_store
        self._worker = Worker("Checking large objects", _IDLE_SECONDS, self.advance, metrics)
        if not database.shared:
            self._folder.remove_undescribed(time.time())
        metrics.gauge(
            "pending_objects", "Large objects that wait for their inspection or comparison."
        ).set_function(lambda: self.backlog()[0])
        metrics.gauge(
            "pending_oldest_age_seconds", "Age of the oldest pending object; 0 if none."
        ).set_function(lambda: self.backlog()[1])

    def register(self, work: WorkFunction) -> None:
        """Set the function that does the work. Call this method before `start`."""
        self._work = work

    def start(self) -> None:
        if self._is_open:
            self._worker.start()

    def stop(self) -> None:
        self._is_open = False
        self._worker.stop()

    def backlog(self) -> tuple[int, float]:
        """Return the number of this node's pending objects, and the age of the oldest."""
        with self._changed:
            oldest = min((each.received for each in self._objects), default=None)
            return len(self._objects), max(time.time() - oldest, 0) if oldest else 0

    @property
    def has_room(self) -> bool:
        """Whether the queue takes another object. If not, the callback has to do all the work."""
        return self._is_open and len(self._objects) < MAX_PENDING

    def start_writing(self, data: bytes) -> ContentWriter:
        """Begin to write an object's bytes. Pass the result to `put`, or cancel it."""
        return self._folder.start_writing(data)

    def put(self, content: ContentWriter, subjects: list[str], work: dict[str, Any]) -> bool:
        """Queue an object, and return True once it is durable and all nodes know of it.

        Returns False if that is not possible. The caller must then do the work itself.
        """
        pending = PendingObject(content.id, time.time(), subjects, work)
        is_queued = False
        try:
            content.wait()
            self._folder.describe(pending)
            self._announce(pending)
            is_queued = True
        except (OSError, RecordsUnavailable) as error:
            failures.report(self._metrics, "records", "A large object is checked at once", error)
            # The worker will take the work for finished, and remove whatever was written.
            content.cancel()
            pending.subjects = []
        with self._changed:
            self._objects.append(pending)
        self._worker.wake()
        return is_queued

    def wait(self, subject: str) -> bool:
        """Wait until the objects that are pending now, on any node, have changed `subject`.

        Returns False if one of them is still pending, because the time is up or its work has
        failed. Raises `RecordsUnavailable` if the objects of other nodes cannot be looked up.
        """
        deadline = time.monotonic() + WAIT_SECONDS
        is_done = self._wait_for_own(subject, deadline)
        return is_done and (not self.is_shared or self._wait_for_others(subject, deadline))

    def give_way(self) -> None:
        """Rest if Orthanc is storing and nobody is waiting. The work calls this between steps."""
        if self._worker.is_stopping:
            raise _Stopping
        if (worked := time.thread_time() - self._rested_at) > _WORK_BETWEEN_RESTS:
            if not self._wanted:
                time.sleep(self._throttle.rest_after(worked))
            self._rested_at = time.thread_time()

    def advance(self) -> WorkResult:
        """Do the work for the next object. An object whose work fails does not hold up the rest."""
        if time.monotonic() > self._next_sweep:
            self._next_sweep = time.monotonic() + _SWEEP_SECONDS
            self._folder.remove_undescribed(time.time() - _SWEEP_SECONDS)
        if not (pending := self._next()):
            return WorkResult.DONE
        try:
            with _short_turns():
                self._finish(pending)
        except _Stopping:
            return WorkResult.DONE
        except Exception as error:
            count = self._failing.get(pending.id, (0, 0))[0] + 1
            self._failing[pending.id] = count, time.monotonic() + _RETRY.after(count)
            if count == 1:
                failures.report(self._metrics, "records", "A large object has to wait", error)
        else:
            with self._changed:
                self._objects.remove(pending)
                self._failing.pop(pending.id, None)
        with self._changed:
            self._changed.notify_all()
        return WorkResult.MORE

    def _next(self) -> PendingObject | None:
        """Return the oldest object that somebody is waiting for, or else the oldest of all."""
        now = time.monotonic()
        with self._changed:
            due = [o for o in self._objects if self._failing.get(o.id, (0, 0))[1] <= now]
            wanted = [each for each in due if self._wanted.keys() & each.subjects]
        return next(iter(wanted or due), None)

    def _finish(self, pending: PendingObject) -> None:
        if self._work and (data := self._folder.content(pending.id)) is not None:
            self._rested_at = time.thread_time()
            self._count_start(pending, 1)
            try:
                count = self._work(pending, data)
            except BaseException:
                self._count_start(pending, -1)  # Only a crash is to be counted.
                raise
            if self._folder.finish(pending.id):
                with failures.contained(self._metrics, "gate", "A large object was not counted"):
                    count()
        if self.is_shared:
            with self._database.write(_TOPIC) as transaction:
                transaction.run("DELETE FROM pending_objects WHERE id = :id", id=pending.id)
        self._folder.forget(pending.id)

    def _count_start(self, pending: PendingObject, change: int) -> None:
        pending.starts += change
        with contextlib.suppress(OSError):  # On a full disk, finishing the work makes room.
            self._folder.describe(pending)

    def _announce(self, pending: PendingObject) -> None:
        if self.is_shared:
            row: dict[str, SqlValue] = {
                "id": pending.id,
                "node": self._node,
                "now": pending.received,
            }
            with self._database.write_or_fail_fast(_TOPIC) as transaction:
                transaction.run_many(
                    "INSERT INTO pending_objects VALUES (:subject, :id, :node, :now)",
                    [{**row, "subject": subject} for subject in pending.subjects],
                )

    def _wait_for_own(self, subject: str, deadline: float) -> bool:
        with self._changed:
            awaited = {each for each in self._objects if subject in each.subjects}
            if not awaited:
                return True
            # The cause of a failure may be over, so the work is tried again without delay.
            for each in awaited:
                if each.id in self._failing:
                    self._failing[each.id] = self._failing[each.id][0], 0
            self._worker.wake()
            self._wanted[subject] += 1
            try:
                while awaited := awaited.intersection(self._objects):
                    has_failed = all(self._failing.get(o.id, (0, 0))[1] for o in awaited)
                    if not self._is_open or has_failed or time.monotonic() > deadline:
                        return False
                    self._changed.wait(_POLL_SECONDS)
            finally:
                self._wanted -= collections.Counter([subject])
        return True

    def _wait_for_others(self, subject: str, deadline: float) -> bool:
        awaited = self._announced(subject)
        while awaited:
            is_recent = time.time() - max(awaited.values()) < _OTHER_NODE_SECONDS
            if not (self._is_open and is_recent) or time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)
            awaited = {id: at for id, at in self._announced(subject).items() if id in awaited}
        return True

    def _announced(self, subject: str) -> dict[str, float]:
        with self._database.read() as transaction:
            select = "SELECT id, received FROM pending_objects WHERE subject = :subject"
            return {row[0]: row[1] for row in transaction.run(select, subject=subject)}


@contextlib.contextmanager
def _short_turns() -> Iterator[None]:
    """Make Python hand the interpreter lock to a waiting callback at once, even within a rule."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _SWITCH_SECONDS))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)
