"""This module starts, runs and stops the audit, which checks what Orthanc has already stored."""

import contextlib
import dataclasses
import logging
import threading
import time
from collections.abc import Callable, Iterator

from orthanc_conformance.archive import Archive
from orthanc_conformance.audit.progress import (
    AuditProgress,
    AuditProgressStore,
    AuditState,
    WrongAuditState,
)
from orthanc_conformance.audit.scan import AuditScan
from orthanc_conformance.devices.totals import CountSource, DeviceTotals
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.retry import RetryDelay
from orthanc_conformance.jobs.throttle import Throttle
from orthanc_conformance.jobs.worker import Worker, WorkResult
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.records.database import Database

_log = logging.getLogger(__name__)

_SAVE_SECONDS = 1
_RETRY = RetryDelay(first_seconds=5, longest_seconds=5)


def audit_throttle() -> Throttle:
    """Return a throttle with the audit's limits."""
    return Throttle(
        share_when_quiet=0.8,
        share_while_storing=0.03,
        quiet_after_seconds=2,
        longest_rest=10,  # The audit's lease must not expire during a rest.
    )


@dataclasses.dataclass
class _ScanState:
    """A `_ScanState` is what the worker keeps in memory between two steps of the audit."""

    progress: AuditProgress
    totals: DeviceTotals
    steps: Iterator[None]
    saved_at: float


class ArchiveAudit:
    """An `ArchiveAudit` runs the audit in the background when a user asks for it.

    `begin`, `resume` and `cancel` raise `WrongAuditState` if the audit's state forbids them.
    """

    def __init__(
        self,
        archive: Archive,
        scan: AuditScan,
        database: Database,
        throttle: Throttle,
        metrics: Metrics,
    ) -> None:
        self._archive = archive
        self._scan = scan
        self._database = database
        self._metrics = metrics
        self._store = AuditProgressStore(database)
        self._lock = threading.Lock()
        # The worker has work while these two differ. A turn is one start or resume of the audit.
        self._latest_turn = self._ended_turn = ""
        self._state: _ScanState | None = None
        self._worker = Worker(
            "Audit",
            None,
            self._work,
            metrics,
            throttle=throttle,
            retry=_RETRY,
            on_failure=self._wait_for_records,
        )

    def progress(self) -> AuditProgress | None:
        """Return the progress of the latest audit, or None if there has never been one."""
        return self._store.read()

    def begin(self) -> AuditProgress:
        """Begin a new audit, which replaces the results of the previous one."""
        total = int(self._archive.get("/statistics")["CountInstances"])
        return self._launch(lambda: self._store.begin(total))

    def resume(self) -> AuditProgress:
        """Continue a stopped audit on this node, from the position that it saved last."""
        return self._launch(self._store.resume)

    def cancel(self) -> AuditProgress:
        """Cancel the running audit. The node that runs it notices when it next saves."""
        return self._store.cancel()

    def start(self) -> None:
        """Start the worker, which is idle until `begin` or `resume` is called."""
        self._worker.start()

    def stop(self) -> None:
        """Stop the worker. If this node is running the audit, save the audit as interrupted."""
        with self._lock:
            self._worker.stop()
        if self._latest_turn != self._ended_turn:
            with (
                failures.contained(self._metrics, "records", "The audit's position was not saved"),
                contextlib.suppress(WrongAuditState),
            ):
                state = self._state_of(self._latest_turn)
                self._end(state, AuditState.INTERRUPTED, "Its Orthanc was stopped.")

    def _launch(self, begin_turn: Callable[[], AuditProgress]) -> AuditProgress:
        with self._lock:
            if self._worker.is_stopping:
                raise WrongAuditState("Orthanc is stopping")
            progress = begin_turn()
            self._latest_turn = progress.turn
        self._worker.wake()
        return progress

    def _work(self) -> WorkResult:
        if (turn := self._latest_turn) != self._ended_turn:
            with contextlib.suppress(WrongAuditState):  # The audit was cancelled or taken over.
                if self._step(self._state_of(turn)):
                    return WorkResult.MORE
            self._ended_turn, self._state = turn, None
        return WorkResult.DONE

    def _state_of(self, turn: str) -> _ScanState:
        if not self._state or self._state.progress.turn != turn:
            progress = self._store.saved(turn)
            totals = DeviceTotals(self._database, CountSource.AUDIT)
            steps = self._scan.steps(progress, totals)
            self._state = _ScanState(progress, totals, steps, time.monotonic())
        return self._state

    def _step(self, state: _ScanState) -> bool:
        """Do one step of the scan, and return whether the audit is still running."""
        try:
            next(state.steps)
            if time.monotonic() - state.saved_at > _SAVE_SECONDS:
                self._store.save(state.progress, state.totals)
                state.saved_at = time.monotonic()
        except StopIteration:
            self._end(state, AuditState.FINISHED)
        except (WrongAuditState, RecordsUnavailable):
            raise
        except Exception as error:
            failures.report(self._metrics, "audit", "The audit failed", error)
            self._end(state, AuditState.FAILED, failures.describe(error))
        return state.progress.state is AuditState.RUNNING

    def _end(self, state: _ScanState, outcome: AuditState, reason: str = "") -> None:
        progress = state.progress
        progress.state, progress.reason = outcome, reason
        self._store.save(progress, state.totals)
        _log.warning(
            "Audit %s: %d instances checked, %d with findings, %d not checked",
            progress.state.lower(),
            progress.checked,
            progress.with_findings,
            progress.unchecked,
        )

    def _wait_for_records(self, error: Exception) -> None:
        self._state = None  # The next attempt continues from the position that was saved.
        failures.report(self._metrics, "records", "The audit waits for the records", error)
