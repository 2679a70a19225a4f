"""One stretch of an audit: first each instance by itself, then each series against the others."""

import logging
from collections.abc import Iterator
from pathlib import Path

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.audit.instances import (
    AuditedInstance,
    UnreadableFile,
    check,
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

# This value of `AuditProgress.last_study` marks the second phase, and sorts behind every id.
# `last_instance` is then the id of a checked series.
_COMPARING = "~"
_NEXT_SUBJECTS = "id > :last AND kind = :kind AND received < :started ORDER BY id LIMIT 25"


class AuditScan:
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
        """Goes on from `progress`. It may be saved, with the totals, after any step."""
        if progress.last_study != _COMPARING:
            yield from self._inspect(progress, totals)
            progress.last_study, progress.last_instance = _COMPARING, ""
        while verdicts := self._series_checks.judge(
            _NEXT_SUBJECTS,
            last=progress.last_instance,
            kind=self._identity.name,
            started=progress.started,
        ):
            for subject, verdict in verdicts:
                if verdict.findings:
                    self._count_verdict(subject, verdict, progress, totals)
                progress.last_instance = subject.id
            yield

    def _inspect(self, progress: AuditProgress, totals: DeviceTotals) -> Iterator[None]:
        inspector = CachingInspector()
        study_files, present = StudyFileReader(self._archive, self._storage), ""
        met: set[tuple[str, int]] = set()  # In the present study.
        start = progress.last_study, progress.last_instance
        for study, instance in instances_after(self._archive, start):
            if study != present:
                study_files.turn_to(present := study)
                met.clear()
            try:
                checked = check(
                    self._archive, self._policies.current(), instance, inspector, study_files
                )
                key = (
                    checked.inspection.instance_info.series_instance_uid,
                    checked.inspection.patient,
                )
                if key not in met:
                    self._enter(instance, checked)
                    met.add(key)
                self._count(instance, checked, progress, totals)
                del checked  # It holds the file, and a rest may follow.
            except NotInArchive:
                pass  # Deleted meanwhile.
            except UnreadableFile as error:
                _log.error("The audit cannot read instance %s: %s", instance, error)
                progress.unchecked += 1
            progress.last_study, progress.last_instance = study, instance
            yield

    def _enter(self, instance: str, checked: AuditedInstance) -> None:
        identity = self._identity
        if identity.wants(checked.inspection.instance_info, checked.sender):
            subject = checked_series.met(
                self._archive, identity, instance, checked.file, checked.metadata
            )
            self._series_checks.enter([subject] if subject else [])

    def _count(
        self, instance: str, checked: AuditedInstance, progress: AuditProgress, totals: DeviceTotals
    ) -> None:
        inspection, sender, day = checked.inspection, checked.sender, checked.day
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
        subject: CheckedSeries,
        verdict: SeriesVerdict,
        progress: AuditProgress,
        totals: DeviceTotals,
    ) -> None:
        try:
            checked = check(self._archive, self._policies.current(), subject.instance)
        except (NotInArchive, UnreadableFile):
            return
        findings = [remark.finding for remark in verdict.findings]
        instance_info = checked.inspection.instance_info
        totals.count_findings(
            instance_info, checked.sender, findings, subject.instance, day=checked.day
        )
        progress.with_findings += not checked.inspection.findings
