"""This module releases or deletes many quarantined objects in the background.

A task is written to the records before it begins, and each of its steps is safe to repeat. So a
task that is interrupted continues after a restart, or on another node.
"""

import contextlib
import dataclasses
import enum
import json
import logging
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from orthanc_conformance import schema
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.lease import Lease, LeaseRecord
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.release import NotReleased, QuarantineReleaser, RepairChoice
from orthanc_conformance.records.connection import RecordsUnavailable, Row, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY, instant
from orthanc_conformance.records.versions import ViewOutdated

_log = logging.getLogger(__name__)

_TOPIC = "quarantine tasks"
_COLUMNS = "id, action, created, total, done, failed, problem"
_UNFINISHED = "done + failed < total"
_NEEDS_NO_RELEASE = """NOT EXISTS (
    SELECT 1 FROM quarantine_tasks other
    JOIN quarantine_steps released ON released.task = other.id
    JOIN quarantine_steps own ON own.task = quarantine_tasks.id AND own.id = released.id
    WHERE other.action = 'release')"""
_STEPS_AT_A_TIME = 500
_SECONDS_AT_A_TIME = 1
_LEASE_SECONDS = 15
_POLL_SECONDS = 5  # An idle node looks this often for a task that another node has left.
_KEEP_SECONDS = 7 * DAY
_LATEST = 10

# This function is called in each transaction that changes a task's progress. After the transaction
# come the task's id, its numbers of all, done and failed objects, and the latest problem.
ProgressObserver = Callable[[Transaction, str, int, int, int, str], None]


class QuarantineTaskKind(enum.StrEnum):
    """A `QuarantineTaskKind` says what a task does with its objects."""

    RELEASE = "release"
    DELETE = "delete"


@dataclasses.dataclass(frozen=True)
class _TaskLeaseStorage:
    """This class keeps a task's lease in the task's row. The column `lease` has the expiry time."""

    transaction: Transaction
    task: str

    def read(self) -> LeaseRecord:
        sql = "SELECT worker, lease FROM quarantine_tasks WHERE id = :task"
        for holder, expires in self.transaction.run(sql, task=self.task):
            return LeaseRecord(holder, expires - _LEASE_SECONDS)
        return LeaseRecord()

    def write(self, record: LeaseRecord) -> None:
        self.transaction.run(
            "UPDATE quarantine_tasks SET worker = :holder, lease = :expires WHERE id = :task",
            task=self.task,
            holder=record.holder,
            expires=record.renewed + _LEASE_SECONDS,
        )


class QuarantineTasks:
    """`QuarantineTasks` queues the tasks, works on them, and reports their progress."""

    def __init__(
        self,
        database: Database,
        quarantine: Quarantine,
        releaser: QuarantineReleaser | None,
        metrics: Metrics,
        on_progress: ProgressObserver | None = None,
    ) -> None:
        """Create the queue. Without a `releaser`, this node leaves releases to other nodes."""
        self._database = database
        self._quarantine = quarantine
        self._releaser = releaser
        self._metrics = metrics
        self._on_progress = on_progress
        self._lease = Lease(_LEASE_SECONDS, shared=database.shared)
        self._next_poll = 0.0
        self._counter = metrics.counter(
            "quarantine_task_objects",
            "Objects of a study or a selection that an operator released or deleted.",
            action=[kind.value for kind in QuarantineTaskKind],
            result=("done", "failed"),
        )

    def submit(
        self,
        kind: QuarantineTaskKind,
        ids: Sequence[str],
        repairs: RepairChoice,
        *,
        exclusive: bool = False,
        on_queued: Callable[[Transaction, str], None] | None = None,
    ) -> dict[str, Any]:
        """Queue a task for these objects, and return its progress.

        With `exclusive`, raise `ViewOutdated` if another task has yet to work on one of the
        objects. `on_queued` gets the transaction that queues the task, and the task's id.
        """
        task, now = uuid.uuid4().hex, time.time()
        with self._database.write(_TOPIC) as transaction:
            taken = transaction.run("SELECT id FROM quarantine_steps") if exclusive else []
            if not set(ids).isdisjoint(id for (id,) in taken):
                raise ViewOutdated("some of these objects are already being released or deleted")
            transaction.run(
                f"DELETE FROM quarantine_tasks WHERE created < :old AND NOT {_UNFINISHED}",
                old=now - _KEEP_SECONDS,
            )
            (row,) = transaction.run(
                "INSERT INTO quarantine_tasks"
                " VALUES (:task, :action, :repairs, :now, :total, 0, 0, '', '', 0)"
                f" RETURNING {_COLUMNS}",
                task=task,
                action=kind.value,
                repairs=json.dumps(schema.to_json(repairs)),
                now=now,
                total=len(ids),
            )
            transaction.run_many(
                "INSERT INTO quarantine_steps VALUES (:task, :id)",
                ({"task": task, "id": id} for id in ids),
            )
            if on_queued:
                on_queued(transaction, task)
        self._next_poll = 0.0
        return _progress(row)

    def note_removed(self, id: str, kind: QuarantineTaskKind) -> None:
        """Tell the waiting tasks that an object was released or deleted outside any task."""
        # The object has left, so a failure here must not fail the request that removed it.
        with (
            failures.contained(self._metrics, "records", f"Tasks were not told that {id} has left"),
            self._database.write(_TOPIC) as transaction,
        ):
            self._fail_opposite_steps(transaction, kind, [id])

    def latest(self) -> list[dict[str, Any]]:
        """Return the progress of some tasks: first the unfinished ones, then the newest."""
        with self._database.read() as transaction:
            rows = transaction.run(
                f"SELECT {_COLUMNS} FROM quarantine_tasks"
                f" ORDER BY {_UNFINISHED} DESC, created DESC LIMIT {_LATEST}"
            )
        return list(map(_progress, rows))

    def progress(self, task: str) -> dict[str, Any] | None:
        """Return the progress of one task, or None if there is no such task."""
        with self._database.read() as transaction:
            rows = transaction.run(
                f"SELECT {_COLUMNS} FROM quarantine_tasks WHERE id = :id", id=task
            )
        return _progress(rows[0]) if rows else None

    def advance(self) -> None:
        """Work for a short while, so that neither a stop of Orthanc nor another store
        waits long.
        """
        if time.monotonic() < self._next_poll:
            return
        self._next_poll = time.monotonic() + _POLL_SECONDS
        with contextlib.suppress(RecordsUnavailable):  # The status and an alert report outages.
            if claimed := self._claim():
                self._work(*claimed)
                self._next_poll = 0.0

    def _claim(self) -> tuple[str, QuarantineTaskKind, RepairChoice, list[str]] | None:
        """Take the lease of the oldest task that this node can do, and return its next steps.

        A node that cannot release skips each task that shares an object with a release. Otherwise a
        deletion could overtake the release of the same object.
        """
        possible = "" if self._releaser else f" AND {_NEEDS_NO_RELEASE}"
        with self._database.read() as transaction:
            rows = transaction.run(
                f"SELECT id, action, repairs FROM quarantine_tasks WHERE {_UNFINISHED}{possible}"
                " ORDER BY created LIMIT 1"
            )
        if not rows:
            return None
        ((task, action, repairs),) = rows
        with self._database.write(_TOPIC) as transaction:
            if not self._lease.take(_TaskLeaseStorage(transaction, task)):
                return None
            steps = transaction.run(
                f"SELECT id FROM quarantine_steps WHERE task = :task LIMIT {_STEPS_AT_A_TIME}",
                task=task,
            )

        return (
            task,
            QuarantineTaskKind(action),
            schema.read(RepairChoice, json.loads(repairs)),
            [s for (s,) in steps],
        )

    def _work(
        self, task: str, kind: QuarantineTaskKind, repairs: RepairChoice, steps: list[str]
    ) -> None:
        deadline, problems = time.monotonic() + _SECONDS_AT_A_TIME, {}
        for id in steps:
            problems[id] = self._step(kind, id, repairs)
            if time.monotonic() > deadline:
                break
        with self._database.write(_TOPIC) as transaction:
            removed = self._end_steps(transaction, task, problems)
            self._fail_opposite_steps(transaction, kind, removed)

    def _end_steps(
        self, transaction: Transaction, task: str, problems: dict[str, str | None]
    ) -> list[str]:
        """Count the steps of these objects as done or failed, and return the ids of the done."""
        delete = "DELETE FROM quarantine_steps WHERE task = :task AND id = :id RETURNING id"
        # If the lease has expired, another node may already have counted some of the steps.
        ended = [id for id in problems if transaction.run(delete, task=task, id=id)]
        done = [id for id in ended if not problems[id]]
        failed = [problems[id] for id in ended if problems[id]]
        for kind, *progress in transaction.run(
            "UPDATE quarantine_tasks SET done = done + :done, failed = failed + :failed,"
            " problem = COALESCE(:problem, problem) WHERE id = :task"
            " RETURNING action, total, done, failed, problem",
            task=task,
            done=len(done),
            failed=len(failed),
            problem=failed[-1] if failed else None,
        ):
            if self._on_progress:
                self._on_progress(transaction, task, *progress)
            self._counter.labels(kind, "done").inc(len(done))
            self._counter.labels(kind, "failed").inc(len(failed))
        return done

    def _fail_opposite_steps(
        self, transaction: Transaction, kind: QuarantineTaskKind, removed: list[str]
    ) -> None:
        """Fail each waiting deletion of released objects, or each release of deleted objects.

        Such a step would find its object gone, and would count as done.
        """
        problem = f"Another action has {kind}d the object first."
        others = f"SELECT id FROM quarantine_tasks WHERE action <> :kind AND {_UNFINISHED}"
        for (task,) in transaction.run(others, kind=kind.value):
            self._end_steps(transaction, task, dict.fromkeys(removed, problem))

    def _step(self, kind: QuarantineTaskKind, id: str, repairs: RepairChoice) -> str | None:
        """Release or delete one object. Return the reason if that fails, and otherwise None.

        An object that has already left the quarantine counts as done, because the step may be the
        repetition of one that was interrupted.
        """
        try:
            if kind is QuarantineTaskKind.RELEASE and self._releaser:
                self._releaser.release(id, repairs)
            elif kind is QuarantineTaskKind.DELETE and self._quarantine.delete(id):
                _log.warning("%s was deleted from the quarantine", id)
        except RecordsUnavailable:
            raise
        except NotReleased as error:
            _log.warning("%s: %s", id, error)
            return str(error)
        except Exception as error:
            failures.report(self._metrics, "quarantine", f"{id} stays in quarantine", error)
            return f"The object stays in quarantine: {failures.describe(error)}"
        return None


def _progress(row: Row) -> dict[str, Any]:
    id, action, created, total, done, failed, problem = row
    return {
        "ID": id,
        "Action": action,
        "Created": instant(created),
        "Total": total,
        "Done": done,
        "Failed": failed,
        "Problem": problem,
        "Finished": done + failed >= total,
    }
