"""This module does the audit's work, in small steps."""

import logging
from collections.abc import Iterator
from pathlib import Path

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.audit.instances import (
    AuditedInstance,
    UnreadableFile,
    inspect_stored_instance,
    instances_after,
)
from orthanc_conformance.audit.progress import AuditProgress
from orthanc_conformance.audit.study_files import StudyFileReader
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.inspector import CachingInspector
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.series_checks import checked_series
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck, SeriesVerdict
from orthanc_conformance.series_checks.runner import SeriesCheckRunner

_log = logging.getLogger(__name__)

# This value of `AuditProgress.last_study` marks the second phase, and sorts after every id.
# `last_instance` is then the id of a checked series.
_COMPARING = "~"
_NEXT_SERIES = "id > :last AND kind = :kind AND received < :started ORDER BY id LIMIT 25"


class AuditScan:
    """An `AuditScan` goes through the archive in two phases.

    It first inspects each instance by itself, and adds each series to the records. It then runs the
    identity check, which compares each series with the others.
    """

    def __init__(
        self,
        archive: Archive,
        storage: Path,
        policies: PolicyProvider,
        series_checks: SeriesCheckRunner,
        identity: SeriesCheck,
        metrics: Metrics,
    ) -> None:
        self._archive = archive
        self._storage = storage
        self._policies = policies
        self._series_checks = series_checks
        self._identity = identity
        self._metrics = metrics

    def steps(self, progress: AuditProgress, totals: DeviceTotals) -> Iterator[None]:
        """Continue the audit from `progress`, and yield after each step.

        Each step updates `progress` and `totals`. The caller may save the two together after any
        step.
        """
        if progress.last_study != _COMPARING:
            yield from self._inspect(progress, totals)
            progress.last_study, progress.last_instance = _COMPARING, ""
        while verdicts := self._series_checks.run_checks(
            _NEXT_SERIES,
            last=progress.last_instance,
            kind=self._identity.name,
            started=progress.started,
        ):
            for series, verdict in verdicts:
                if verdict.findings:
                    self._count_verdict(series, verdict, progress, totals)
                progress.last_instance = series.id
            yield

    def _inspect(self, progress: AuditProgress, totals: DeviceTotals) -> Iterator[None]:
        inspector = CachingInspector()
        study_files, current_study = StudyFileReader(self._archive, self._storage), ""
        entered: set[tuple[str, int]] = set()  # These series of the current study are on record.
        start = progress.last_study, progress.last_instance
        for study, instance in instances_after(self._archive, start):
            if study != current_study:
                current_study = study
                study_files.load_study(study)
                entered.clear()
            try:
                audited = inspect_stored_instance(
                    self._archive, self._policies.current(), instance, inspector, study_files
                )
                inspection = audited.inspection
                key = inspection.instance_info.series_instance_uid, inspection.patient
                if key not in entered:
                    self._enter(instance, audited)
                    entered.add(key)
                self._count(instance, audited, progress, totals)
                del audited, inspection  # Free the file's memory, because a rest may follow.
            except NotInArchive:
                pass  # The instance has been deleted since it was listed.
            except UnreadableFile as error:
                _log.error("The audit cannot read instance %s: %s", instance, error)
                progress.unchecked += 1
            progress.last_study, progress.last_instance = study, instance
            yield

    def _enter(self, instance: str, audited: AuditedInstance) -> None:
        identity = self._identity
        if identity.wants(audited.inspection.instance_info, audited.sender):
            series = checked_series.from_stored_file(
                self._archive, identity, instance, audited.file, audited.metadata
            )
            self._series_checks.enter([series] if series else [])

    def _count(
        self, instance: str, audited: AuditedInstance, progress: AuditProgress, totals: DeviceTotals
    ) -> None:
        inspection, sender, day = audited.inspection, audited.sender, audited.day
        for rule, failure in (inspection.failures | inspection.minor_failures).items():
            consequence = f"{rule} failed on instance {instance}"
            failures.report(self._metrics, "audit", consequence, failure)
        totals.count_object(inspection.instance_info, sender, day=day)
        totals.count_findings(
            inspection.instance_info, sender, inspection.findings, instance, day=day
        )
        progress.checked += 1
        progress.with_findings += bool(inspection.findings)

    def _count_verdict(
        self,
        series: CheckedSeries,
        verdict: SeriesVerdict,
        progress: AuditProgress,
        totals: DeviceTotals,
    ) -> None:
        try:
            audited = inspect_stored_instance(
                self._archive, self._policies.current(), series.instance
            )
        except (NotInArchive, UnreadableFile):
            return
        findings = [each.finding for each in verdict.findings]
        instance_info = audited.inspection.instance_info
        totals.count_findings(
            instance_info, audited.sender, findings, series.instance, day=audited.day
        )
        progress.with_findings += not audited.inspection.findings
