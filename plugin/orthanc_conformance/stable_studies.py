"""This module tells every feature that subscribes when a study has become stable.

Orthanc has such an event too, but its timer belongs to one node, and a pending event is lost when
Orthanc is killed. The plugin therefore keeps the time in the records.
"""

import dataclasses
import time
from collections.abc import Callable, Sequence

from orthanc_conformance.archive import Archive
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database

_TOPIC = "stable-studies"
_BATCH = 50
_MAX_UNSAVED = 100_000  # This bounds the memory while the records are unavailable.
_MAX_UID_CHARACTERS = 128
_UNCHANGED = "arriving_studies WHERE study_uid = :uid AND due = :due"


@dataclasses.dataclass(frozen=True)
class StableStudy:
    """The event that no node has stored an instance of a study for `StableAge` seconds."""

    uid: str
    # Orthanc has one study for each Patient ID under which the Study Instance UID came.
    orthanc_ids: Sequence[str]
    since: float

    def is_pending(self, transaction: Transaction) -> bool:
        """Return False if more of the study has come, or another node has finished this event."""
        return bool(transaction.run(f"SELECT 1 FROM {_UNCHANGED}", uid=self.uid, due=self.since))


class StableStudyNotifier:
    """The source of `StableStudy` events.

    A subscriber is called in the background, at least once each time that a study becomes stable.
    If a subscriber raises, the others are still called, and the event is repeated later for all.
    """

    def __init__(self, archive: Archive, database: Database, stable_age: float) -> None:
        self._archive = archive
        self._database = database
        self._stable_age = stable_age
        self._subscribers: list[Callable[[StableStudy], None]] = []
        self._unsaved: set[str] = set()

    @property
    def has_subscribers(self) -> bool:
        return bool(self._subscribers)

    def subscribe(self, subscriber: Callable[[StableStudy], None]) -> None:
        """Add a subscriber. Features do this while they are installed, before Orthanc starts."""
        self._subscribers.append(subscriber)

    def note_store(self, study_uid: str) -> None:
        """Note that an instance of this study has been stored. This method never waits."""
        if len(self._unsaved) < _MAX_UNSAVED and study_uid and study_uid.isprintable():
            self._unsaved.add(study_uid[:_MAX_UID_CHARACTERS])

    def save(self) -> None:
        """Write to the records which studies have received instances since the last call."""
        studies = [self._unsaved.pop() for _ in range(len(self._unsaved))]
        try:
            if studies:
                self._restart_timers(studies)
        except BaseException:
            self._unsaved.update(studies)
            raise

    def advance(self) -> None:
        """Call the subscribers for a batch of the studies that have become stable."""
        self.save()
        with self._database.read() as transaction:
            rows = transaction.run(
                "SELECT study_uid, due FROM arriving_studies WHERE due <= :now"
                f" ORDER BY due LIMIT {_BATCH}",
                now=time.time(),
            )
        for study_uid, due in rows:
            try:
                self._notify(study_uid, due)
            except Exception:
                self._restart_timers([study_uid])  # The other studies must not wait behind it.
                raise

    def _restart_timers(self, studies: Sequence[str]) -> None:
        due = time.time() + self._stable_age
        with self._database.write(_TOPIC) as transaction:
            transaction.run_many(
                "INSERT INTO arriving_studies VALUES (:study, :due)"
                " ON CONFLICT (study_uid) DO UPDATE SET due = excluded.due",
                ({"study": study, "due": due} for study in studies),
            )

    def _notify(self, study_uid: str, due: float) -> None:
        found = self._archive.post("/tools/lookup", study_uid.encode())
        event = StableStudy(study_uid, [e["ID"] for e in found if e["Type"] == "Study"], due)
        errors = []
        for subscriber in self._subscribers:
            try:
                subscriber(event)
            except Exception as error:
                errors.append(error)
        if errors:
            raise errors[0]
        with self._database.write(_TOPIC) as transaction:
            transaction.run(f"DELETE FROM {_UNCHANGED}", uid=study_uid, due=due)
