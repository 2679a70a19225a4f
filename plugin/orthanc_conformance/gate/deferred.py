"""This module finishes the work on a large object after its callbacks, so that no sender waits.

The callbacks run only the rules that give the verdict. They hand the object's bytes to the
`PendingQueue`, with a note of what has become of it. The queue's worker then runs all rules, and
records what the callbacks would have recorded.
"""

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Callable
from typing import Any

from orthanc_conformance import schema
from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.extent import WHILE_SENDERS_WAIT, InspectionOptions
from orthanc_conformance.engine.inspection import Inspection, inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings.orthanc_ids import locate
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate import unstorable
from orthanc_conformance.gate.incoming import IncomingInstance
from orthanc_conformance.gate.pending_work import Outcome, PendingWork
from orthanc_conformance.gate.rejections import RejectionRecorder
from orthanc_conformance.gate.reused_uids import ReusedUidHandler
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.pending import subjects
from orthanc_conformance.pending.folder import ContentWriter, PendingObject
from orthanc_conformance.pending.queue import PendingQueue
from orthanc_conformance.quarantine.comparison import stored_file
from orthanc_conformance.records.connection import RecordsUnavailable

_log = logging.getLogger(__name__)

# An inspection may be what ends Orthanc, for lack of memory. It must not do so at every start.
_MAX_STARTS = 5
# This metadata says that some node has deferred a comparison with the instance. It is read only
# while the shared records cannot tell whether that comparison is over.
_MARK = 4121

_Count = Callable[[], None] | None  # This is the part of the work that must not be repeated.


class DeferredWork:
    """This class queues the work that the verdict on a large object does not need, and does it."""

    def __init__(
        self,
        queue: PendingQueue,
        policies: PolicyProvider,
        rejections: RejectionRecorder,
        reused_uids: ReusedUidHandler,
        finding_recorder: FindingRecorder,
        totals: DeviceTotals,
        archive: Archive,
        metrics: Metrics,
    ) -> None:
        self.queue = queue
        self._policies = policies
        self._rejections = rejections
        self._reused_uids = reused_uids
        self._finding_recorder = finding_recorder
        self._totals = totals
        self._archive = archive
        self._metrics = metrics
        self._writers: dict[IncomingInstance, ContentWriter] = {}
        # The policy that gave each verdict, by the id in the queue. A restart forgets them.
        self._judged_by: dict[str, Policy] = {}
        queue.register(self._work_on)

    def prepare(self, incoming: IncomingInstance) -> None:
        """Begin to write an object that will be queued. Call `cancel` if it is not, after all."""
        self._writers[incoming] = self.queue.start_writing(incoming.data)

    def cancel(self, incoming: IncomingInstance) -> None:
        """Undo `prepare`. This method does nothing for an object that has been queued."""
        if writer := self._writers.pop(incoming, None):
            writer.cancel()

    def compare_later(self, incoming: IncomingInstance, *, had_callback: bool) -> bool:
        """Queue the comparison of a re-sent object. Returns False if the caller must compare."""
        instance = incoming.existing_instance or ""
        work = _describe(incoming, Outcome.UNCOMPARED, instance=instance, had_callback=had_callback)
        if self.queue.is_shared:
            with contextlib.suppress(ArchiveError):  # `CheckRevisions` forbids a second mark.
                self._archive.put(f"/instances/{instance}/metadata/{_MARK}", b"resent")
        return self._put(incoming, work)

    def wait_for_comparisons(self, uid: str, instance: str) -> None:
        """Wait until no pending object may need a commitment hold on the UID of this instance.

        Raises `LoggableError` if one is still pending, or may be.
        """
        try:
            is_done = self.queue.wait(subjects.commitment(uid))
        except RecordsUnavailable:
            try:
                is_done = not self._archive.get_bytes(f"/instances/{instance}/metadata/{_MARK}")
            except NotInArchive:
                is_done = True
        if not is_done:
            raise failures.LoggableError("another object with this UID has yet to be compared")

    def inspect_later(self, incoming: IncomingInstance, outcome: Outcome, **details: Any) -> None:
        """Queue the rest of an inspection, or do it now if the queue cannot keep the object.

        `details` are fields of `PendingWork`.
        """
        work = _describe(incoming, outcome, **details)
        if not self._put(incoming, work):
            self._complete(incoming, work, WHILE_SENDERS_WAIT)
            if count := self._record(incoming, work):
                count()

    def file_of(self, instance: str) -> str:
        """Return a text that changes when the instance gets another file, or has none."""
        try:
            info = self._archive.get(f"/instances/{instance}/attachments/dicom/info")
        except NotInArchive:
            return ""
        return str(info.get("UncompressedMD5") or info["Uuid"])

    def _put(self, incoming: IncomingInstance, work: PendingWork) -> bool:
        with failures.contained(self._metrics, "gate", "A large object is checked at once"):
            changed = self._subjects(incoming, work)
            writer = self._writers.pop(incoming, None) or self.queue.start_writing(incoming.data)
            self._judged_by[writer.id] = incoming.policy
            if self.queue.put(writer, changed, schema.to_json(work)):
                incoming.data = b""
                return True
            del self._judged_by[writer.id]
        self.cancel(incoming)
        return False

    def _subjects(self, incoming: IncomingInstance, work: PendingWork) -> list[str]:
        changed = [subjects.DEVICES]
        if work.outcome in (Outcome.REFUSED, Outcome.UNCOMPARED):
            changed += [subjects.QUARANTINE, subjects.commitment(self._reused_uids.uid(incoming))]
        if work.instance:
            changed.append(subjects.instance(work.instance))
            with contextlib.suppress(NotInArchive):
                ids = locate(self._archive, work.instance, work.instance_info)
                changed.append(subjects.study(ids.study))
        return changed

    def _work_on(self, pending: PendingObject, data: bytes) -> Callable[[], None]:
        work = schema.read(PendingWork, pending.work)
        decided = None if work.decided is None else frozenset(work.decided)
        incoming = IncomingInstance(
            work.sender,
            Inspection(work.instance_info, list(work.findings), decided=decided),
            self._judged_by.get(pending.id) or self._policies.current(),
            pending.received,
            data,
            work.earlier_findings,
        )
        if pending.starts <= _MAX_STARTS:
            self._complete(incoming, work, InspectionOptions(before_rule=self.queue.give_way))
        else:
            uid = work.instance_info.sop_instance_uid
            _log.error("%s is checked only in part, because Orthanc kept ending meanwhile", uid)
        incoming.inspection.decided = None
        return functools.partial(self._count, pending.id, self._record(incoming, work))

    def _count(self, id: str, count: _Count) -> None:
        self._judged_by.pop(id, None)
        if count:
            count()
            with contextlib.suppress(RecordsUnavailable):  # Another worker saves the totals later.
                self._totals.flush()

    def _complete(
        self, incoming: IncomingInstance, work: PendingWork, options: InspectionOptions
    ) -> None:
        uid = work.instance_info.sop_instance_uid
        with failures.contained(self._metrics, "gate", f"{uid} is checked only in part"):
            same_repairs = work.repairs == _repairs(incoming)
            for rule, error in incoming.complete_inspection(options, coerce=same_repairs).items():
                failures.report(self._metrics, "rule", f"{rule} failed on {uid}", error)

    def _record(self, incoming: IncomingInstance, work: PendingWork) -> _Count:
        """Write down the results for an object whose inspection is complete."""
        match work.outcome:
            case Outcome.STORED:
                return self._record_stored(incoming, work)
            case Outcome.REFUSED:
                return self._record_refused(incoming, work)
            case Outcome.UNSTORED:
                if unstorable.is_malformed(incoming.inspection):
                    return functools.partial(self._rejections.count_failed, incoming, [])
                return None
            case Outcome.UNCOMPARED:
                if count := self._reused_uids.hold_if_another_object(incoming, work.instance):
                    return count
        return self._record_resent(incoming, work) if work.had_callback else None

    def _record_stored(self, incoming: IncomingInstance, work: PendingWork) -> _Count:
        recorder, id, policy = self._finding_recorder, work.instance, incoming.policy
        findings = incoming.reported_findings()
        with contextlib.suppress(NotInArchive):  # The instance has been deleted already.
            if findings and work.file == self.file_of(id):
                recorder.attach_late(id, work.instance_info, work.sender, findings, policy)
                if self.file_of(id) not in (work.file, ""):  # It was overwritten at this moment.
                    found = inspect(stored_file(self._archive, id), policy, coerce=False).findings
                    right = incoming.effective_policy.reported(found)
                    recorder.metadata.correct(id, findings, right)
        return functools.partial(
            recorder.count_stored, id, work.instance_info, work.sender, findings, policy
        )

    def _record_resent(self, incoming: IncomingInstance, work: PendingWork) -> _Count:
        """Record a copy of an instance, unless that has its findings. See `Gate.stored`."""
        id, file = work.instance, self.file_of(work.instance)
        try:
            if incoming.inspection.findings and (
                self._finding_recorder.findings(id)
                or stored_file(self._archive, id) != incoming.data
            ):
                return None
        except NotInArchive:
            return None
        return self._record_stored(incoming, dataclasses.replace(work, file=file))

    def _record_refused(self, incoming: IncomingInstance, work: PendingWork) -> _Count:
        result, outcome = work.quarantine
        findings = incoming.unrepaired_findings()
        if result == "kept":
            self._rejections.complete_findings(incoming.data, findings)
        self._reused_uids.hold_if_refused_image(incoming, result, outcome)
        return functools.partial(
            self._finding_recorder.refused, work.instance_info, work.sender, findings
        )


def _describe(incoming: IncomingInstance, outcome: Outcome, **details: Any) -> PendingWork:
    inspection = incoming.inspection
    return PendingWork(
        outcome,
        inspection.instance_info,
        incoming.sender,
        tuple(inspection.findings),
        tuple(incoming.earlier_findings),
        _repairs(incoming),
        None if inspection.decided is None else tuple(sorted(inspection.decided)),
        **details,
    )


def _repairs(incoming: IncomingInstance) -> tuple[str, ...]:
    return tuple(sorted(incoming.policy.for_object(incoming.inspection.instance_info).coerce))
