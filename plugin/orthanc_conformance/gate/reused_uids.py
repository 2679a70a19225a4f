"""This module keeps the objects that Orthanc drops because their SOP Instance UID is taken.

Orthanc tells the sender "success" for such an object, so it would otherwise be lost.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable

from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive, reception_date
from orthanc_conformance.engine.instance_info import Origin
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate.incoming import IncomingInstance, StoredInstance, UidState
from orthanc_conformance.gate.overwrites import OverwriteGuard
from orthanc_conformance.gate.rejections import RejectionRecorder
from orthanc_conformance.gate.seen_uids import SeenUidCache, UncheckedInstance
from orthanc_conformance.gate.storage_folder import StorageFolder
from orthanc_conformance.gate.uid_conflicts import DELETED, ELSEWHERE, find_uid_conflict
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.quarantine.comparison import LARGE_BYTES, is_another_image, stored_file
from orthanc_conformance.quarantine.holds import CommitmentHolds, HoldCause
from orthanc_conformance.quarantine.instance_key import InstanceKey
from orthanc_conformance.quarantine.quarantine import fingerprint
from orthanc_conformance.rules.identity.uid import UID_REUSED

# If a match takes longer to find, the file is not in memory, and the background does better.
_QUICK_LOOK_SECONDS = 0.15


@dataclasses.dataclass(frozen=True)
class StoreBehaviour:
    """A `StoreBehaviour` says what this Orthanc does with an object whose UID it already has."""

    keeps_files: bool  # The setting StoreDicom.
    overwrites: bool  # The setting OverwriteInstances.
    drops_early: bool  # Orthanc drops the object with no callback after the received callback.
    has_other_nodes: bool


class ReusedUidHandler:
    """This class finds reused SOP Instance UIDs, and keeps the objects that Orthanc drops."""

    def __init__(
        self,
        behaviour: StoreBehaviour,
        policies: PolicyProvider,
        archive: Archive,
        rejections: RejectionRecorder,
        holds: CommitmentHolds,
        finding_recorder: FindingRecorder,
        storage: StorageFolder | None = None,
    ) -> None:
        self._behaviour = behaviour
        self.drops_early = behaviour.drops_early
        self._storage = storage
        self._policies = policies
        self._archive = archive
        self._rejections = rejections
        self._holds = holds
        self._finding_recorder = finding_recorder
        self._seen_uids = SeenUidCache(archive)
        self.overwrites = OverwriteGuard(
            archive, rejections, holds, storage, has_other_nodes=behaviour.has_other_nodes
        )

    def examine(
        self,
        incoming: IncomingInstance,
        outgoing: bytes,
        in_progress: set[IncomingInstance],
        *,
        may_defer: bool,
    ) -> None:
        """Look for stored instances with the object's UID, before Orthanc stores `outgoing`.

        `in_progress` has the other objects that Orthanc is storing at this moment. With
        `may_defer`, a large object may be left in the state UNCOMPARED.
        """
        if not self._behaviour.keeps_files:
            return
        info = incoming.inspection.instance_info
        is_new = not self._behaviour.has_other_nodes and self._seen_uids.admit(info)
        if is_new or not _is_examined(incoming):
            return
        for other in in_progress.copy():
            if other.inspection.instance_info.sop_instance_uid == info.sop_instance_uid:
                incoming.is_concurrent = other.is_concurrent = True
                if self._behaviour.overwrites:
                    incoming.concurrent = [*incoming.concurrent, other]
                    other.concurrent = [*other.concurrent, incoming]
        key = incoming.key = self._read_key(incoming, incoming.inspection.stored_header or outgoing)
        if not (with_uid := self._archive.instances_with_uid(key.uid)):
            series = {o.inspection.instance_info.series_instance_uid for o in in_progress.copy()}
            if key.series and info.series_instance_uid not in series:
                self._seen_uids.renew_if_deleted(info, key.series)
            return
        self._seen_uids.note_reuse(info, with_uid)
        existing = key.matching_instance(with_uid)
        if not existing:
            incoming.inspection.add(ELSEWHERE)
            return
        overwrites, is_large = self._behaviour.overwrites, _is_large(incoming)
        incoming.is_overwriting = overwrites
        may_defer = may_defer and is_large and not overwrites and _comparison_can_wait(incoming)
        # After an early drop, no work of Orthanc's hides the time to write the object to the disk.
        seconds = _QUICK_LOOK_SECONDS if may_defer and not self.drops_early else math.inf
        if is_large and self._storage and self._storage.has_copy_of(incoming, existing, seconds):
            incoming.uid_state, incoming.existing_instance = UidState.RESENT, existing
        elif may_defer:
            incoming.uid_state, incoming.existing_instance = UidState.UNCOMPARED, existing
        elif overwrites:
            self._compare_before_overwrite(incoming, existing)
        else:
            self.compare_now(incoming, existing)

    def compare_now(self, incoming: IncomingInstance, instance: str) -> None:
        """Compare an object with the instance that makes Orthanc drop it."""
        incoming.uid_state = UidState.FREE
        self._compare(incoming, instance)
        if self.drops_early:
            self.hold(incoming)

    def hold_if_another_object(
        self, incoming: IncomingInstance, instance: str
    ) -> Callable[[], None] | None:
        """Make a deferred comparison. If it shows another object, return a function that counts it.

        Unlike `hold`, this method raises if the hold or the copy cannot be saved, because the
        caller still has the object and will try again.
        """
        self._compare(incoming, instance)
        if not incoming.reuses_uid:
            try:
                self._archive.get(f"/instances/{instance}")
                return None
            except NotInArchive:
                incoming.inspection.add(DELETED)
        self._add_hold(incoming, instance)
        self._holds.save()
        result, outcome = self._quarantine(incoming)
        if result == "failed":
            raise LoggableError(outcome)
        return lambda: self._count_dropped(incoming, result, outcome)

    def gets_no_callback(self, incoming: IncomingInstance) -> bool:
        """Say whether Orthanc is expected to drop this object right after the received callback."""
        behaviour = self._behaviour
        return bool(incoming.existing_instance) and self.drops_early and not behaviour.overwrites

    def uid(self, incoming: IncomingInstance) -> str:
        """Return the object's SOP Instance UID as Orthanc reads it."""
        return self._key(incoming).uid

    def is_contested(self, incoming: IncomingInstance) -> bool:
        """Say whether Orthanc may have overwritten this object before its stored callback."""
        behaviour = self._behaviour
        in_doubt = incoming.is_concurrent or incoming.is_overwriting or behaviour.has_other_nodes
        return in_doubt and behaviour.overwrites and behaviour.keeps_files

    def may_need_bytes(self, incoming: IncomingInstance, is_changed: bool) -> bool:
        """Say whether the object's bytes must stay in memory after `examine`.

        They need not stay if a stored callback is sure to come, because it can read them again.
        """
        if incoming.existing_instance:
            return incoming.uid_state is UidState.REUSED
        has_uid = bool(incoming.inspection.instance_info.sop_instance_uid)
        return self._behaviour.drops_early or is_changed or not has_uid

    def was_dropped(self, incoming: IncomingInstance, stored: StoredInstance) -> bool:
        """Say whether Orthanc has kept an earlier file in place of this object.

        The stored callback calls this method. If the earlier file is a different object, this
        object goes to the quarantine.
        """
        if incoming.sender.origin is Origin.ORTHANC or not self._behaviour.keeps_files:
            return False
        if not incoming.key and stored.instance_info.sop_instance_uid:
            unchecked = UncheckedInstance(stored.id, stored.instance_info, stored.sender)
            self._seen_uids.check_later(unchecked)
        if self._behaviour.overwrites:
            return False
        if incoming.existing_instance == stored.id and not incoming.reuses_uid:
            return True
        # Another association or node may have stored the UID since `examine` looked.
        older = stored.reception_date() < reception_date(int(incoming.time))
        in_doubt = incoming.existing_instance or incoming.is_concurrent
        if not (older or in_doubt or self._behaviour.has_other_nodes):
            return False
        if self.is_stored_file(stored):
            return older
        if incoming.existing_instance != stored.id:
            incoming.data = incoming.data or stored.read()
            self._compare(incoming, stored.id)
        self.hold(incoming)
        return True

    def is_stored_file(self, stored: StoredInstance) -> bool:
        """Say whether Orthanc's file has the same bytes as the object of this stored callback."""
        try:
            return self._archive.get_bytes(f"/instances/{stored.id}/file") == stored.read()
        except ArchiveError:
            self._archive.get(f"/instances/{stored.id}")  # This raises if the instance is gone.
            return False

    def hold_if_dropped(self, incoming: IncomingInstance) -> None:
        """Look again at an object that has had no stored callback, and may never get one."""
        behaviour = self._behaviour
        may_drop = behaviour.keeps_files and behaviour.drops_early and not behaviour.overwrites
        if not may_drop or incoming.existing_instance or not _is_examined(incoming):
            return
        key = self._key(incoming)
        if existing := key.matching_instance(self._archive.instances_with_uid(key.uid)):
            self._compare(incoming, existing)
            self.hold(incoming)

    def hold(self, incoming: IncomingInstance) -> None:
        """If the object reuses a UID, put a commitment hold on the UID and quarantine the object.

        The hold comes first, so that the UID is not committed even if no copy can be kept.
        """
        sender, existing = incoming.sender, incoming.existing_instance
        if incoming.uid_state is not UidState.REUSED or not existing:
            return
        if sender.origin is Origin.RELEASE:
            return  # The object is still in quarantine.
        self._add_hold(incoming, existing)
        incoming.complete_inspection()
        self._count_dropped(incoming, *self._quarantine(incoming))

    def _add_hold(self, incoming: IncomingInstance, instance: str) -> None:
        id = fingerprint(incoming.data)
        self._holds.add(id, self.uid(incoming), str(incoming.sender), instance)
        incoming.uid_state = UidState.HELD

    def _quarantine(self, incoming: IncomingInstance) -> tuple[str, str]:
        rules = {UID_REUSED.id, *incoming.inspection.refusal_rules(incoming.effective_policy)}
        return self._rejections.quarantine(incoming, sorted(rules), incoming.unrepaired_findings())

    def _count_dropped(self, incoming: IncomingInstance, result: str, outcome: str) -> None:
        event = f"Orthanc drops an object from {incoming.sender}"
        self._rejections.count_hold(self.uid(incoming), event, result, outcome)
        self._rejections.count_unstored(incoming, incoming.unrepaired_findings())

    def hold_if_refused_image(self, incoming: IncomingInstance, result: str, outcome: str) -> None:
        """Put a commitment hold on a refused object's UID, if Orthanc has another image under it.

        `result` and `outcome` say whether the quarantine has kept the object.
        """
        if not (self._behaviour.keeps_files and (uid := self._key(incoming).uid)):
            return
        data, sender = incoming.data, incoming.sender
        paths = [finding.path for finding in incoming.inspection.findings]
        for instance in self._archive.instances_with_uid(uid):
            with contextlib.suppress(ArchiveError):  # An unreadable file is not committed anyway.
                stored = stored_file(self._archive, instance)
                if is_another_image(self._archive, data, paths, stored):
                    id = fingerprint(data)
                    self._holds.add(id, uid, str(sender), instance, HoldCause.REFUSED)
                    event = f"Orthanc refuses an object from {sender}"
                    self._rejections.count_hold(uid, event, result, outcome)
                    return

    def catch_up(self) -> None:
        """Report new instances whose UID an older series has, and save the commitment holds."""
        for id, info, sender in self._seen_uids.with_reused_uids():
            policy = self._policies.current().for_object(info, sender.calling_aet)
            if findings := policy.reported([ELSEWHERE]):
                self._finding_recorder.add(id, info, sender, findings)
        self._holds.save()

    def _key(self, incoming: IncomingInstance) -> InstanceKey:
        data = incoming.inspection.header or incoming.data
        incoming.key = incoming.key or self._read_key(incoming, data)
        return incoming.key

    def _read_key(self, incoming: IncomingInstance, data: bytes) -> InstanceKey:
        if incoming.inspection.is_unchecked:
            return InstanceKey.declared(data)
        return InstanceKey.of(data, self._archive)

    def _compare_before_overwrite(self, incoming: IncomingInstance, instance: str) -> None:

        if finding := find_uid_conflict(self._archive, instance, incoming.data):
            incoming.inspection.add(finding)
            self.overwrites.examine(incoming, instance)
        else:  # With OverwriteInstances set to IfChanged, no callback may follow.
            incoming.uid_state, incoming.existing_instance = UidState.RESENT, instance

    def _compare(self, incoming: IncomingInstance, instance: str) -> None:
        finding = find_uid_conflict(self._archive, instance, incoming.data)
        # A device whose commitment has failed sends the object again, even after its release.
        if finding and not self._holds.released_copy(self._key(incoming).uid, incoming.data):
            incoming.inspection.add(finding)
            if not incoming.reuses_uid:
                incoming.uid_state = UidState.REUSED
        elif incoming.uid_state is UidState.FREE:
            incoming.uid_state = UidState.RESENT
        incoming.existing_instance = instance


def _is_large(incoming: IncomingInstance) -> bool:
    """Say whether it would take long to compare this object, which must have been parsed."""
    is_large = len(incoming.data) >= LARGE_BYTES or incoming.inspection.decided is not None
    return is_large and not incoming.inspection.is_unchecked


def _comparison_can_wait(incoming: IncomingInstance) -> bool:
    """Say whether the answer to the sender is the same, whatever the comparison shows."""
    inspection = incoming.inspection
    if incoming.sender.origin is Origin.RELEASE or inspection.is_refusable:
        return False
    return not any(each.refusal_rules([ELSEWHERE]) for each in inspection.effective_policies)


def _is_examined(incoming: IncomingInstance) -> bool:
    """Say whether the UID of this object is worth looking up.

    Orthanc's own copies are not, nor is an upload that cannot be parsed, which Orthanc will
    hardly store.
    """
    origin, uid = incoming.sender.origin, incoming.inspection.instance_info.sop_instance_uid
    return origin is Origin.CSTORE or (bool(uid) and origin is not Origin.ORTHANC)
