"""Notes each new series at the gate, and has it judged in the background, as often as needed."""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.records.database import Database
from orthanc_conformance.series_checks import checked_series, queries
from orthanc_conformance.series_checks.archive_sync import OURS, TAKE_OVER_SECONDS, ArchiveSync
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck, SeriesVerdict
from orthanc_conformance.series_checks.inbox import SeriesInbox
from orthanc_conformance.series_checks.writer import TOPIC, SeriesCheckWriter

_BATCH = 100
_SERIES_AT_ONCE = 1024
_MEMORY_SECONDS = 60  # Then a series is noted again: another node may have deleted it.
_IDLE_SECONDS = 0.5
_GATHER_SECONDS = 0.05
_RETRY_SECONDS = 2
# While images arrive, the worker rests so many times as long as it has computed. And at least so
# long, since a pass costs about as much for one series as for several.
_REST_WHILE_STORING = 19
_LEAST_REST_SECONDS = 1


@dataclasses.dataclass(slots=True)
class _Noted:
    instance: str
    until: float
    series: str = ""


class SeriesCheckRunner:
    """A service. Without `threads`, it calls Orthanc only within `assist`."""

    def __init__(
        self,
        archive: Archive,
        database: Database,
        finding_recorder: FindingRecorder,
        policies: PolicyProvider,
        metrics: Metrics,
        *,
        folder: Path,
        node: str,
        threads: bool,
    ) -> None:
        self._archive = archive
        self._database = database
        self._finding_recorder = finding_recorder
        self._policies = policies
        self._metrics = metrics
        self._node = node
        self._threads = threads
        self._checks: dict[str, SeriesCheck] = {}
        self._inbox = SeriesInbox(folder)
        self._archive_sync = ArchiveSync(archive, database, finding_recorder, self._checks, node)
        self._noted: dict[tuple[str, str, int], _Noted] = {}
        self._last_store = 0.0
        self._failing = False
        self._entering = threading.Lock()
        self._wake = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="Reviews")
        waiting = metrics.gauge("reviews_waiting", "Series that have yet to reach the records.")
        waiting.set_function(lambda: len(self._inbox))

    def register(self, check: SeriesCheck) -> None:
        self._checks[check.name] = check

    def start(self) -> None:
        self._inbox.recover()
        if self._checks:
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()

    def observe(
        self,
        instance: str,
        instance_info: InstanceInfo,
        sender: Sender,
        patient: int,
        read: Callable[[], bytes],
    ) -> None:
        """For the stored callback. `patient` changes with the object's patient attributes."""
        now = self._last_store = time.monotonic()
        if (
            not instance_info.series_instance_uid
        ):  # It has no index, and a second try may take long.
            return
        key = instance_info.series_instance_uid, instance_info.study_instance_uid, patient
        noted = self._noted.get(key)
        if noted and noted.instance != instance and now < noted.until:
            return
        if len(self._noted) >= _SERIES_AT_ONCE:
            self._noted.clear()
        noted = self._noted[key] = _Noted(instance, now + _MEMORY_SECONDS)
        if checks := [
            check for check in self._checks.values() if check.wants(instance_info, sender)
        ]:
            try:
                found = checked_series.read(
                    self._archive, checks, instance, read(), sender, time.time()
                )
            except NotInArchive:
                return
            if found:
                noted.series = found[0].series
                self._inbox.put(found)
                self._wake.set()

    def deleted(self, id: str, *, series: bool) -> None:
        """Orthanc has deleted this instance or series."""
        for noted in list(self._noted.values()) if series else ():
            if noted.series == id:
                noted.until = 0.0
        self._archive_sync.note_deleted(id)
        self._wake.set()

    def assist(self) -> None:
        """Lend one of Orthanc's threads, not one that stores, where ours may not call it."""
        if not self._threads and not self._failing and self._entering.acquire(blocking=False):
            try:
                deletions = self._archive_sync.deletions
                self._archive_sync.follow_deletions(0 if len(self._inbox) else deletions)
                self._archive_sync.advance()
            except Exception as error:
                self._failed(error)
            finally:
                self._entering.release()

    def count_studies(self, rules: Iterable[str]) -> int:
        """How many have an open error or warning of any of these rules."""
        self.assist()
        with self._database.read() as transaction:
            return queries.count_studies(transaction, rules)

    def accept(self, study: str) -> None:
        with self._database.write(TOPIC) as transaction:
            SeriesCheckWriter(transaction, self._node).accept(study)
        self._wake.set()
        self.assist()

    def enter(self, met: Sequence[CheckedSeries]) -> None:
        """Put series that were met in the archive on record. They are judged only on request."""
        if met:
            with self._database.write(TOPIC) as transaction:
                for subject in met:
                    SeriesCheckWriter(transaction, self._node).enter(subject, due=False)

    def judge(
        self, where: str, /, **parameters: str | float
    ) -> list[tuple[CheckedSeries, SeriesVerdict]]:
        """Judge the subjects that `queries.select` gives, and put the verdicts on record."""
        with self._database.read() as transaction:
            chosen = queries.select(transaction, where, **parameters)
        verdicts = [(subject, self._verdict(subject)) for subject in chosen]
        if not verdicts:
            return []
        # No alarm over a study that was deleted a moment ago, or while the plugin was off.
        opponents = {remark.other for _, verdict in verdicts for remark in verdict.findings} - {""}
        if opponents and self._threads and not self._archive_sync.confirm(opponents):
            verdicts = [(subject, self._verdict(subject)) for subject in chosen]
        with self._database.write(TOPIC) as transaction:
            changes = SeriesCheckWriter(transaction, self._node)
            outcomes = [changes.settle(subject, verdict) for subject, verdict in verdicts]
        for (subject, verdict), new in zip(verdicts, outcomes, strict=True):
            if new is None or subject.quiet:
                continue
            # Orthanc's copies are no device's.
            if subject.sender.origin is not Origin.ORTHANC:
                self._finding_recorder.count(
                    subject.instance_info, subject.sender, new, instance_id=subject.instance
                )
            if (verdict.result, list(verdict.findings)) != (subject.result, list(subject.findings)):
                with failures.contained(self._metrics, subject.kind, "A verdict was not counted"):
                    self._checks[subject.kind].changed(subject, verdict)
        return verdicts

    def _verdict(self, subject: CheckedSeries) -> SeriesVerdict:
        try:
            check = self._checks.get(subject.kind)  # It may have been switched off since.
            verdict = check and check.judge(subject)
        except RecordsUnavailable:
            raise
        except Exception as error:
            uid = subject.instance_info.series_instance_uid
            failures.report(self._metrics, subject.kind, f"Series {uid} is not checked", error)
            verdict = None
        if not verdict:
            return SeriesVerdict(subject.result, subject.findings)
        effective_policy = self._policies.current().for_object(
            subject.instance_info, subject.sender.calling_aet
        )
        reported = [
            remark for remark in verdict.findings if effective_policy.reported([remark.finding])
        ]
        return SeriesVerdict(verdict.result, reported)

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._wake.clear()
            started = time.thread_time()
            try:
                more, self._failing = self.advance(), False
            except Exception as error:
                self._failed(error)
                self._stopping.wait(_RETRY_SECONDS)
                continue
            if time.monotonic() - self._last_store < 1:
                rest = (time.thread_time() - started) * _REST_WHILE_STORING
                self._rest(max(rest, _LEAST_REST_SECONDS))
            if not more and self._wake.wait(_IDLE_SECONDS):
                self._stopping.wait(_GATHER_SECONDS)

    def _rest(self, seconds: float) -> None:
        """For so long, or until images stop coming."""
        end = time.monotonic() + seconds
        while (left := min(end, self._last_store + 0.25) - time.monotonic()) > 0:
            if self._stopping.wait(left):
                return

    def advance(self) -> bool:
        """Do some of what there is to do. Returns whether there may be more."""
        deletions = self._archive_sync.deletions
        arrived = self._inbox.oldest()
        with self._database.read() as transaction:
            repeats = transaction.run("SELECT 1 FROM review_repeats LIMIT 1")
        if arrived.files or repeats:
            with self._entering, self._database.write(TOPIC) as transaction:
                changes = SeriesCheckWriter(transaction, self._node)
                for subject in arrived.subjects:
                    changes.enter(subject)
                changes.take_repeats()
            self._inbox.remove(arrived)
        if self._threads and arrived.is_all:
            self._archive_sync.follow_deletions(deletions)
        overdue = time.time() - (TAKE_OVER_SECONDS if self._database.shared else -1)
        due = f"due IS NOT NULL AND {OURS} ORDER BY due, id LIMIT {_BATCH}"
        judged = self.judge(due, node=self._node, overdue=overdue)
        more = self._threads and self._archive_sync.advance()
        return more or bool(repeats or judged or len(self._inbox))

    def _failed(self, error: Exception) -> None:
        if not self._failing:
            failures.report(self._metrics, "records", "Checks of series have to wait", error)
        self._failing = True
