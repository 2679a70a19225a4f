"""Notes each new series at the gate, and has it judged in the background, as often as needed."""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.engine.series_cache import PerSeriesCache
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.lease import Lease
from orthanc_conformance.jobs.retry import RetryDelay
from orthanc_conformance.jobs.throttle import Throttle
from orthanc_conformance.jobs.worker import Worker, WorkResult
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.records.database import Database
from orthanc_conformance.series_checks import checked_series, queries
from orthanc_conformance.series_checks.archive_sync import ArchiveSync
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck, SeriesVerdict
from orthanc_conformance.series_checks.inbox import SeriesInbox
from orthanc_conformance.series_checks.writer import TOPIC, SeriesCheckWriter

_BATCH = 100
_SERIES_AT_ONCE = 1024
_MEMORY_SECONDS = 60  # Then a series is noted again: another node may have deleted it.
_IDLE_SECONDS = 0.5
_GATHER_SECONDS = 0.05
_RETRY = RetryDelay(first_seconds=2, longest_seconds=2)
# Work is first left to the node that stored the series. When it is this late, any node does it.
_LEASE_SECONDS = 5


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
        self._lease = Lease(_LEASE_SECONDS, shared=database.shared, owner=node)
        self._archive_sync = ArchiveSync(
            archive, database, finding_recorder, self._checks, self._lease
        )
        self._noted = PerSeriesCache[tuple[str, str, int], _Noted](_SERIES_AT_ONCE)
        self._failing = False
        self._entering = threading.Lock()
        self._throttle = Throttle(
            share_when_quiet=1,
            share_while_storing=0.05,
            quiet_after_seconds=0.25,
            # A pass costs about as much for one series as for several, so let them collect.
            shortest_rest_while_storing=1,
            clock=time.thread_time,
        )
        self._worker = Worker(
            "Checking series",
            _IDLE_SECONDS,
            self._work,
            metrics,
            throttle=self._throttle,
            gather_seconds=_GATHER_SECONDS,
            retry=_RETRY,
            on_failure=self._failed,
        )
        waiting = metrics.gauge("reviews_waiting", "Series that have yet to reach the records.")
        waiting.set_function(lambda: len(self._inbox))

    def register(self, check: SeriesCheck) -> None:
        self._checks[check.name] = check

    def start(self) -> None:
        self._inbox.recover()
        if self._checks:
            self._worker.start()

    def stop(self) -> None:
        self._worker.stop()

    def observe(
        self,
        instance: str,
        instance_info: InstanceInfo,
        sender: Sender,
        patient: int,
        read: Callable[[], bytes],
    ) -> None:
        """For the stored callback. `patient` changes with the object's patient attributes."""
        self._throttle.note_store()
        if not instance_info.series_instance_uid:
            return  # The gate could not index the object, and a second attempt may take long.
        now = time.monotonic()
        key = instance_info.series_instance_uid, instance_info.study_instance_uid, patient
        noted = self._noted.get(key)
        if noted and noted.instance != instance and now < noted.until:
            return
        noted = self._noted.remember(key, _Noted(instance, now + _MEMORY_SECONDS))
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
                self._worker.wake()

    def deleted(self, id: str, *, series: bool) -> None:
        """Orthanc has deleted this instance or series."""
        for noted in list(self._noted.values()) if series else ():
            if noted.series == id:
                noted.until = 0.0
        self._archive_sync.note_deleted(id)
        self._worker.wake()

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
        self._worker.wake()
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

    def _work(self) -> WorkResult:
        more = self.advance()
        self._failing = False
        return WorkResult.MORE if more else WorkResult.DONE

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
        available, parameters = self._lease.sql_condition("node", "due")
        due = f"due IS NOT NULL AND {available} ORDER BY due, id LIMIT {_BATCH}"
        judged = self.judge(due, **parameters)
        more = self._threads and self._archive_sync.advance()
        return more or bool(repeats or judged or len(self._inbox))

    def _failed(self, error: Exception) -> None:
        if not self._failing:
            failures.report(self._metrics, "records", "Checks of series have to wait", error)
        self._failing = True
