"""This module keeps the audit's progress in the records, so that all nodes see the same state."""

import dataclasses
import enum
import time
import uuid

from orthanc_conformance.devices import tally
from orthanc_conformance.devices.totals import TOPIC, CountSource, DeviceTotals
from orthanc_conformance.jobs.lease import Lease, LeaseRecord
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database

# A running audit saves about once a second, and each save renews its lease.
LEASE_SECONDS = 60


class AuditState(enum.StrEnum):
    """An `AuditState` says whether the audit is running, or how it ended."""

    RUNNING = "Running"
    FINISHED = "Finished"
    CANCELLED = "Cancelled"
    INTERRUPTED = "Interrupted"
    FAILED = "Failed"


class WrongAuditState(Exception):
    """This error means that the audit's present state does not allow the requested action."""


@dataclasses.dataclass
class AuditProgress:
    """An `AuditProgress` has the audit's state, its counts, and the position that it has reached.

    Each field is a column of the table `audit`. `turn` identifies one start or resume of the audit.
    """

    turn: str
    state: AuditState
    started: float
    updated: float
    total: int
    reason: str = ""
    checked: int = 0
    with_findings: int = 0
    unchecked: int = 0
    last_study: str = ""
    last_instance: str = ""


_COLUMNS = [field.name for field in dataclasses.fields(AuditProgress)]
_SELECT = f"SELECT {', '.join(_COLUMNS)} FROM audit"
_INSERT = f"INSERT INTO audit ({', '.join(_COLUMNS)}) VALUES (:{', :'.join(_COLUMNS)})"


class AuditProgressStore:
    """An `AuditProgressStore` reads and changes the audit's progress.

    Each start or resume begins a new turn, and only the worker of the current turn can save. So a
    worker cannot count anything after its audit was cancelled or taken over by another node. A
    method raises `WrongAuditState` if the audit's state does not allow it.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lease = Lease(LEASE_SECONDS, shared=database.shared)

    def read(self) -> AuditProgress | None:
        """Return the latest audit, if any. A running audit whose node is dead shows
        as interrupted.
        """
        with self._database.read() as transaction:
            return self._current(transaction)

    def begin(self, total: int) -> AuditProgress:
        """Begin an audit of `total` instances, and discard the previous audit and its totals."""
        with self._database.write(TOPIC) as transaction:
            if (earlier := self._current(transaction)) and earlier.state is AuditState.RUNNING:
                raise WrongAuditState("An audit is running already")
            tally.forget(transaction, CountSource.AUDIT)
            now = time.time()
            return _put(
                transaction, AuditProgress(self._new_turn(), AuditState.RUNNING, now, now, total)
            )

    def resume(self) -> AuditProgress:
        """Begin a new turn of an audit that was cancelled, was interrupted or has failed."""
        with self._database.write(TOPIC) as transaction:
            progress = self._current(transaction)
            if not progress or progress.state in (AuditState.RUNNING, AuditState.FINISHED):
                raise WrongAuditState("There is no stopped audit to resume")
            progress.turn = self._new_turn()
            progress.state, progress.reason = AuditState.RUNNING, ""
            return _put(transaction, progress)

    def cancel(self) -> AuditProgress:
        """Mark the running audit as cancelled, which ends its turn."""
        with self._database.write(TOPIC) as transaction:
            # A worker whose lease has expired may still be alive, so it can be cancelled too.
            progress = _get(transaction)
            if not progress or progress.state is not AuditState.RUNNING:
                raise WrongAuditState("No audit is running")
            progress.state = AuditState.CANCELLED
            return _put(transaction, progress)

    def saved(self, turn: str) -> AuditProgress:
        """Return the progress that this turn saved last. Raises `WrongAuditState` if it
        has ended.
        """
        with self._database.read() as transaction:
            return _of_turn(transaction, turn)

    def save(self, progress: AuditProgress, totals: DeviceTotals) -> None:
        """Save the position and the totals in one transaction, so that nothing is counted twice."""
        with self._database.write(TOPIC) as transaction:
            _of_turn(transaction, progress.turn)
            totals.move_into(transaction)
            _put(transaction, progress)

    def _new_turn(self) -> str:
        return self._lease.owner + uuid.uuid4().hex

    def _current(self, transaction: Transaction) -> AuditProgress | None:
        progress = _get(transaction)
        if progress and progress.state is AuditState.RUNNING and self._lease_has_expired(progress):
            progress.state = AuditState.INTERRUPTED
            progress.reason = "Its Orthanc stopped answering."
        return progress

    def _lease_has_expired(self, progress: AuditProgress) -> bool:
        holder = progress.turn[: len(self._lease.owner)]  # See `_new_turn`.
        return self._lease.has_expired(LeaseRecord(holder, progress.updated))


def _get(transaction: Transaction) -> AuditProgress | None:
    for turn, state, *rest in transaction.run(_SELECT):
        return AuditProgress(turn, AuditState(state), *rest)
    return None


def _of_turn(transaction: Transaction, turn: str) -> AuditProgress:
    progress = _get(transaction)
    if not progress or progress.turn != turn or progress.state is not AuditState.RUNNING:
        raise WrongAuditState("The audit was cancelled or taken over")
    return progress


def _put(transaction: Transaction, progress: AuditProgress) -> AuditProgress:
    progress.updated = time.time()
    transaction.run("DELETE FROM audit")
    transaction.run(_INSERT, **{**vars(progress), "state": progress.state.value})
    return progress
