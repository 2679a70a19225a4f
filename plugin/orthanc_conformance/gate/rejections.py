"""What is done for an object that does not get into Orthanc."""

from collections.abc import Sequence

from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate.incoming import IncomingInstance
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.quarantine.quarantine import Quarantine, QuarantineFull
from orthanc_conformance.rules.finding import Finding


class RejectionRecorder:
    def __init__(
        self,
        quarantine: Quarantine,
        finding_recorder: FindingRecorder,
        totals: DeviceTotals,
        metrics: Metrics,
    ) -> None:
        self._quarantine = quarantine
        self._finding_recorder = finding_recorder
        self._totals = totals
        self._metrics = metrics

    def keep(
        self, incoming: IncomingInstance, refusal_rules: Sequence[str], findings: Sequence[Finding]
    ) -> tuple[str, str]:
        """The outcome as a metric's label, and in words."""
        try:
            instance_info = incoming.inspection.instance_info
            id = self._quarantine.keep(
                incoming.data, instance_info, incoming.sender, refusal_rules, findings
            )
        except QuarantineFull as error:
            return "full", f"no copy was kept, because the quarantine is full ({error})"
        except Exception as error:
            self._metrics.internal_errors.labels("quarantine").inc()
            cause = failures.describe(error)
            return "failed", f"no copy was kept, because the quarantine is unwritable ({cause})"
        return "kept", f"it is in quarantine as {id}"

    def count_unstored(self, incoming: IncomingInstance, findings: Sequence[Finding]) -> None:
        """Count it for its device, as neither stored nor refused by us."""
        instance_info, sender = incoming.inspection.instance_info, incoming.sender
        self._totals.count_object(instance_info, sender)
        self._finding_recorder.count(instance_info, sender, findings)
