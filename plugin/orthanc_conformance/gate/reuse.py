"""Rescues the object that Orthanc drops, with success, because its UID is taken."""

import dataclasses
import logging

from orthanc_conformance.archive import Archive, ArchiveError, reception_date
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.provenance import Origin
from orthanc_conformance.gate.arrival import Arrival, StoredInstance
from orthanc_conformance.gate.clashes import ELSEWHERE, clash
from orthanc_conformance.gate.keeper import Keeper
from orthanc_conformance.gate.newcomers import Newcomer, Newcomers
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.quarantine.holds import Holds
from orthanc_conformance.quarantine.place import Place
from orthanc_conformance.quarantine.quarantine import fingerprint
from orthanc_conformance.reports.ledger import Ledger
from orthanc_conformance.rules.identity.uid import UID_REUSED

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Habits:
    """What this Orthanc does with an object whose place is taken."""

    keeps_files: bool
    overwrites: bool
    drops_early: bool  # With no callback after the received one.
    has_other_nodes: bool


class Reuse:
    def __init__(
        self,
        habits: Habits,
        policy: Policy,
        archive: Archive,
        keeper: Keeper,
        holds: Holds,
        ledger: Ledger,
        metrics: Metrics,
    ) -> None:
        self._habits = habits
        self._policy = policy
        self._archive = archive
        self._keeper = keeper
        self._holds = holds
        self._ledger = ledger
        self._newcomers = Newcomers(archive)
        self._counter = metrics.counter(
            "reused_uids",
            "Objects that Orthanc dropped for a reused UID, by whether the quarantine kept a copy.",
            quarantine=("kept", "full", "failed"),
        )

    def examine(self, arrival: Arrival, outgoing: bytes, others: set[Arrival]) -> None:
        """Before Orthanc stores `outgoing`. The `others` are on their way too."""
        if not self._habits.keeps_files:
            return
        provenance = arrival.inspection.provenance
        is_new = not self._habits.has_other_nodes and self._newcomers.admit(provenance)
        if is_new or not _is_examined(arrival):
            return
        for other in others.copy():
            if other.inspection.provenance.sop_instance_uid == provenance.sop_instance_uid:
                arrival.contested = other.contested = True
        place = arrival.place = self._place_of(arrival, outgoing)
        if not (namesakes := self._archive.namesakes(place.uid)):
            underway = {other.inspection.provenance.series_instance_uid for other in others.copy()}
            if place.series and provenance.series_instance_uid not in underway:
                self._newcomers.renew_if_deleted(provenance, place.series)
            return
        self._newcomers.distrust(provenance, namesakes)
        taken = place.rival(namesakes)
        if taken and not self._habits.overwrites:
            self._compare(arrival, taken)
            if self._habits.drops_early:
                self.rescue(arrival)
        elif finding := clash(self._archive, taken, arrival.data) if taken else ELSEWHERE:
            arrival.inspection.add(finding)
        else:  # With `IfChanged`, no callback may follow.
            arrival.rival = taken

    def may_need_bytes(self, arrival: Arrival, is_changed: bool) -> bool:
        """After `examine`. Where a stored callback is sure to come, it brings them back."""
        if arrival.rival:
            return bool(arrival.clash) and not arrival.rescued
        has_uid = bool(arrival.inspection.provenance.sop_instance_uid)
        return self._habits.drops_early or is_changed or not has_uid

    def was_dropped(self, arrival: Arrival, stored: StoredInstance) -> bool:
        """In the stored callback: whether Orthanc has kept an earlier file in place of this."""
        if arrival.sender.origin is Origin.ORTHANC or not self._habits.keeps_files:
            return False
        if not arrival.place and stored.provenance.sop_instance_uid:
            self._newcomers.check_later(Newcomer(stored.id, stored.provenance, stored.sender))
        if self._habits.overwrites:
            return False
        if arrival.rival == stored.id and not arrival.clash:
            return True
        # Another association or node may have stored it since we looked.
        older = stored.reception_date() < reception_date(int(arrival.time))
        if not (older or arrival.rival or arrival.contested or self._habits.has_other_nodes):
            return False
        if self.is_the_file(stored):
            return older
        if arrival.rival != stored.id:
            arrival.data = arrival.data or stored.read()
            self._compare(arrival, stored.id)
        self.rescue(arrival)
        return True

    def is_the_file(self, stored: StoredInstance) -> bool:
        try:
            return self._archive.get_bytes(f"/instances/{stored.id}/file") == stored.read()
        except ArchiveError:
            self._archive.get(f"/instances/{stored.id}")  # Raises if more than its file is gone.
            return False

    def settle(self, arrival: Arrival) -> None:
        """For an object that has had no stored callback so far, and may never get one."""
        habits = self._habits
        may_drop = habits.keeps_files and habits.drops_early and not habits.overwrites
        if not may_drop or arrival.rival or not _is_examined(arrival):
            return
        place = self._place(arrival)
        if taken := place.rival(self._archive.namesakes(place.uid)):
            self._compare(arrival, taken)
            self.rescue(arrival)

    def rescue(self, arrival: Arrival) -> None:
        """Hold back the UID, and then keep the object, if it clashes with its rival."""
        if not (arrival.rival and arrival.clash) or arrival.rescued:
            return
        provenance, sender = arrival.inspection.provenance, arrival.sender
        if sender.origin is Origin.RELEASE:
            return  # It is still in quarantine.
        uid = self._place(arrival).uid
        self._holds.add(fingerprint(arrival.data), uid, str(sender), arrival.rival)
        arrival.rescued = True
        treatment = self._policy.treatment(provenance, sender.calling_aet)
        findings = [f.unrepaired() for f in treatment.reported(arrival.inspection.findings)]
        grounds = sorted({UID_REUSED.id, *arrival.inspection.grounds(treatment)})
        result, remark = self._keeper.keep(arrival, grounds, findings)
        self._counter.labels(result).inc()
        _log.error(
            "%s: Orthanc drops an object from %s, for it has another with the UID %s, which is"
            " not committed until an operator has dealt with it; %s",
            *(UID_REUSED.id, sender, uid, remark),
        )
        self._keeper.count_unstored(arrival, findings)

    def catch_up(self) -> None:
        for id, provenance, sender in self._newcomers.with_namesakes():
            treatment = self._policy.treatment(provenance, sender.calling_aet)
            if findings := treatment.reported([ELSEWHERE]):
                self._ledger.add(id, provenance, sender, findings)
        self._holds.save()

    def _place(self, arrival: Arrival) -> Place:
        arrival.place = arrival.place or self._place_of(arrival, arrival.data)
        return arrival.place

    def _place_of(self, arrival: Arrival, data: bytes) -> Place:
        if arrival.inspection.is_unchecked:
            return Place.declared(data)
        return Place.of(data, self._archive)

    def _compare(self, arrival: Arrival, instance: str) -> None:
        finding = clash(self._archive, instance, arrival.data)
        # A device whose commitment has failed sends it again, also after its release.
        if finding and not self._holds.released_copy(self._place(arrival).uid, arrival.data):
            arrival.clash = finding
            arrival.inspection.add(finding)
        arrival.rival = instance


def _is_examined(arrival: Arrival) -> bool:
    """Not Orthanc's own copies, nor an upload that we cannot parse: it will hardly be stored."""
    origin, uid = arrival.sender.origin, arrival.inspection.provenance.sop_instance_uid
    return origin is Origin.CSTORE or (bool(uid) and origin is not Origin.ORTHANC)
