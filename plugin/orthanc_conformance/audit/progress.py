"""How far the audit has come. It is in the records, so that all nodes see the same."""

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
    RUNNING = "Running"
    FINISHED = "Finished"
    CANCELLED = "Cancelled"
    INTERRUPTED = "Interrupted"
    FAILED = "Failed"


class WrongAuditState(Exception):
    """The audit is not in a state that allows this."""


@dataclasses.dataclass
class AuditProgress:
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
    """Each start or resume is a turn. Once a turn is over, its worker can save nothing."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lease = Lease(LEASE_SECONDS, shared=database.shared)

    def read(self) -> AuditProgress | None:
        with self._database.read() as transaction:
            return self._current(transaction)

    def begin(self, total: int) -> AuditProgress:
        """Start afresh, in place of the earlier audit and its totals."""
        with self._database.write(TOPIC) as transaction:
            if (earlier := self._current(transaction)) and earlier.state is AuditState.RUNNING:
                raise WrongAuditState("An audit is running already")
            tally.forget(transaction, CountSource.AUDIT)
            now = time.time()
            return _put(
                transaction, AuditProgress(self._new_turn(), AuditState.RUNNING, now, now, total)
            )

    def resume(self) -> AuditProgress:
        with self._database.write(TOPIC) as transaction:
            progress = self._current(transaction)
            if not progress or progress.state in (AuditState.RUNNING, AuditState.FINISHED):
                raise WrongAuditState("There is no stopped audit to resume")
            progress.turn, progress.state, progress.reason = (
                self._new_turn(),
                AuditState.RUNNING,
                "",
            )
            return _put(transaction, progress)

    def cancel(self) -> AuditProgress:
        with self._database.write(TOPIC) as transaction:
            progress = _get(transaction)  # A silent worker may yet be alive.
            if not progress or progress.state is not AuditState.RUNNING:
                raise WrongAuditState("No audit is running")
            progress.state = AuditState.CANCELLED
            return _put(transaction, progress)

    def saved(self, turn: str) -> AuditProgress:
        """What this turn saved last. Raises `WrongAuditState` if it is over."""
        with self._database.read() as transaction:
            return _of_turn(transaction, turn)

    def save(self, progress: AuditProgress, totals: DeviceTotals) -> None:
        """Save the place and the counts up to it together, so that none is counted twice."""
        with self._database.write(TOPIC) as transaction:
            _of_turn(transaction, progress.turn)
            totals.move_into(transaction)
            _put(transaction, progress)

    def _new_turn(self) -> str:
        return self._lease.owner + uuid.uuid4().hex

    def _current(self, transaction: Transaction) -> AuditProgress | None:
        progress = _get(transaction)
        if progress and progress.state is AuditState.RUNNING and self._abandoned(progress):
            progress.state, progress.reason = (
                AuditState.INTERRUPTED,
                "Its Orthanc stopped answering.",
            )
        return progress

    def _abandoned(self, progress: AuditProgress) -> bool:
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
