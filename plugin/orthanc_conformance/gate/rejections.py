"""This module records the objects that do not get into Orthanc."""

import logging
from collections.abc import Sequence

from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate.incoming import IncomingInstance
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.quarantine.quarantine import Quarantine, QuarantineFull, fingerprint
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED

_log = logging.getLogger(__name__)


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
        self._reused_uids = metrics.counter(
            "reused_uids",
            "Objects that were dropped, refused or overwritten while another object had their UID,"
            " by whether the quarantine kept a copy.",
            quarantine=("kept", "full", "failed"),
        )

    def quarantine(
        self, incoming: IncomingInstance, refusal_rules: Sequence[str], findings: Sequence[Finding]
    ) -> tuple[str, str]:
        """Put an incoming object in quarantine, as it came. See `keep`."""
        info, header = incoming.inspection.instance_info, incoming.inspection.header
        return self.keep(incoming.data, info, incoming.sender, refusal_rules, findings, header)

    def complete_findings(self, data: bytes, findings: Sequence[Finding]) -> None:
        """Give a large object in quarantine all its findings. Raises `RecordsUnavailable`."""
        self._quarantine.set_findings(fingerprint(data), findings)

    def keep(
        self,
        data: bytes,
        instance_info: InstanceInfo,
        sender: Sender,
        refusal_rules: Sequence[str],
        findings: Sequence[Finding],
        header: bytes = b"",
    ) -> tuple[str, str]:
        """Put an object in quarantine. This method does not raise if that fails.

        Returns the outcome twice: as the label of a metric, and in words for the log.
        """
        try:
            id = self._quarantine.keep(data, instance_info, sender, refusal_rules, findings, header)
        except QuarantineFull as error:
            return "full", f"no copy was kept, because the quarantine is full ({error})"
        except Exception as error:
            self._metrics.internal_errors.labels("quarantine").inc()
            cause = failures.describe(error)
            return "failed", f"no copy was kept, because the quarantine is unwritable ({cause})"
        return "kept", f"it is in quarantine as {id}"

    def count_hold(self, uid: str, event: str, result: str, outcome: str) -> None:
        """Count and log the event that has put a UID on hold. The last two values are `keep`'s."""
        self._reused_uids.labels(result).inc()
        _log.error(
            "%s: %s, and has another object with the UID %s."
            " That UID is not committed until an operator has dealt with the object; %s",
            *(UID_REUSED.id, event, uid, outcome),
        )

    def count_failed(self, incoming: IncomingInstance, causes: list[Finding]) -> None:
        """Count and log an object that Orthanc itself does not store."""
        if incoming.sender.origin in (Origin.RELEASE, Origin.ORTHANC):
            return
        paths = {cause.path for cause in causes}
        findings = causes + [f for f in incoming.inspection.findings if f.path not in paths]
        findings = incoming.effective_policy.reported(findings)
        self.count_unstored(incoming, [finding.unrepaired() for finding in findings])
        if findings:
            what = incoming.inspection.instance_info.sop_instance_uid or "an object"
            rule = findings[0].rule
            _log.warning("Orthanc does not store %s from %s: %s", what, incoming.sender, rule)

    def count_unstored(self, incoming: IncomingInstance, findings: Sequence[Finding]) -> None:
        """Count an object for its device that Orthanc did not store and the plugin did
        not refuse.
        """
        instance_info, sender = incoming.inspection.instance_info, incoming.sender
        self._totals.count_object(instance_info, sender)
        self._finding_recorder.count(instance_info, sender, findings)
