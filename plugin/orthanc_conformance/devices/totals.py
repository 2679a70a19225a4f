"""This module counts the objects that each device sends, and their faults.

The counts are collected in memory and written to the records in the background, so that storing an
object never waits for the records.
"""

import operator
import threading
import time
from collections.abc import Hashable, Sequence

from orthanc_conformance.devices import limit, tally
from orthanc_conformance.devices.device import OTHER_DEVICES, CountSource, Device
from orthanc_conformance.devices.new_faults import NewFaultDetector
from orthanc_conformance.devices.tally import TOPIC, CountedFinding, FaultCounts, TallyKey
from orthanc_conformance.engine.instance_info import InstanceInfo, Sender
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.rules.finding import Finding

__all__ = ["TOPIC", "CountSource", "DeviceTotals"]

# This limits memory while the database is down. Further groups of objects are not counted.
_MAX_PENDING_LINES = 100_000
_DEVICE = operator.attrgetter("modality", "manufacturer", "manufacturer_model_name", "station_name")


class DeviceTotals:
    """`DeviceTotals` collects counts in memory until they are written. Any thread may use it."""

    def __init__(
        self,
        database: Database,
        source: CountSource = CountSource.GATE,
        new_fault_detector: NewFaultDetector | None = None,
    ) -> None:
        self._database = database
        self._source = source
        self._new_fault_detector = new_fault_detector
        self._pending: dict[TallyKey, FaultCounts] = {}
        self._lines = 0
        self._pending_devices: set[Device] = set()
        self._saved_ids: set[str] = set()  # These devices were in the records at the latest look.
        # For each device and day, this has the findings of the latest object and the pending counts
        # that the object was added to. It is emptied together with `_pending`.
        self._latest: dict[Hashable, tuple[Sequence[Finding], FaultCounts, FaultCounts | None]] = {}
        self._lock = threading.Lock()
        self._flushing = threading.Lock()

    def count_stored(
        self,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        instance_id: str,
    ) -> None:
        """Count a stored object and its findings, as `count_object` and `count_findings` would.

        This method is faster if the object has the same findings as the device's previous object.
        """
        device = sender.calling_aet, _DEVICE(instance_info), instance_info.software_versions
        key = device, time.time() // DAY
        with self._lock:
            if (latest := self._latest.get(key)) and latest[0] == findings:
                _, objects, faulty = latest
                objects.objects += 1
                if faulty:
                    faulty.objects, faulty.instance = faulty.objects + 1, instance_id
                return
            group = _group(instance_info, sender, "", ())
            counts = self._add(group, FaultCounts(1))
            faulty = None
            if findings:
                faulty = self._add(
                    group._replace(findings=_counted(findings)), FaultCounts(1, 0, 0, instance_id)
                )
            if counts and group.device in self._pending_devices:
                self._latest[key] = findings, counts, faulty

    def count_object(
        self, instance_info: InstanceInfo, sender: Sender, *, refused: bool = False, day: str = ""
    ) -> None:
        """Count one object of a device. `day` is YYYY-MM-DD in UTC, and the default is today."""
        with self._lock:
            self._add(_group(instance_info, sender, day, ()), FaultCounts(1, 0, int(refused)))

    def count_findings(
        self,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        instance_id: str,
        *,
        refused: bool = False,
        day: str = "",
    ) -> None:
        """Count the findings of one object or request, without counting the object itself."""
        if findings:
            group = _group(instance_info, sender, day, _counted(findings))
            with self._lock:
                self._add(group, FaultCounts(1, 0, int(refused), instance_id))

    def flush(self) -> None:
        """Write the collected counts to the records. If that raises, keep them for later."""
        with self._flushing:
            if not (pending := self._take()):
                return
            try:
                with self._database.write(TOPIC) as transaction:
                    self._write(transaction, pending)
            except Exception:
                # The earlier counts go back first, since the order shows which software is newer.
                later = self._take()
                with self._lock:
                    for group, counts in [*pending.items(), *later.items()]:
                        self._add(group, counts)
                raise

    def move_into(self, transaction: Transaction) -> None:
        """Write the collected counts in the caller's transaction, which must be under `TOPIC`.

        The counts are removed from memory, even if the transaction later fails.
        """
        self._write(transaction, self._take())

    def _write(self, transaction: Transaction, pending: dict[TallyKey, FaultCounts]) -> None:
        tally.write(transaction, self._source, pending, self._new_fault_detector)
        if any(group.device.id not in self._saved_ids for group in pending):
            self._saved_ids = {id for (id,) in transaction.run("SELECT id FROM devices")}

    def _take(self) -> dict[TallyKey, FaultCounts]:
        with self._lock:
            pending, self._pending, self._latest, self._lines = self._pending, {}, {}, 0
            self._pending_devices = set()
        return pending

    def _add(self, group: TallyKey, more: FaultCounts) -> FaultCounts | None:
        """Add `more` to a group's pending counts and return them, or None if there is no room.

        The caller must hold the lock.
        """
        if not self._has_room_for(group.device):
            group = group._replace(device=OTHER_DEVICES, software="")
        if counts := self._pending.get(group):
            counts.add(more)
        elif self._lines < _MAX_PENDING_LINES:
            counts = self._pending[group] = more
            self._lines += 1 + len(group.findings)
            self._pending_devices.add(group.device)
        return counts

    def _has_room_for(self, device: Device) -> bool:
        """Say whether the device can be counted under its own name until the next write.

        A flood of names must leave room for the devices that the records already have.
        """
        is_crowded = (
            len(self._pending_devices) >= limit.MAX_DEVICES or self._lines > _MAX_PENDING_LINES // 2
        )
        return not is_crowded or device in self._pending_devices or device.id in self._saved_ids


def _counted(findings: Sequence[Finding]) -> tuple[CountedFinding, ...]:
    return tuple(
        [CountedFinding(f.rule, f.attribute, f.severity, f.path, f.fixed) for f in findings]
    )


def _group(
    instance_info: InstanceInfo, sender: Sender, day: str, findings: tuple[CountedFinding, ...]
) -> TallyKey:
    device = Device(sender.calling_aet, *_DEVICE(instance_info))
    day = day or time.strftime("%Y-%m-%d", time.gmtime(time.time()))
    return TallyKey(device, day, instance_info.software_versions, findings)
