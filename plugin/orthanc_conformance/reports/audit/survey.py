"""One stretch of an audit: first each instance by itself, then each series against the others."""

import logging
from collections.abc import Iterator
from pathlib import Path

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.precedents import Precedents
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.reports.audit.instances import (
    Checked,
    UnreadableFile,
    check,
    instances_after,
)
from orthanc_conformance.reports.audit.progress import Progress
from orthanc_conformance.reports.audit.shelf import Shelf
from orthanc_conformance.reports.reviews import subjects
from orthanc_conformance.reports.reviews.check import Check, Subject, Verdict
from orthanc_conformance.reports.reviews.reviews import Reviews
from orthanc_conformance.reports.totals import Totals

_log = logging.getLogger(__name__)

# As `Progress.last_study`, where it sorts behind every id. `last_instance` is then a subject's.
_COMPARING = "~"
_NEXT_SUBJECTS = "id > :last AND kind = :kind AND received < :started ORDER BY id LIMIT 25"


class Survey:
    def __init__(
        self,
        archive: Archive,
        storage: Path,
        policy: Policy,
        reviews: Reviews,
        identity: Check,
        metrics: Metrics,
    ) -> None:
        self._archive = archive
        self._storage = storage
        self._policy = policy
        self._reviews = reviews
        self._identity = identity
        self._metrics = metrics

    def steps(self, progress: Progress, totals: Totals) -> Iterator[None]:
        """Goes on from `progress`. It may be saved, with the totals, after any step."""
        if progress.last_study != _COMPARING:
            yield from self._inspect(progress, totals)
            progress.last_study, progress.last_instance = _COMPARING, ""
        while verdicts := self._reviews.judge(
            _NEXT_SUBJECTS,
            last=progress.last_instance,
            kind=self._identity.name,
            started=progress.started,
        ):
            for subject, verdict in verdicts:
                if verdict.remarks:
                    self._count_verdict(subject, verdict, progress, totals)
                progress.last_instance = subject.id
            yield

    def _inspect(self, progress: Progress, totals: Totals) -> Iterator[None]:
        exact = self._policy.catalogue.allows_precedents
        shortcut = Precedents(self._policy).inspect if exact else None
        shelf, present = Shelf(self._archive, self._storage), ""
        met: set[tuple[str, int]] = set()  # In the present study.
        start = progress.last_study, progress.last_instance
        for study, instance in instances_after(self._archive, start):
            if study != present:
                shelf.turn_to(present := study)
                met.clear()
            try:
                checked = check(self._archive, self._policy, instance, shortcut, shelf)
                key = checked.inspection.provenance.series_instance_uid, checked.inspection.patient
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

    def _enter(self, instance: str, checked: Checked) -> None:
        identity = self._identity
        if identity.wants(checked.inspection.provenance, checked.sender):
            subject = subjects.met(
                self._archive, identity, instance, checked.file, checked.metadata
            )
            self._reviews.enter([subject] if subject else [])

    def _count(self, instance: str, checked: Checked, progress: Progress, totals: Totals) -> None:
        inspection, sender, day = checked.inspection, checked.sender, checked.day
        for rule, failure in (inspection.failures | inspection.lapses).items():
            consequence = f"{rule} failed on instance {instance}"
            failures.report(self._metrics, "audit", consequence, failure)
        totals.count_object(inspection.provenance, sender, day=day)
        totals.count_findings(inspection.provenance, sender, inspection.findings, instance, day=day)
        progress.checked += 1
        progress.with_findings += bool(inspection.findings)

    def _count_verdict(
        self, subject: Subject, verdict: Verdict, progress: Progress, totals: Totals
    ) -> None:
        try:
            checked = check(self._archive, self._policy, subject.instance)
        except (NotInArchive, UnreadableFile):
            return
        findings = [remark.finding for remark in verdict.remarks]
        provenance = checked.inspection.provenance
        totals.count_findings(
            provenance, checked.sender, findings, subject.instance, day=checked.day
        )
        progress.with_findings += not checked.inspection.findings
