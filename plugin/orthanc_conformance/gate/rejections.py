"""This module records the objects that do not get into Orthanc."""

from collections.abc import Sequence

from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate.incoming import IncomingInstance
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.quarantine.quarantine import Quarantine, QuarantineFull
from orthanc_conformance.rules.finding import Finding


class RejectionRecorder:
    """This class puts refused and dropped objects in quarantine, and counts unstored objects."""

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

    def quarantine(
        self, incoming: IncomingInstance, refusal_rules: Sequence[str], findings: Sequence[Finding]
    ) -> tuple[str, str]:
        """Put an object in quarantine. This method does not raise if that fails.

        Returns the outcome twice: as the label of a metric, and in words for the log.
        """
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
        """Count an object for its device that Orthanc did not store and the plugin did
        not refuse.
        """
        instance_info, sender = incoming.inspection.instance_info, incoming.sender
        self._totals.count_object(instance_info, sender)
        self._finding_recorder.count(instance_info, sender, findings)
