"""Runs the audit on a thread of its own."""

import contextlib
import logging
import threading
import time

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
from orthanc_conformance.jobs.throttle import Throttle
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.records.database import Database

_log = logging.getLogger(__name__)

_SAVE_SECONDS = 1
_RETRY_SECONDS = 5


class ArchiveAudit:
    """`begin`, `resume` and `cancel` raise `WrongAuditState`."""

    def __init__(
        self,
        archive: Archive,
        survey: AuditScan,
        database: Database,
        throttle: Throttle,
        metrics: Metrics,
    ) -> None:
        self._archive = archive
        self._survey = survey
        self._database = database
        self._throttle = throttle
        self._metrics = metrics
        self._record = AuditProgressStore(database)
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        # Several only for the moment that a cancelled one takes to notice.
        self._workers: list[threading.Thread] = []

    def progress(self) -> AuditProgress | None:
        return self._record.read()

    def begin(self) -> AuditProgress:
        total = int(self._archive.get("/statistics")["CountInstances"])
        return self._launch(self._record.begin(total))

    def resume(self) -> AuditProgress:
        return self._launch(self._record.resume())

    def cancel(self) -> AuditProgress:
        return self._record.cancel()

    def start(self) -> None:
        """As a service. Nothing runs until someone asks."""

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
        for worker in self._workers:
            worker.join()

    def _launch(self, progress: AuditProgress) -> AuditProgress:
        with self._lock:
            if self._stopping.is_set():
                raise WrongAuditState("Orthanc is stopping")
            worker = threading.Thread(target=self._work, args=[progress.turn], name="Audit")
            worker.start()
            self._workers = [*filter(threading.Thread.is_alive, self._workers), worker]
        return progress

    def _work(self, turn: str) -> None:
        with contextlib.suppress(WrongAuditState):
            while True:
                try:
                    return self._go_on(self._record.saved(turn))
                except RecordsUnavailable as error:
                    failures.report(self._metrics, "records", "The audit waits", error)
                if self._stopping.wait(_RETRY_SECONDS):
                    return None

    def _go_on(self, progress: AuditProgress) -> None:
        totals = DeviceTotals(self._database, CountSource.AUDIT)
        try:
            if self._reach_the_end(progress, totals):
                progress.state = AuditState.FINISHED
            else:
                progress.state, progress.reason = AuditState.INTERRUPTED, "Its Orthanc was stopped."
        except (WrongAuditState, RecordsUnavailable):
            raise
        except Exception as error:
            failures.report(self._metrics, "audit", "The audit failed", error)
            progress.state, progress.reason = AuditState.FAILED, failures.describe(error)
        self._record.save(progress, totals)
        _log.warning(
            "Audit %s: %d instances checked, %d with findings, %d not checked",
            progress.state.lower(),
            progress.checked,
            progress.with_findings,
            progress.unchecked,
        )

    def _reach_the_end(self, progress: AuditProgress, totals: DeviceTotals) -> bool:
        saved = rested = time.monotonic()
        for _ in self._survey.steps(progress, totals):
            if time.monotonic() - saved > _SAVE_SECONDS:
                self._record.save(progress, totals)
                saved = time.monotonic()
            if self._stopping.wait(self._throttle.rest_after(time.monotonic() - rested)):
                return False
            rested = time.monotonic()
        return True
