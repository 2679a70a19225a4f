"""Rescues the object that Orthanc drops, with success, because its UID is taken."""

import dataclasses
import logging

from orthanc_conformance.archive import Archive, ArchiveError, reception_date
from orthanc_conformance.engine.instance_info import Origin
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate.incoming import IncomingInstance, StoredInstance
from orthanc_conformance.gate.rejections import RejectionRecorder
from orthanc_conformance.gate.seen_uids import SeenUidCache, UncheckedInstance
from orthanc_conformance.gate.uid_conflicts import ELSEWHERE, find_uid_conflict
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.quarantine.holds import CommitmentHolds
from orthanc_conformance.quarantine.instance_key import InstanceKey
from orthanc_conformance.quarantine.quarantine import fingerprint
from orthanc_conformance.rules.identity.uid import UID_REUSED

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class StoreBehaviour:
    """What this Orthanc does with an object whose place is taken."""

    keeps_files: bool
    overwrites: bool
    drops_early: bool  # With no callback after the received one.
    has_other_nodes: bool


class ReusedUidHandler:
    def __init__(
        self,
        behaviour: StoreBehaviour,
        policies: PolicyProvider,
        archive: Archive,
        rejections: RejectionRecorder,
        holds: CommitmentHolds,
        finding_recorder: FindingRecorder,
        metrics: Metrics,
    ) -> None:
        self._behaviour = behaviour
        self._policies = policies
        self._archive = archive
        self._rejections = rejections
        self._holds = holds
        self._finding_recorder = finding_recorder
        self._seen_uids = SeenUidCache(archive)
        self._counter = metrics.counter(
            "reused_uids",
            "Objects that Orthanc dropped for a reused UID, by whether the quarantine kept a copy.",
            quarantine=("kept", "full", "failed"),
        )

    def examine(
        self, incoming: IncomingInstance, outgoing: bytes, others: set[IncomingInstance]
    ) -> None:
        """Before Orthanc stores `outgoing`. The `others` are on their way too."""
        if not self._behaviour.keeps_files:
            return
        instance_info = incoming.inspection.instance_info
        is_new = not self._behaviour.has_other_nodes and self._seen_uids.admit(instance_info)
        if is_new or not _is_examined(incoming):
            return
        for other in others.copy():
            if other.inspection.instance_info.sop_instance_uid == instance_info.sop_instance_uid:
                incoming.contested = other.contested = True
        place = incoming.place = self._place_of(incoming, outgoing)
        if not (instances_with_uid := self._archive.instances_with_uid(place.uid)):
            underway = {
                other.inspection.instance_info.series_instance_uid for other in others.copy()
            }
            if place.series and instance_info.series_instance_uid not in underway:
                self._seen_uids.renew_if_deleted(instance_info, place.series)
            return
        self._seen_uids.distrust(instance_info, instances_with_uid)
        taken = place.rival(instances_with_uid)
        if taken and not self._behaviour.overwrites:
            self._compare(incoming, taken)
            if self._behaviour.drops_early:
                self.rescue(incoming)
        elif (
            finding := find_uid_conflict(self._archive, taken, incoming.data)
            if taken
            else ELSEWHERE
        ):
            incoming.inspection.add(finding)
        else:  # With `IfChanged`, no callback may follow.
            incoming.rival = taken

    def may_need_bytes(self, incoming: IncomingInstance, is_changed: bool) -> bool:
        """After `examine`. Where a stored callback is sure to come, it brings them back."""
        if incoming.rival:
            return bool(incoming.clash) and not incoming.rescued
        has_uid = bool(incoming.inspection.instance_info.sop_instance_uid)
        return self._behaviour.drops_early or is_changed or not has_uid

    def was_dropped(self, incoming: IncomingInstance, stored: StoredInstance) -> bool:
        """In the stored callback: whether Orthanc has kept an earlier file in place of this."""
        if incoming.sender.origin is Origin.ORTHANC or not self._behaviour.keeps_files:
            return False
        if not incoming.place and stored.instance_info.sop_instance_uid:
            self._seen_uids.check_later(
                UncheckedInstance(stored.id, stored.instance_info, stored.sender)
            )
        if self._behaviour.overwrites:
            return False
        if incoming.rival == stored.id and not incoming.clash:
            return True
        # Another association or node may have stored it since we looked.
        older = stored.reception_date() < reception_date(int(incoming.time))
        if not (older or incoming.rival or incoming.contested or self._behaviour.has_other_nodes):
            return False
        if self.is_the_file(stored):
            return older
        if incoming.rival != stored.id:
            incoming.data = incoming.data or stored.read()
            self._compare(incoming, stored.id)
        self.rescue(incoming)
        return True

    def is_the_file(self, stored: StoredInstance) -> bool:
        try:
            return self._archive.get_bytes(f"/instances/{stored.id}/file") == stored.read()
        except ArchiveError:
            self._archive.get(f"/instances/{stored.id}")  # Raises if more than its file is gone.
            return False

    def settle(self, incoming: IncomingInstance) -> None:
        """For an object that has had no stored callback so far, and may never get one."""
        behaviour = self._behaviour
        may_drop = behaviour.keeps_files and behaviour.drops_early and not behaviour.overwrites
        if not may_drop or incoming.rival or not _is_examined(incoming):
            return
        place = self._place(incoming)
        if taken := place.rival(self._archive.instances_with_uid(place.uid)):
            self._compare(incoming, taken)
            self.rescue(incoming)

    def rescue(self, incoming: IncomingInstance) -> None:
        """Hold back the UID, and then keep the object, if it clashes with its rival."""
        if not (incoming.rival and incoming.clash) or incoming.rescued:
            return
        instance_info, sender = incoming.inspection.instance_info, incoming.sender
        if sender.origin is Origin.RELEASE:
            return  # It is still in quarantine.
        uid = self._place(incoming).uid
        self._holds.add(fingerprint(incoming.data), uid, str(sender), incoming.rival)
        incoming.rescued = True
        effective_policy = self._policies.current().for_object(instance_info, sender.calling_aet)
        findings = [f.unrepaired() for f in effective_policy.reported(incoming.inspection.findings)]
        refusal_rules = sorted(
            {UID_REUSED.id, *incoming.inspection.refusal_rules(effective_policy)}
        )
        result, remark = self._rejections.keep(incoming, refusal_rules, findings)
        self._counter.labels(result).inc()
        _log.error(
            "%s: Orthanc drops an object from %s, for it has another with the UID %s, which is"
            " not committed until an operator has dealt with it; %s",
            *(UID_REUSED.id, sender, uid, remark),
        )
        self._rejections.count_unstored(incoming, findings)

    def catch_up(self) -> None:
        for id, instance_info, sender in self._seen_uids.with_reused_uids():
            effective_policy = self._policies.current().for_object(
                instance_info, sender.calling_aet
            )
            if findings := effective_policy.reported([ELSEWHERE]):
                self._finding_recorder.add(id, instance_info, sender, findings)
        self._holds.save()

    def _place(self, incoming: IncomingInstance) -> InstanceKey:
        incoming.place = incoming.place or self._place_of(incoming, incoming.data)
        return incoming.place

    def _place_of(self, incoming: IncomingInstance, data: bytes) -> InstanceKey:
        if incoming.inspection.is_unchecked:
            return InstanceKey.declared(data)
        return InstanceKey.of(data, self._archive)

    def _compare(self, incoming: IncomingInstance, instance: str) -> None:
        finding = find_uid_conflict(self._archive, instance, incoming.data)
        # A device whose commitment has failed sends it again, also after its release.
        if finding and not self._holds.released_copy(self._place(incoming).uid, incoming.data):
            incoming.clash = finding
            incoming.inspection.add(finding)
        incoming.rival = instance


def _is_examined(incoming: IncomingInstance) -> bool:
    """Not Orthanc's own copies, nor an upload that we cannot parse: it will hardly be stored."""
    origin, uid = incoming.sender.origin, incoming.inspection.instance_info.sop_instance_uid
    return origin is Origin.CSTORE or (bool(uid) and origin is not Origin.ORTHANC)
