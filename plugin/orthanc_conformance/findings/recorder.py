"""Where findings go: the instance's metadata, its study's label, the metrics and the totals."""

import collections
import contextlib
import dataclasses
import functools
import threading
from collections.abc import Mapping, Sequence

from prometheus_client import Counter

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings import labels
from orthanc_conformance.findings.attaching import FindingAttacher
from orthanc_conformance.findings.metadata import FindingMetadata
from orthanc_conformance.findings.orthanc_ids import locate
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.rules.finding import Finding

_SERIES_AT_ONCE = 64
# A released object was counted when it was refused, and Orthanc's copies are no device's.
_NO_DEVICE = frozenset({Origin.RELEASE, Origin.ORTHANC})


@dataclasses.dataclass(eq=False)
class _Effects:
    """What a list of findings comes to. It is worked out once for the slices that have it."""

    findings: Sequence[Finding]
    sender: Sender
    labels: set[str]
    counters: list[Counter]


class FindingRecorder:
    def __init__(
        self,
        archive: Archive,
        totals: DeviceTotals,
        metrics: Metrics,
        policies: PolicyProvider,
        *,
        labels: bool,
        user_metadata: Mapping[str, int],
    ) -> None:
        self.metadata = FindingMetadata(archive, user_metadata)
        self.has_labels = labels
        self._attacher = FindingAttacher(archive, self.metadata)
        self._archive = archive
        self._totals = totals
        self._metrics = metrics
        self._policies = policies
        self._findings = functools.cache(metrics.findings.labels)  # They are slow to find.
        self._repairs = functools.cache(metrics.repairs.labels)
        # By Series Instance UID, or by the sender's AE title if there are no findings.
        self._latest: dict[str, _Effects] = {}
        self._uncounted: collections.Counter[_Effects] = collections.Counter()
        self._lock = threading.Lock()
        metrics.before_exposition.append(self._catch_up)

    def stored(
        self,
        instance_id: str,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        patient: int,
    ) -> None:
        """For the stored callback alone, which runs for one object at a time."""
        key = instance_info.series_instance_uid if findings else sender.calling_aet
        effects = self._latest.get(key)
        if not effects or (effects.findings, effects.sender) != (findings, sender):
            if max(len(self._latest), len(self._uncounted)) >= _SERIES_AT_ONCE:
                self._latest.clear()
                self._catch_up()
            effects = self._latest[key] = self._effects(instance_info, sender, findings)
        effects.findings = findings  # The next slice has these very objects, which compare at once.
        with self._lock:
            self._uncounted[effects] += 1
        if sender.origin not in _NO_DEVICE:
            self._totals.count_stored(instance_info, sender, findings, instance_id)
        if findings:
            self._attacher.attach(instance_id, instance_info, findings, effects.labels, patient)

    def refused(
        self, instance_info: InstanceInfo, sender: Sender, findings: Sequence[Finding]
    ) -> None:
        self._objects("refused", sender).inc()
        self._totals.count_object(instance_info, sender, refused=True)
        self.count(instance_info, sender, findings, refused=True)

    def add(
        self,
        instance_id: str,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
    ) -> None:
        """Give lasting findings to an instance that is stored already. Each is given once."""
        with contextlib.suppress(NotInArchive):  # Forwarded and deleted already.
            self.metadata.append(instance_id, findings)
            if wanted := self._labels(instance_info, sender, findings):
                self._attacher.label(
                    locate(self._archive, instance_id, instance_info).study, wanted
                )
        self.count(instance_info, sender, findings, instance_id=instance_id)

    def count(
        self,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        *,
        instance_id: str = "",
        refused: bool = False,
    ) -> None:
        """Count the findings of one object or request in the metrics and the device's totals."""
        if findings:
            for counter in self._counters(sender, findings):
                counter.inc()
            self._totals.count_findings(
                instance_info, sender, findings, instance_id, refused=refused
            )

    def findings(self, instance_id: str) -> list[Finding]:
        """Those in its metadata, so not the revisable ones. Raises `NotInArchive`."""
        return self.metadata.read(instance_id)

    def series_created(self, id: str) -> None:
        self._attacher.series_created(id)

    def _objects(self, outcome: str, sender: Sender) -> Counter:
        label = self._metrics.sender(sender.calling_aet)
        return self._metrics.objects.labels(outcome, sender.origin, label)

    def _effects(
        self, instance_info: InstanceInfo, sender: Sender, findings: Sequence[Finding]
    ) -> _Effects:
        counters = [
            self._objects("repaired" if any(f.fixed for f in findings) else "stored", sender)
        ]
        if sender.origin not in _NO_DEVICE:
            counters += self._counters(sender, findings)
        return _Effects(findings, sender, self._labels(instance_info, sender, findings), counters)

    def _labels(
        self, instance_info: InstanceInfo, sender: Sender, findings: Sequence[Finding]
    ) -> set[str]:
        effective_policy = self._policies.current().for_object(instance_info, sender.calling_aet)
        wanted = labels.when_stored(findings, self._policies.current().catalogue, effective_policy)
        return wanted if self.has_labels else set()

    def _counters(self, sender: Sender, findings: Sequence[Finding]) -> list[Counter]:
        label = self._metrics.sender(sender.calling_aet)
        broken = {(finding.rule, finding.severity) for finding in findings}
        return [
            *(self._findings(rule, severity, label) for rule, severity in broken),
            *map(self._repairs, {finding.rule for finding in findings if finding.fixed}),
        ]

    def _catch_up(self) -> None:
        with self._lock:
            for effects, objects in self._uncounted.items():
                for counter in effects.counters:
                    counter.inc(objects)
            self._uncounted.clear()
