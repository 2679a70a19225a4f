"""This module keeps the action log, which says who did what, when, and with what outcome.

No entry is ever deleted.
"""

import dataclasses
import enum
import time
import uuid

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.records.connection import SqlValue, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import instant
from orthanc_conformance.records.text import storable

_TOPIC = "actions"
_MAX_TEXT = 500
# Repeated readings within this time get one entry, since paging and refreshing repeat the request.
_SAME_READING_SECONDS = 600

_ADD = "INSERT INTO actions VALUES (:id, :time, :person, :action, :subject, :outcome, :detail)"
_RECENT = """
    SELECT 1 FROM actions WHERE time > :since AND person = :person AND action = :action
        AND subject = :subject AND outcome = :outcome AND detail = :detail"""
_PAGE = """
    SELECT time, person, action, subject, outcome, detail FROM actions
    ORDER BY time DESC, id LIMIT :limit OFFSET :offset"""


class ActionOutcome(enum.StrEnum):
    """An `ActionOutcome` says how an action has ended, or that it has not ended yet."""

    RUNNING = "Running"
    DONE = "Done"
    PARTLY_FAILED = "PartlyFailed"
    FAILED = "Failed"
    UNKNOWN = "Unknown"  # Version 1.1.0 wrote the entry, and did not record the outcome.


@dataclasses.dataclass(frozen=True)
class ActionLogEntry:
    """An `ActionLogEntry` is one action of one user. `subject` says what the user acted on."""

    time: str
    user: str
    action: str
    subject: str
    outcome: str
    detail: str  # This says why the action failed, or how far its task has come.


@dataclasses.dataclass
class PendingAction:
    """A `PendingAction` is an action that has begun, and that is not in the action log yet."""

    action: UserAction
    subject: str = ""  # Every user can read this, so it has only UIDs, numbers and counts.
    user: str = ""
    is_task: bool = False

    def log_as_task(self, transaction: Transaction, task: str) -> None:
        """Log the action as running, in the transaction that queues its background task.

        The task must then call `log_progress`.
        """
        transaction.run(_ADD, id=task, time=time.time(), **_columns(self, ActionOutcome.RUNNING))
        self.is_task = True


class ActionLog:
    """The `ActionLog` writes users' actions to the records, and reads them back."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, action: PendingAction, outcome: ActionOutcome, detail: str = "") -> None:
        """Add an action to the log, unless it repeats a recent reading of the journal."""
        now, columns = time.time(), _columns(action, outcome, detail)
        with self._database.write(_TOPIC) as transaction:
            if action.action is not UserAction.READ_JOURNAL or not transaction.run(
                _RECENT, since=now - _SAME_READING_SECONDS, **columns
            ):
                transaction.run(_ADD, id=uuid.uuid4().hex, time=now, **columns)

    def page(self, offset: int, limit: int) -> tuple[list[ActionLogEntry], int]:
        """Return one page of entries, the newest first, and the total number of entries."""
        with self._database.read() as transaction:
            rows = transaction.run(_PAGE, offset=offset, limit=limit)
            ((total,),) = transaction.run("SELECT count(*) FROM actions")
        return [ActionLogEntry(instant(seconds), *rest) for seconds, *rest in rows], total


def log_progress(
    transaction: Transaction, task: str, total: int, done: int, failed: int, problem: str
) -> None:
    """Update the entry of a background task, in the transaction that saves the task's progress."""
    if done + failed < total:
        outcome = ActionOutcome.RUNNING
    elif failed:
        outcome = ActionOutcome.PARTLY_FAILED if done else ActionOutcome.FAILED
    else:
        outcome = ActionOutcome.DONE
    detail = f"{done:,} of {total:,} done" + (f", {failed:,} failed. {problem}" if failed else "")
    transaction.run(
        "UPDATE actions SET outcome = :outcome, detail = :detail WHERE id = :task",
        task=task,
        outcome=outcome.value,
        detail=storable(detail, _MAX_TEXT),
    )


def _columns(
    action: PendingAction, outcome: ActionOutcome, detail: str = ""
) -> dict[str, SqlValue]:
    return {
        "person": storable(action.user, _MAX_TEXT),
        "action": action.action.value,
        "subject": storable(action.subject, _MAX_TEXT),
        "outcome": outcome.value,
        "detail": storable(detail, _MAX_TEXT),
    }
