"""This module records findings: in metadata, labels, metrics and the totals of the device."""

import collections
import contextlib
import dataclasses
import threading
from collections.abc import Mapping, Sequence

from prometheus_client import Counter

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.engine.series_cache import PerSeriesCache
from orthanc_conformance.findings import labels
from orthanc_conformance.findings.attaching import FindingAttacher
from orthanc_conformance.findings.metadata import FindingMetadata, document
from orthanc_conformance.findings.orthanc_ids import locate
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED

_SERIES_AT_ONCE = 64
# A released object was counted when it was refused, and no device made Orthanc's copies.
_NO_DEVICE = frozenset({Origin.RELEASE, Origin.ORTHANC})


@dataclasses.dataclass(eq=False)
class _LabelsAndCounters:
    """These are the labels and counters for one list of findings, which many slices can share."""

    findings: Sequence[Finding]
    sender: Sender
    policy: Policy
    labels: set[str]
    counters: list[Counter]


class FindingRecorder:
    """This class is the one place to which the gate and the checks hand their findings."""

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
        # The key is the Series Instance UID, or the sender's AE title if there are no findings.
        self._latest = PerSeriesCache[str, _LabelsAndCounters](_SERIES_AT_ONCE)
        self._uncounted: collections.Counter[_LabelsAndCounters] = collections.Counter()
        self._lock = threading.Lock()
        metrics.before_exposition.append(self._catch_up)

    def stored(
        self,
        instance_id: str,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        patient: int,
        policy: Policy,
        *,
        attach: bool = True,
    ) -> None:
        """Record an instance that Orthanc has just stored, with the policy that judged it.

        Only the stored callback may call this method, since that runs for one object at a time.
        Without `attach`, the findings are only counted, as for an object that is overwritten.
        """
        key = instance_info.series_instance_uid if findings else sender.calling_aet
        effects = self._latest.get(key)
        if not effects or (effects.findings, effects.sender, effects.policy) != (
            findings,
            sender,
            policy,
        ):
            if len(self._uncounted) >= _SERIES_AT_ONCE:
                self._catch_up()
            effects = self._work_out(instance_info, sender, findings, policy)
            self._latest.remember(key, effects)
        effects.findings = findings  # The next slice has the identical objects, which compare fast.
        with self._lock:
            self._uncounted[effects] += 1
        if sender.origin not in _NO_DEVICE:
            self._totals.count_stored(instance_info, sender, findings, instance_id)
        if findings and attach:
            self._attacher.attach(instance_id, instance_info, findings, effects.labels, patient)

    def attach_late(
        self,
        instance_id: str,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        policy: Policy,
    ) -> None:
        """Write the findings of a large object after its stored callback. Raises `NotInArchive`.

        This method and `count_stored` together do the work of `stored`, on any thread. This method
        is safe to repeat.
        """
        added = [f for f in self.metadata.read(instance_id) if f.rule == UID_REUSED.id]
        self.metadata.write(instance_id, document(findings))
        if added:  # With `CheckRevisions`, the write has cancelled what `add` wrote meanwhile.
            self.metadata.append(instance_id, added)
        if wanted := self._labels(instance_info, sender, findings, policy):
            self._attacher.label(locate(self._archive, instance_id, instance_info).study, wanted)

    def count_stored(
        self,
        instance_id: str,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        policy: Policy,
    ) -> None:
        """Count a large object and its findings after its stored callback."""
        for counter in self._work_out(instance_info, sender, findings, policy).counters:
            counter.inc()
        if sender.origin not in _NO_DEVICE:
            self._totals.count_stored(instance_info, sender, findings, instance_id)

    def refused(
        self, instance_info: InstanceInfo, sender: Sender, findings: Sequence[Finding]
    ) -> None:
        """Count a refused object and its findings."""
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
        """Add permanent findings to an instance that is stored already. None is added twice."""
        with contextlib.suppress(NotInArchive):  # The instance has been deleted already.
            self.metadata.append(instance_id, findings)
            if wanted := self._labels(instance_info, sender, findings, self._policies.current()):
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
        """Return the findings in an instance's metadata, without those of the series checks.

        Raises `NotInArchive`.
        """
        return self.metadata.read(instance_id)

    def series_created(self, id: str) -> None:
        """Take note that Orthanc has created a series. See `FindingAttacher.series_created`."""
        self._attacher.series_created(id)

    def _objects(self, outcome: str, sender: Sender) -> Counter:
        label = self._metrics.sender(sender.calling_aet)
        return self._metrics.objects.labels(outcome, sender.origin, label)

    def _work_out(
        self,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        policy: Policy,
    ) -> _LabelsAndCounters:
        counters = [
            self._objects("repaired" if any(f.fixed for f in findings) else "stored", sender)
        ]
        if sender.origin not in _NO_DEVICE:
            counters += self._counters(sender, findings)
        wanted = self._labels(instance_info, sender, findings, policy)
        return _LabelsAndCounters(findings, sender, policy, wanted, counters)

    def _labels(
        self,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        policy: Policy,
    ) -> set[str]:
        effective_policy = policy.for_object(instance_info, sender.calling_aet)
        wanted = labels.when_stored(findings, policy.catalogue, effective_policy)
        return wanted if self.has_labels else set()

    def _counters(self, sender: Sender, findings: Sequence[Finding]) -> list[Counter]:
        label = self._metrics.sender(sender.calling_aet)
        broken = {(finding.rule, finding.severity) for finding in findings}
        return [
            *(self._metrics.findings.labels(rule, severity, label) for rule, severity in broken),
            *map(
                self._metrics.repairs.labels,
                {finding.rule for finding in findings if finding.fixed},
            ),
        ]

    def _catch_up(self) -> None:
        with self._lock:
            for effects, objects in self._uncounted.items():
                for counter in effects.counters:
                    counter.inc(objects)
            self._uncounted.clear()
