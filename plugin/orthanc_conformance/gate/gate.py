"""This module takes an incoming object through the steps of the gate.

The steps follow Orthanc's callbacks: `receive`, then `refuses` and `accept`, then `stored`. If
Orthanc never calls the stored callback, `abandon` is the last step. For a large object, these steps
leave a part of the work to `deferred.py`.
"""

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
from orthanc_conformance.engine.extent import WHILE_SENDERS_WAIT, Extent, InspectionOptions
from orthanc_conformance.engine.inspection import Inspection, inspect
from orthanc_conformance.engine.inspector import CachingInspector
from orthanc_conformance.engine.instance_info import GATED, Origin, Sender
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings.metadata import document
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate import unstorable
from orthanc_conformance.gate.deferred import DeferredWork
from orthanc_conformance.gate.incoming import IncomingInstance, StoredInstance, StoreState, UidState
from orthanc_conformance.gate.pending_work import Outcome
from orthanc_conformance.gate.rejections import RejectionRecorder
from orthanc_conformance.gate.reused_uids import ReusedUidHandler
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED

_log = logging.getLogger(__name__)

# Orthanc does not tell a plugin when it drops or fails an object. If no stored callback has come
# after the first time, the gate looks whether the UID is taken. After the second, it gives up.
_OVERDUE_SECONDS = 1
_ABANDON_SECONDS = 60


class Gate:
    """The gate inspects each incoming object, decides whether to refuse it, and records that."""

    def __init__(
        self,
        policies: PolicyProvider,
        rejections: RejectionRecorder,
        reused_uids: ReusedUidHandler,
        finding_recorder: FindingRecorder,
        archive: Archive,
        metrics: Metrics,
        deferred: DeferredWork,
        options: InspectionOptions = WHILE_SENDERS_WAIT,
    ) -> None:
        self._deferred = deferred
        self._at_once = options
        self._verdict_first = dataclasses.replace(options, extent=Extent.VERDICT)
        self._policies = policies
        self._inspector = CachingInspector()
        self._rejections = rejections
        self._reused_uids = reused_uids
        self._overwrites = reused_uids.overwrites
        self._finding_recorder = finding_recorder
        self._archive = archive
        self._metrics = metrics
        self._in_progress: set[IncomingInstance] = set()  # The objects in the state RECEIVED.
        # The histogram is too slow for the store path, so inspection times wait here.
        self._durations: collections.deque[float] = collections.deque()
        metrics.before_exposition.append(self._observe_durations)
        self._unstored = metrics.counter(
            "unstored_objects",
            "Objects that the plugin accepted, and that Orthanc or a filter did not store.",
        )

    def receive(
        self,
        data: bytes,
        sender: Sender,
        earlier_findings: Sequence[Finding] = (),
        *,
        may_be_copy: bool = False,
    ) -> tuple[IncomingInstance, bytes | None]:
        """Inspect an object in the received callback.

        Returns the state that the later steps need, and the bytes that Orthanc should store in
        place of `data`, or None if the object is unchanged. `may_be_copy` says whether Orthanc may
        have made the object by changing an instance.
        """
        policy, scrubbed, may_defer = self._policies.current(), None, self._deferred.queue.has_room
        changed: Set[int] = frozenset()
        if may_be_copy:
            with contextlib.suppress(UnreadableObject, LimitExceeded):
                scrubbed, changed = earlier_values.scrub(data, policy)
                data = scrubbed or data
        is_gated = sender.origin in GATED
        options = self._verdict_first if may_defer else self._at_once
        inspection = self._inspector.inspect(data, policy, coerce=is_gated, options=options)
        outgoing, inspection.repaired = inspection.repaired or scrubbed, None
        if inspection.failures or inspection.minor_failures:
            self._report_failures(inspection)

        incoming = IncomingInstance(sender, inspection, policy, time.time(), data, earlier_findings)
        if missing := unstorable.missing_uids(inspection, data):
            incoming.move_to(StoreState.ABANDONED)
            incoming.complete_inspection()
            self._rejections.count_failed(incoming, missing)
            return incoming, outgoing
        try:
            if sender.origin is Origin.ORTHANC:
                incoming.earlier_findings = self._findings_of_source(inspection, changed)
            self._reused_uids.examine(
                incoming, outgoing or data, self._in_progress, may_defer=may_defer
            )
            if incoming.uid_state is UidState.UNCOMPARED and self._reused_uids.drops_early:
                self._compare_later(incoming, had_callback=False)
        except Exception as error:
            incoming.is_concurrent = True  # This makes the stored callback compare the object.
            failures.report(self._metrics, "gate", "A UID was not looked up", error)
        self._in_progress.add(incoming)
        if inspection.findings and not inspection.acceptable and is_gated:
            incoming.refusable = inspection.is_refusable
        is_needed = incoming.refusable or self._will_defer(incoming)
        if not (is_needed or self._reused_uids.may_need_bytes(incoming, bool(outgoing))):
            incoming.data = b""  # It may be huge, and Orthanc is about to make copies of its own.
        return incoming, outgoing

    def refuses(self, incoming: IncomingInstance, *, sender_hears: bool = True) -> bool:
        """Decide whether to refuse an object, now that its sender is known.

        A refused object is in quarantine when this method returns, if the quarantine can take it.
        If the sender will not be told of a refusal (`sender_hears` is false), the quarantine has
        the only copy. The object is therefore accepted when that copy cannot be made.
        """
        if not incoming.refusable:
            return False
        refusal_rules = incoming.inspection.refusal_rules(incoming.effective_policy)
        if not refusal_rules:
            return False
        if incoming.reuses_uid:
            self._reused_uids.hold(incoming)
            self._finish(incoming, StoreState.REFUSED)
            return True
        info, sender = incoming.inspection.instance_info, incoming.sender
        findings = incoming.unrepaired_findings()
        result, outcome = self._rejections.quarantine(incoming, refusal_rules, findings)
        what = f"{info.sop_instance_uid or 'an object'} from {sender}"
        if result != "kept" and not sender_hears:
            _log.error("Accepted %s, since its sender would not hear a refusal: %s", what, outcome)
            return False
        self._finish(incoming, StoreState.REFUSED)
        level = logging.WARNING if result == "kept" else logging.ERROR
        _log.log(level, "Refused %s for %s; %s", what, ", ".join(refusal_rules), outcome)
        with failures.contained(self._metrics, "gate", "A refusal was not counted"):
            self._metrics.refusals.labels(result).inc()
            if incoming.is_unfinished:
                self._deferred.inspect_later(
                    incoming, Outcome.REFUSED, quarantine=(result, outcome)
                )
                return True
            self._finding_recorder.refused(info, sender, findings)
        with failures.contained(self._metrics, "gate", "A refused UID was not looked up"):
            self._reused_uids.hold_if_refused_image(incoming, result, outcome)
        return True

    def accept(self, incoming: IncomingInstance) -> None:
        """Take note that an object was not refused. This is the last step before Orthanc stores it.

        If the object overwrites another image, that image is in quarantine when this method
        returns, if the quarantine can take it.
        """
        if incoming.image_to_keep:
            with failures.contained(self._metrics, "gate", "An overwritten image was not kept"):
                self._overwrites.before_store(incoming)
        if self._will_defer(incoming):
            with failures.contained(self._metrics, "gate", "A large object was not kept in time"):
                self._deferred.prepare(incoming)

    def stored(self, incoming: IncomingInstance, stored: StoredInstance) -> bool:
        """Record an object's findings in the stored callback.

        Returns False if the instance that Orthanc has under this id is, or may be, a different
        object.
        """
        if not incoming.is_unfinished:
            return self._stored(incoming, stored)
        try:
            incoming.data = incoming.data or stored.read()
            if incoming.uid_state is UidState.UNCOMPARED:
                if incoming.existing_instance != stored.id:
                    self._reused_uids.compare_now(incoming, incoming.existing_instance or "")
                elif self._compare_later(incoming, had_callback=True):
                    self._finish(incoming, StoreState.DROPPED)
                    return False
            return self._stored(incoming, stored)
        finally:
            self._deferred.cancel(incoming)

    def note_time(self, incoming: IncomingInstance, seconds: float) -> None:
        """Add the time of one callback. The sum goes to the metric after the object's last step."""
        if (earlier := incoming.held_seconds) is None:
            return
        if incoming.state is StoreState.RECEIVED:
            incoming.held_seconds = earlier + seconds
        else:
            incoming.held_seconds = None
            self._durations.append(earlier + seconds)

    def _stored(self, incoming: IncomingInstance, stored: StoredInstance) -> bool:
        info, findings, dropped = stored.instance_info, incoming.inspection.findings, False
        try:
            dropped = self._reused_uids.was_dropped(incoming, stored)
        except NotInArchive:
            pass  # A script has forwarded and deleted the instance already.
        finally:
            self._finish(incoming, StoreState.DROPPED if dropped else StoreState.STORED)
        if incoming.is_concurrent:
            self.hold_if_dropped(info.sop_instance_uid)
        if dropped and incoming.reuses_uid:
            return False
        if incoming.inspection.decided is not None:
            return self._record_later(incoming, stored, dropped)
        # A re-sent object has its findings already, unless it was first stored without the plugin.
        if dropped and findings and not self._lacks_its_findings(stored):
            return True
        findings = incoming.reported_findings()
        if self._reused_uids.is_contested(incoming):
            return self._record_contested(incoming, stored, findings)
        self._finding_recorder.stored(
            stored.id, info, stored.sender, findings, stored.patient, incoming.policy
        )
        return True

    def abandon(self, incoming: IncomingInstance) -> None:
        """Finish with an object for which Orthanc will not call the stored callback."""
        if incoming not in self._in_progress:
            return
        self._reused_uids.hold_if_dropped(incoming)
        self._overwrites.after_store(incoming)
        try:
            self._in_progress.remove(incoming)
        except KeyError:  # Another thread was quicker.
            return
        incoming.move_to(StoreState.DROPPED if incoming.existing_instance else StoreState.ABANDONED)
        self.note_time(incoming, 0)
        if incoming.existing_instance:
            self._deferred.cancel(incoming)
            return
        self._unstored.inc()
        if incoming.is_unfinished:
            self._deferred.inspect_later(incoming, Outcome.UNSTORED)
            return
        has_uid = bool(incoming.inspection.instance_info.sop_instance_uid)
        if unstorable.is_malformed(incoming.inspection) and (has_uid or is_dicom(incoming.data)):
            self._rejections.count_failed(incoming, [])

    def hold_if_dropped(self, sop_instance_uid: str) -> None:
        """Quarantine now any object with this UID that Orthanc has dropped without a callback."""
        for incoming in self._in_progress.copy():
            if incoming.inspection.instance_info.sop_instance_uid == sop_instance_uid:
                self._reused_uids.hold_if_dropped(incoming)

    def catch_up(self) -> None:
        """Do the work that no store has to wait for, such as following up overdue objects."""
        self._observe_durations()
        now = time.time()
        for incoming in self._in_progress.copy():
            waited = now - incoming.time
            if waited > _OVERDUE_SECONDS:
                self._reused_uids.hold_if_dropped(incoming)
                if (
                    (incoming.existing_instance and self._reused_uids.drops_early)
                    or (not incoming.is_unfinished and unstorable.is_malformed(incoming.inspection))
                    or waited > _ABANDON_SECONDS
                ):
                    self.abandon(incoming)
        self._reused_uids.catch_up()

    def _will_defer(self, incoming: IncomingInstance) -> bool:
        return incoming.is_unfinished and not self._reused_uids.gets_no_callback(incoming)

    def _compare_later(self, incoming: IncomingInstance, *, had_callback: bool) -> bool:
        """Queue the comparison of an UNCOMPARED object. Returns False if it was made at once."""
        if self._deferred.compare_later(incoming, had_callback=had_callback):
            incoming.uid_state = UidState.RESENT  # The callbacks have nothing left to keep.
            return True
        self._reused_uids.compare_now(incoming, incoming.existing_instance or "")
        return False

    def _record_later(
        self, incoming: IncomingInstance, stored: StoredInstance, dropped: bool
    ) -> bool:
        """Queue the rest of a large object's inspection. Returns whether the object is stored."""
        id, metadata = stored.id, self._finding_recorder.metadata
        if dropped:
            self._deferred.inspect_later(incoming, Outcome.RESENT, instance=id)
            return True
        file, is_stored = self._deferred.file_of(id), True
        with contextlib.suppress(NotInArchive):  # The object is counted all the same.
            if self._reused_uids.is_contested(incoming):
                if is_stored := self._overwrites.file_of_other_version(incoming, stored) is None:
                    metadata.clear(id)
                incoming.concurrent = ()
                self._overwrites.after_store(incoming)
            # Orthanc may make a copy of the instance before the rest of the inspection is done.
            inherited = list(filter(_is_inherited, incoming.reported_findings()))
            if is_stored and inherited:
                metadata.write(id, document(inherited))
        self._deferred.inspect_later(
            incoming, Outcome.STORED, instance=id, file=file if is_stored else None
        )
        return is_stored

    def _record_contested(
        self, incoming: IncomingInstance, stored: StoredInstance, findings: list[Finding]
    ) -> bool:
        """Record an object whose versions may overwrite each other. Returns whether it is stored.

        The stored callbacks of the versions can come in any order, so each one looks at the file.
        """
        recorder, overwrites = self._finding_recorder, self._overwrites
        id, info, policy = stored.id, stored.instance_info, incoming.policy
        is_stored = overwrites.file_of_other_version(incoming, stored) is None
        recorder.stored(id, info, stored.sender, findings, stored.patient, policy, attach=is_stored)
        has_written = is_stored and (bool(findings) or recorder.metadata.clear(id))
        # The callbacks of two nodes do not wait for each other, so the write may have come late.
        may_be_late = has_written and overwrites.has_other_nodes
        if may_be_late and (other := overwrites.file_of_other_version(incoming, stored)):
            found = inspect(other, policy, coerce=False).findings
            recorder.metadata.correct(id, findings, incoming.effective_policy.reported(found))
            is_stored = False
        incoming.concurrent = ()  # They refer to this object too, and a cycle would keep the bytes.
        overwrites.after_store(incoming)
        return is_stored

    def _finish(self, incoming: IncomingInstance, state: StoreState) -> None:
        self._in_progress.discard(incoming)
        incoming.move_to(state)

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
        # The exceptions are dropped, because their tracebacks keep the object's bytes in memory.
        inspection.failures = dict.fromkeys(inspection.failures, Exception())
        inspection.minor_failures = {}

    def _findings_of_source(self, inspection: Inspection, changed: Set[int]) -> list[Finding]:
        """Return the findings that a modified instance inherits from the instance it replaces.

        These are repairs and reused UIDs, which an inspection of the new bytes cannot find again.
        The earlier values of the `changed` attributes are left out.
        """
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
            if _is_inherited(finding)
        ]

    def _lacks_its_findings(self, stored: StoredInstance) -> bool:
        has_findings = self._finding_recorder.findings(stored.id)
        return not has_findings and self._reused_uids.is_stored_file(stored)


def _is_inherited(finding: Finding) -> bool:
    return finding.fixed or finding.rule == UID_REUSED.id


def _outermost(path: str) -> str:
    return path.partition("[")[0]
