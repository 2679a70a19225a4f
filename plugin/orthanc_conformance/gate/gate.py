"""An object's way through the gate: `receive`, then `refuses`, then `stored` or `abandon`."""

import collections
import contextlib
import dataclasses
import logging
import time
from collections.abc import Sequence, Set

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.file import is_dicom
from orthanc_conformance.dicom.tags import name_of
from orthanc_conformance.engine import earlier_values
from orthanc_conformance.engine.inspection import Inspection
from orthanc_conformance.engine.inspector import CachingInspector
from orthanc_conformance.engine.instance_info import GATED, Origin, Sender
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate import unstorable
from orthanc_conformance.gate.incoming import IncomingInstance, StoredInstance
from orthanc_conformance.gate.rejections import RejectionRecorder
from orthanc_conformance.gate.reused_uids import ReusedUidHandler
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED

_log = logging.getLogger(__name__)

# Orthanc does not say when it drops or fails an object. After so many seconds without a stored
# callback we look whether its place is taken, and after so many we give it up.
_OVERDUE_SECONDS = 1
_PATIENCE_SECONDS = 60


class Gate:
    def __init__(
        self,
        policies: PolicyProvider,
        rejections: RejectionRecorder,
        reused_uids: ReusedUidHandler,
        finding_recorder: FindingRecorder,
        archive: Archive,
        metrics: Metrics,
    ) -> None:
        self._policies = policies
        self._inspector = CachingInspector()
        self._rejections = rejections
        self._reused_uids = reused_uids
        self._finding_recorder = finding_recorder
        self._archive = archive
        self._metrics = metrics
        self._underway: set[IncomingInstance] = set()
        self._durations: collections.deque[float] = collections.deque()  # Of inspections.
        metrics.before_exposition.append(self._observe_durations)
        self._unstored = metrics.counter(
            "unstored_objects",
            "Objects that passed us, and that Orthanc or a filter did not store.",
        )

    def receive(
        self, data: bytes, sender: Sender, earlier: Sequence[Finding] = ()
    ) -> tuple[IncomingInstance, bytes | None]:
        """Inspect an object. Returns what the later steps need, and any bytes in place of these."""
        started, scrubbed = time.perf_counter(), None
        changed: Set[int] = frozenset()
        if sender.origin is Origin.ORTHANC:
            with contextlib.suppress(UnreadableObject, LimitExceeded):
                scrubbed, changed = earlier_values.scrub(data, self._policies.current())
        inspection = self._inspector.inspect(
            scrubbed or data, self._policies.current(), coerce=sender.origin in GATED
        )
        self._durations.append(time.perf_counter() - started)
        outgoing, inspection.repaired = inspection.repaired or scrubbed, None
        if inspection.failures or inspection.minor_failures:
            self._report_failures(inspection)

        incoming = IncomingInstance(sender, inspection, time.time(), data, earlier=earlier)
        if missing := unstorable.missing_uids(inspection, data):
            self._count_failed(incoming, missing)
            return incoming, outgoing
        try:
            if sender.origin is Origin.ORTHANC:
                incoming.earlier = self._earlier_findings(inspection, changed)
            self._reused_uids.examine(incoming, outgoing or data, self._underway)
        except Exception as error:
            incoming.contested = True  # So that the stored callback compares it.
            failures.report(self._metrics, "gate", "A UID was not looked up", error)
        self._underway.add(incoming)
        if inspection.findings and not inspection.acceptable and sender.origin in GATED:
            incoming.refusable = inspection.is_refusable
        if not incoming.refusable and not self._reused_uids.may_need_bytes(
            incoming, bool(outgoing)
        ):
            incoming.data = b""  # It may be huge, and Orthanc is about to make copies of its own.
        return incoming, outgoing

    def refuses(self, incoming: IncomingInstance, *, sender_hears: bool = True) -> bool:
        """Decide, now that the sender is known. A refused object is in quarantine on return.

        If the sender will not hear of a refusal, the quarantine has the only copy. The object
        is then accepted rather than lost when that copy cannot be made.
        """
        if not incoming.refusable:
            return False
        instance_info, sender = incoming.inspection.instance_info, incoming.sender
        effective_policy = self._policies.current().for_object(instance_info, sender.calling_aet)
        refusal_rules = incoming.inspection.refusal_rules(effective_policy)
        if not refusal_rules:
            return False
        if incoming.clash:
            self._reused_uids.rescue(incoming)
            self._underway.discard(incoming)
            return True
        findings = [f.unrepaired() for f in effective_policy.reported(incoming.inspection.findings)]
        result, remark = self._rejections.keep(incoming, refusal_rules, findings)
        what = f"{instance_info.sop_instance_uid or 'an object'} from {sender}"
        if result != "kept" and not sender_hears:
            _log.error("Accepted %s, since its sender would not hear a refusal: %s", what, remark)
            return False
        self._underway.discard(incoming)
        level = logging.WARNING if result == "kept" else logging.ERROR
        _log.log(level, "Refused %s for %s; %s", what, ", ".join(refusal_rules), remark)
        with failures.contained(self._metrics, "gate", "A refusal was not counted"):
            self._metrics.refusals.labels(result).inc()
            self._finding_recorder.refused(instance_info, sender, findings)
        return True

    def stored(self, incoming: IncomingInstance, stored: StoredInstance) -> bool:
        """False if Orthanc has another object under this one's id."""
        instance_info, sender, findings = (
            stored.instance_info,
            stored.sender,
            incoming.inspection.findings,
        )
        try:
            dropped = self._reused_uids.was_dropped(incoming, stored)
        except NotInArchive:  # Forwarded and deleted already.
            dropped = False
        finally:
            self._underway.discard(incoming)
        if incoming.contested:
            self.settle(instance_info.sop_instance_uid)
        if dropped and incoming.clash:
            return False
        # A re-send has its findings on record, unless it was first stored without the plugin.
        if dropped and findings and not self._is_news(stored):
            return True
        if findings:
            findings = (
                self._policies.current()
                .for_object(instance_info, sender.calling_aet)
                .reported(findings)
            )
        findings = [*incoming.earlier, *findings]
        self._finding_recorder.stored(stored.id, instance_info, sender, findings, stored.patient)
        return True

    def abandon(self, incoming: IncomingInstance) -> None:
        """Orthanc has moved on without storing it."""
        if incoming not in self._underway:
            return
        self._reused_uids.settle(incoming)
        try:
            self._underway.remove(incoming)
        except KeyError:  # Another thread was quicker.
            return
        if incoming.rival:
            return
        self._unstored.inc()
        has_uid = bool(incoming.inspection.instance_info.sop_instance_uid)
        if unstorable.is_malformed(incoming.inspection) and (has_uid or is_dicom(incoming.data)):
            self._count_failed(incoming, [])

    def settle(self, sop_instance_uid: str) -> None:
        """Rescue now what Orthanc has dropped under this UID without telling us."""
        for incoming in self._underway.copy():
            if incoming.inspection.instance_info.sop_instance_uid == sop_instance_uid:
                self._reused_uids.settle(incoming)

    def catch_up(self) -> None:
        """The work that no store has to wait for."""
        self._observe_durations()
        now = time.time()
        for incoming in self._underway.copy():
            waited = now - incoming.time
            if waited > _OVERDUE_SECONDS:
                self._reused_uids.settle(incoming)
                doomed = incoming.rival or unstorable.is_malformed(incoming.inspection)
                if doomed or waited > _PATIENCE_SECONDS:
                    self.abandon(incoming)
        self._reused_uids.catch_up()

    def _observe_durations(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._metrics.inspection_seconds.observe(self._durations.popleft())

    def _report_failures(self, inspection: Inspection) -> None:
        uid = inspection.instance_info.sop_instance_uid
        for name, error in inspection.failures.items():
            component, what = ("repair", "The repair") if name == "repair" else ("rule", name)
            consequence = f"{what} failed on {uid}, which is stored as it came"
            failures.report(self._metrics, component, consequence, error)
        for name, error in inspection.minor_failures.items():
            failures.report(self._metrics, "rule", f"{name} failed on {uid}", error)
        # Frames hold bytes.
        inspection.failures, inspection.minor_failures = (
            dict.fromkeys(inspection.failures, Exception()),
            {},
        )

    def _earlier_findings(self, inspection: Inspection, changed: Set[int]) -> list[Finding]:
        """Those of the instance that a modification replaces, which no inspection finds again."""
        if not inspection.instance_info.sop_instance_uid:
            return []
        source = self._archive.find_instance(inspection.instance_info.sop_instance_uid)
        gone = set(map(name_of, changed))
        return [
            dataclasses.replace(
                finding,
                changes=tuple(c for c in finding.changes if _outermost(c.path) not in gone),
            )
            for finding in (self._finding_recorder.findings(source) if source else ())
            if finding.fixed or finding.rule == UID_REUSED.id
        ]

    def _is_news(self, stored: StoredInstance) -> bool:
        return not self._finding_recorder.findings(stored.id) and self._reused_uids.is_the_file(
            stored
        )

    def _count_failed(self, incoming: IncomingInstance, causes: list[Finding]) -> None:
        instance_info, sender = incoming.inspection.instance_info, incoming.sender
        if sender.origin in (Origin.RELEASE, Origin.ORTHANC):
            return
        paths = {cause.path for cause in causes}
        findings = causes + [f for f in incoming.inspection.findings if f.path not in paths]
        findings = (
            self._policies.current()
            .for_object(instance_info, sender.calling_aet)
            .reported(findings)
        )
        self._rejections.count_unstored(incoming, [finding.unrepaired() for finding in findings])
        if findings:
            what = instance_info.sop_instance_uid or "an object"
            _log.warning("Orthanc does not store %s from %s: %s", what, sender, findings[0].rule)


def _outermost(path: str) -> str:
    return path.partition("[")[0]
