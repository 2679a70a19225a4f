"""This module adds counts of objects and findings to the devices' totals in the records.

The totals are kept for each rule and day, for each rule, and for each rule and attribute.
"""

import collections
import dataclasses
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from orthanc_conformance.devices import limit
from orthanc_conformance.devices.device import OTHER_DEVICES, CountSource, Device
from orthanc_conformance.devices.new_faults import (
    FaultState,
    NewFaultDetector,
    read_history,
    save_history,
)
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.rules.rule import Severity

ALL_OBJECTS = ""  # The row that counts every object of a device has this in place of a rule id.
TOPIC = "totals"

# A device can send any number of private tags. Faults beyond this limit are counted for their
# rule, without an attribute.
MAX_FAULTS_OF_A_DEVICE = 1000

_ADD_DEVICE = """
    INSERT INTO devices VALUES (:id, :calling_aet, :modality, :manufacturer, :model, :station)
    ON CONFLICT DO NOTHING"""
_COUNTS = """
    objects = old.objects + excluded.objects,
    repaired = old.repaired + excluded.repaired,
    refused = old.refused + excluded.refused"""
_EXAMPLE = """
    example_instance = COALESCE(NULLIF(excluded.example_instance, ''), old.example_instance),
    example_path = CASE WHEN excluded.example_instance = '' AND old.example_instance <> ''
        THEN old.example_path ELSE excluded.example_path END"""
_SEEN = """
    first_seen = CASE WHEN excluded.first_seen < old.first_seen
        THEN excluded.first_seen ELSE old.first_seen END,
    last_seen = CASE WHEN excluded.last_seen > old.last_seen
        THEN excluded.last_seen ELSE old.last_seen END"""
_ADD_DAY = f"""
    INSERT INTO device_totals AS old VALUES (
        :source, :device, :rule, :day, :objects, :repaired, :refused, :instance, :path)
    ON CONFLICT (source, device, rule, day) DO UPDATE SET {_COUNTS}, {_EXAMPLE}"""
_ADD_SUM = f"""
    INSERT INTO device_sums AS old VALUES (
        :source, :device, :rule, :objects, :repaired, :refused, :day, :day)
    ON CONFLICT (source, device, rule) DO UPDATE SET {_COUNTS}, {_SEEN}"""
_ADD_FAULT = f"""
    INSERT INTO device_faults AS old VALUES (
        :source, :device, :rule, :attribute, :objects, :repaired, :refused,
        :first, :last, :instance, :path, :before, :after, :state, NULL, '', '')
    ON CONFLICT (source, device, rule, attribute) DO UPDATE SET {_COUNTS}, {_EXAMPLE}, {_SEEN}"""
_OF_DEVICE = "WHERE source = :source AND device = :device"
_FAULTS = f"SELECT rule, attribute FROM device_faults {_OF_DEVICE}"
_FAULT_COUNTS = "objects, repaired, refused, example_instance, example_path"
_TAKE_DAYS = f"DELETE FROM device_totals {_OF_DEVICE} RETURNING rule, day, {_FAULT_COUNTS}"
_TAKE_FAULTS = f"""
    DELETE FROM device_faults {_OF_DEVICE}
    RETURNING rule, attribute, first_seen, last_seen, {_FAULT_COUNTS}"""
# The query names both sources, so that the database can use its index.
_DELETE_UNCOUNTED_DEVICES = """
    DELETE FROM devices WHERE NOT EXISTS (
        SELECT 1 FROM device_sums WHERE source IN ('gate', 'audit') AND device = devices.id)"""


class CountedFinding(NamedTuple):
    """A `CountedFinding` is a finding without the parts that could contain patient data."""

    rule: str
    attribute: str
    severity: Severity
    path: str
    fixed: bool


class TallyKey(NamedTuple):
    """A `TallyKey` identifies a group of objects that are counted together, such as CT slices."""

    device: Device
    day: str
    software: str
    findings: tuple[CountedFinding, ...]  # The group without findings counts all objects.


@dataclasses.dataclass
class FaultCounts:
    """`FaultCounts` counts a group of objects, and keeps an example instance and attribute path."""

    objects: int = 0
    repaired: int = 0
    refused: int = 0
    instance: str = ""
    path: str = ""

    def add(self, more: "FaultCounts") -> None:
        """Add the counts of `more`. Take its example too, unless that would lose an instance."""
        self.objects += more.objects
        self.repaired += more.repaired
        self.refused += more.refused
        # A refused object has no instance, and its path is not that of the stored example.
        if more.instance or not self.instance:
            self.instance, self.path = more.instance, more.path


def write(
    transaction: Transaction,
    source: CountSource,
    groups: Mapping[TallyKey, FaultCounts],
    new_fault_detector: NewFaultDetector | None,
) -> None:
    """Add the counts of `groups` to the totals.

    The groups must be in the order in which their first objects arrived. If the list of devices
    becomes too long, the counts of some devices move to the entry `OTHER_DEVICES`.
    """
    now = time.time()
    rules_since = new_fault_detector.rules_since(transaction, now) if new_fault_detector else {}
    by_device = collections.defaultdict(list)
    for group, counts in groups.items():
        by_device[group.device].append((group, counts))
    admitted = limit.admit(transaction, source, [device.id for device in by_device], now)
    for device, its_groups in by_device.items():
        # Nobody can judge the faults of many unrelated devices at once, so they are only counted.
        detector = None if device == OTHER_DEVICES else new_fault_detector
        tally = _Tally(transaction, source, device, now, detector, rules_since)
        for group, counts in its_groups:
            tally.add(group, counts)
        tally.save()
    if displaced := limit.displaced(transaction, source, admitted):
        tally = _Tally(transaction, source, OTHER_DEVICES, now, None, {})
        for id in displaced:
            tally.take_over(id)
        tally.save()
        transaction.run(_DELETE_UNCOUNTED_DEVICES)


def forget(transaction: Transaction, source: CountSource) -> None:
    """Delete all totals that `source` has counted."""
    for table in "device_totals", "device_sums", "device_faults", "provisional_devices":
        transaction.run(f"DELETE FROM {table} WHERE source = :source", source=source.value)
    transaction.run(_DELETE_UNCOUNTED_DEVICES)


class _Tally:
    """A `_Tally` collects the changes to one device's totals, and then saves them."""

    def __init__(
        self,
        transaction: Transaction,
        source: CountSource,
        device: Device,
        now: float,
        new_fault_detector: NewFaultDetector | None,
        rules_since: Mapping[str, float],
    ) -> None:
        self._transaction = transaction
        self._source = source
        self._device = device
        self._device_key = {"source": source.value, "device": device.id}
        self._now = now
        self._new_fault_detector = new_fault_detector
        self._rules_since = rules_since
        self._history = read_history(transaction, device.id, now)
        self._fault_keys = {tuple(row) for row in transaction.run(_FAULTS, **self._device_key)}
        self._days: dict[tuple[str, str], FaultCounts] = collections.defaultdict(FaultCounts)
        self._faults: dict[tuple[str, str], tuple[dict[str, str], FaultCounts]] = {}

    def add(self, group: TallyKey, counts: FaultCounts) -> None:
        self._history.note_software(group.software, self._now)
        if not group.findings:
            self._days[ALL_OBJECTS, group.day].add(counts)
        for first, each in _once_each({s: s.rule for s in group.findings}, counts):
            self._days[first.rule, group.day].add(each)
        keys = {finding: self._key(finding.rule, finding.attribute) for finding in group.findings}
        for first, each in _once_each(keys, counts):
            self._add_fault(keys[first], self._new_row(first, group), each)

    def take_over(self, id: str) -> None:
        """Delete the totals of the device with this id, and add them to this device's totals."""
        run, which = self._transaction.run, {**self._device_key, "device": id}
        for rule, day, *counts in run(_TAKE_DAYS, **which):
            self._days[rule, day].add(FaultCounts(*counts))
        for rule, attribute, first, last, *counts in run(_TAKE_FAULTS, **which):
            row = {"first": first, "last": last, "before": "", "after": ""}
            row["state"] = FaultState.COUNTED.value
            self._add_fault(self._key(rule, attribute), row, FaultCounts(*counts))
        for table in "device_sums", "provisional_devices":
            run(f"DELETE FROM {table} {_OF_DEVICE}", **which)
        if self._source is CountSource.GATE:
            run("DELETE FROM watched_devices WHERE device = :device", device=id)

    def save(self) -> None:
        self._transaction.run(_ADD_DEVICE, id=self._device.id, **self._device._asdict())
        run_many = self._transaction.run_many
        days = [
            {**self._device_key, "rule": r, "day": d, **vars(c)} for (r, d), c in self._days.items()
        ]
        run_many(_ADD_DAY, days)
        run_many(_ADD_SUM, days)
        run_many(
            _ADD_FAULT,
            (
                {**self._device_key, "rule": rule, "attribute": attribute, **row, **vars(counts)}
                for (rule, attribute), (row, counts) in self._faults.items()
            ),
        )
        if self._new_fault_detector:
            save_history(self._transaction, self._device.id, self._history)

    def _add_fault(self, key: tuple[str, str], new: dict[str, str], counts: FaultCounts) -> None:
        row, total = self._faults.setdefault(key, (new, FaultCounts()))
        row["first"], row["last"] = min(row["first"], new["first"]), max(row["last"], new["last"])
        total.add(counts)

    def _key(self, rule: str, attribute: str) -> tuple[str, str]:
        key = rule, attribute
        if key not in self._fault_keys and len(self._fault_keys) >= MAX_FAULTS_OF_A_DEVICE:
            key = rule, ""
        self._fault_keys.add(key)
        return key

    def _new_row(self, finding: CountedFinding, group: TallyKey) -> dict[str, str]:
        """Return the values for a new row of a fault. An existing row takes only the two dates."""
        state, before, now = FaultState.COUNTED, group.software, self._now
        if self._new_fault_detector:
            rule_since = self._rules_since.get(finding.rule, now)
            state = self._new_fault_detector.state(
                finding.rule, finding.severity, self._history, rule_since, now
            )
            before = self._history.software_before(now)
        return {
            "first": group.day,
            "last": group.day,
            "before": before,
            "after": group.software,
            "state": state.value,
        }


def _once_each(
    keys: Mapping[CountedFinding, object], counts: FaultCounts
) -> Iterator[tuple[CountedFinding, FaultCounts]]:
    """Yield the first finding and the counts for each distinct value in `keys`.

    An object counts once for each such value. It counts as repaired only if all findings with that
    value were repaired.
    """
    left = {key for finding, key in keys.items() if not finding.fixed}
    for key, first in {key: finding for finding, key in reversed(list(keys.items()))}.items():
        repaired = 0 if key in left else counts.objects
        yield first, dataclasses.replace(counts, repaired=repaired, path=first.path)
