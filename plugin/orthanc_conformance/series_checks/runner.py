"""This module notices each new series during a store, and runs its checks in the background."""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.dicom.index import ElementIndex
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
from orthanc_conformance.records.versions import ViewOutdated
from orthanc_conformance.series_checks import checked_series, queries
from orthanc_conformance.series_checks.archive_sync import ArchiveSync
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck, SeriesVerdict
from orthanc_conformance.series_checks.checked_series import SeriesFacts
from orthanc_conformance.series_checks.inbox import SeriesInbox
from orthanc_conformance.series_checks.writer import TOPIC, SeriesCheckWriter

_BATCH = 100
_MAX_RECENT_SERIES = 1024
# After this time a series is queued again, because another node may have deleted it.
_MEMORY_SECONDS = 60
_IDLE_SECONDS = 0.5
_GATHER_SECONDS = 0.05
_RETRY = RetryDelay(first_seconds=2, longest_seconds=2)
# Work is first left to the node that stored the series. When it is this late, any node does it.
_LEASE_SECONDS = 5


@dataclasses.dataclass(slots=True)
class _RecentSeries:
    """This class remembers a series that was just queued, so that its other slices are skipped."""

    sop_instance_uid: str
    until: float
    series: str = ""


class SeriesCheckRunner:
    """The `SeriesCheckRunner` is the service that runs all series checks.

    A new series goes first to the inbox, and from there to the records. A worker then checks it,
    and checks it again whenever something about it changes.

    `threads` says whether the plugin's own threads may call Orthanc. If they may not, the work that
    needs Orthanc is done in `advance_without_threads`.
    """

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
        self._recent = PerSeriesCache[tuple[str, str, int], _RecentSeries](_MAX_RECENT_SERIES)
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
        waiting = metrics.gauge("reviews_waiting", "New series that are not yet in the records.")
        waiting.set_function(lambda: len(self._inbox))

    def register(self, check: SeriesCheck) -> None:
        """Add a check. Call this method before `start`."""
        self._checks[check.name] = check

    def start(self) -> None:
        """Recover the series that an earlier process left waiting, and start the worker."""
        self._inbox.recover()
        if self._checks:
            self._worker.start()

    def stop(self) -> None:
        self._worker.stop()

    def read_facts(
        self, index: ElementIndex, instance_info: InstanceInfo, patient: int
    ) -> SeriesFacts | None:
        """Return the facts for `observe`, if it will need them, while the gate has an index."""
        if self._is_recent(instance_info, patient):
            return None
        try:
            return SeriesFacts.of(index, self._wanting(instance_info, Sender(Origin.OTHER)))
        except Exception:
            return None  # `observe` will read the file, and its caller will report the failure.

    def observe(
        self,
        instance: str,
        instance_info: InstanceInfo,
        sender: Sender,
        patient: int,
        read: Callable[[], bytes],
        facts: object = None,
    ) -> None:
        """Queue the series of a newly stored instance, unless it was queued a moment ago.

        The stored callback calls this method. `patient` is a number that changes with the object's
        patient attributes, and `read` returns the object's file. That file is indexed only if
        `facts`, which is the result of `read_facts`, lacks something.
        """
        self._throttle.note_store()
        if not instance_info.series_instance_uid:
            return  # The gate could not index the object, and a second attempt may take long.
        if self._is_recent(instance_info, patient):
            return
        recent = _RecentSeries(instance_info.sop_instance_uid, time.monotonic() + _MEMORY_SECONDS)
        key = instance_info.series_instance_uid, instance_info.study_instance_uid, patient
        self._recent.remember(key, recent)
        if checks := self._wanting(instance_info, sender):
            archive, now = self._archive, time.time()
            try:
                if isinstance(facts, SeriesFacts) and facts.by_check.keys() >= set(checks):
                    found = checked_series.from_facts(archive, checks, instance, facts, sender, now)
                else:
                    found = checked_series.read(archive, checks, instance, read(), sender, now)
            except NotInArchive:
                return
            if found:
                recent.series = found[0].series
                self._inbox.put(found)
                self._worker.wake()

    def _is_recent(self, info: InstanceInfo, patient: int) -> bool:
        """Say whether the series was queued a moment ago, for another of its objects."""
        recent = self._recent.get((info.series_instance_uid, info.study_instance_uid, patient))
        if not recent or recent.sop_instance_uid == info.sop_instance_uid:
            return False
        return time.monotonic() < recent.until

    def _wanting(self, instance_info: InstanceInfo, sender: Sender) -> list[SeriesCheck]:
        return [check for check in self._checks.values() if check.wants(instance_info, sender)]

    def deleted(self, id: str, *, series: bool) -> None:
        """Note that Orthanc has deleted this instance or series."""
        for recent in list(self._recent.values()) if series else ():
            if recent.series == id:
                recent.until = 0.0
        self._archive_sync.note_deleted(id)
        self._worker.wake()

    def advance_without_threads(self) -> None:
        """Do the work that calls Orthanc on the calling thread, if the worker may not call Orthanc.

        The calling thread must be one of Orthanc's threads, and must not be storing an object.
        """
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
        """Count the studies that have an open error or warning of any of these rules."""
        self.advance_without_threads()
        with self._database.read() as transaction:
            return queries.count_studies(transaction, rules)

    def accept(self, study: str, version: str | None = None) -> list[str]:
        """Close the open findings of a study, and return the ids of their rules.

        Raises `ViewOutdated` if `version` is given, and is not that of the open findings.
        """
        with self._database.write(TOPIC) as transaction:
            findings, current = queries.open_findings(transaction, study)
            if version not in (None, current):
                raise ViewOutdated("the study's open findings have changed since they were shown")
            SeriesCheckWriter(transaction, self._node).accept(study)
        self._worker.wake()
        self.advance_without_threads()
        return sorted({finding.rule for finding in findings})

    def enter(self, found: Sequence[CheckedSeries]) -> None:
        """Record series that were found in the archive. They are checked only on request."""
        if found:
            with self._database.write(TOPIC) as transaction:
                for checked in found:
                    SeriesCheckWriter(transaction, self._node).enter(checked, due=False)

    def run_checks(
        self, where: str, /, **parameters: str | float
    ) -> list[tuple[CheckedSeries, SeriesVerdict]]:
        """Check the series that match an SQL condition, record the verdicts, and return them.

        The arguments are those of `queries.select`.
        """
        with self._database.read() as transaction:
            chosen = queries.select(transaction, where, **parameters)
        verdicts = [(checked, self._verdict(checked)) for checked in chosen]
        if not verdicts:
            return []
        # Raise no alarm about a series that was deleted just now, or while the plugin was off.
        others = {each.other for _, verdict in verdicts for each in verdict.findings} - {""}
        if others and self._threads and not self._archive_sync.confirm(others):
            verdicts = [(checked, self._verdict(checked)) for checked in chosen]
        with self._database.write(TOPIC) as transaction:
            writer = SeriesCheckWriter(transaction, self._node)
            outcomes = [writer.record_verdict(checked, verdict) for checked, verdict in verdicts]
        for (checked, verdict), new in zip(verdicts, outcomes, strict=True):
            if new is None or checked.quiet:
                continue
            # A copy that Orthanc has made does not count against any device.
            if checked.sender.origin is not Origin.ORTHANC:
                self._finding_recorder.count(
                    checked.instance_info, checked.sender, new, instance_id=checked.instance
                )
            if (verdict.result, list(verdict.findings)) != (checked.result, list(checked.findings)):
                with failures.contained(self._metrics, checked.kind, "A verdict was not counted"):
                    self._checks[checked.kind].changed(checked, verdict)
        return verdicts

    def _verdict(self, checked: CheckedSeries) -> SeriesVerdict:
        try:
            check = self._checks.get(checked.kind)  # The check may have been switched off.
            verdict = check and check.evaluate(checked)
        except RecordsUnavailable:
            raise
        except Exception as error:
            uid = checked.instance_info.series_instance_uid
            failures.report(self._metrics, checked.kind, f"Series {uid} is not checked", error)
            verdict = None
        if not verdict:
            return SeriesVerdict(checked.result, checked.findings)
        effective_policy = self._policies.current().for_object(
            checked.instance_info, checked.sender.calling_aet
        )
        reported = [each for each in verdict.findings if effective_policy.reported([each.finding])]
        return SeriesVerdict(verdict.result, reported)

    def _work(self) -> WorkResult:
        more = self.advance()
        self._failing = False
        return WorkResult.MORE if more else WorkResult.DONE

    def advance(self) -> bool:
        """Do one batch of the pending work, and return whether more may be waiting."""
        deletions = self._archive_sync.deletions
        batch = self._inbox.oldest()
        with self._database.read() as transaction:
            repeats = transaction.run("SELECT 1 FROM review_repeats LIMIT 1")
        if batch.files or repeats:
            with self._entering, self._database.write(TOPIC) as transaction:
                writer = SeriesCheckWriter(transaction, self._node)
                for checked in batch.checked_series:
                    writer.enter(checked)
                writer.take_repeats()
            self._inbox.remove(batch)
        if self._threads and batch.is_all:
            self._archive_sync.follow_deletions(deletions)
        available, parameters = self._lease.sql_condition("node", "due")
        due = f"due IS NOT NULL AND {available} ORDER BY due, id LIMIT {_BATCH}"
        verdicts = self.run_checks(due, **parameters)
        more = self._threads and self._archive_sync.advance()
        return more or bool(repeats or verdicts or len(self._inbox))

    def _failed(self, error: Exception) -> None:
        if not self._failing:
            failures.report(self._metrics, "records", "Checks of series have to wait", error)
        self._failing = True
