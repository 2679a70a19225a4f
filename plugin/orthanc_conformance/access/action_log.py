"""This module keeps the action log, which says who did what and when. No entry is ever deleted."""

import dataclasses
import time
import uuid

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import instant
from orthanc_conformance.records.text import storable

_TOPIC = "actions"
_MAX_TEXT = 500
# Repeated readings within this time get one entry, since paging and refreshing repeat the request.
_SAME_READING_SECONDS = 600

_ADD = "INSERT INTO actions VALUES (:id, :time, :person, :action, :subject)"
_RECENT = """
    SELECT 1 FROM actions
    WHERE time > :since AND person = :person AND action = :action AND subject = :subject"""
_PAGE = """
    SELECT time, person, action, subject FROM actions
    ORDER BY time DESC, id LIMIT :limit OFFSET :offset"""


@dataclasses.dataclass(frozen=True)
class ActionLogEntry:
    """An `ActionLogEntry` is one action of one user. `subject` says what the user acted on."""

    time: str
    user: str
    action: str
    subject: str


class ActionLog:
    """The `ActionLog` writes users' actions to the records, and reads them back."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, user: str, action: UserAction, subject: str) -> None:
        """Add an action to the log, unless it repeats a recent reading of the journal."""
        now = time.time()
        user, subject = storable(user, _MAX_TEXT), storable(subject, _MAX_TEXT)
        what = {"person": user, "action": action.value, "subject": subject}
        with self._database.write(_TOPIC) as transaction:
            since = now - _SAME_READING_SECONDS
            if action is not UserAction.READ_JOURNAL or not transaction.run(
                _RECENT, since=since, **what
            ):
                transaction.run(_ADD, id=uuid.uuid4().hex, time=now, **what)

    def page(self, offset: int, limit: int) -> tuple[list[ActionLogEntry], int]:
        """Return one page of entries, the newest first, and the total number of entries."""
        with self._database.read() as transaction:
            rows = transaction.run(_PAGE, offset=offset, limit=limit)
            ((total,),) = transaction.run("SELECT count(*) FROM actions")
        return [ActionLogEntry(instant(seconds), *rest) for seconds, *rest in rows], total
