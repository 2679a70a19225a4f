"""This module adds counts of objects and findings to the devices' totals in the records.

The totals are kept for each rule and day, for each rule, and for each rule and attribute.
"""

import collections
import dataclasses
import enum
import hashlib
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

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
_FAULTS = "SELECT rule, attribute FROM device_faults WHERE source = :source AND device = :device"


class CountSource(enum.StrEnum):
    """A `CountSource` says whether the gate or the audit counted an object.

    Both may have counted the same object, so their counts are never added together.
    """

    GATE = "gate"
    AUDIT = "audit"


class Device(NamedTuple):
    """A `Device` is identified by its calling AE title and by four attributes of its objects."""

    calling_aet: str
    modality: str
    manufacturer: str
    model: str
    station: str

    @property
    def id(self) -> str:
        return hashlib.sha256("\0".join(self).encode()).hexdigest()[:16]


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

    The groups must be in the order in which their first objects arrived.
    """
    now = time.time()
    rules_since = new_fault_detector.rules_since(transaction, now) if new_fault_detector else {}
    by_device = collections.defaultdict(list)
    for group, counts in groups.items():
        by_device[group.device].append((group, counts))
    for device, its_groups in by_device.items():
        transaction.run(_ADD_DEVICE, id=device.id, **device._asdict())
        tally = _Tally(transaction, source, device.id, now, new_fault_detector, rules_since)
        for group, counts in its_groups:
            tally.add(group, counts)
        tally.save()


def forget(transaction: Transaction, source: CountSource) -> None:
    """Delete all totals that `source` has counted."""
    for table in "device_totals", "device_sums", "device_faults":
        transaction.run(f"DELETE FROM {table} WHERE source = :source", source=source.value)


class _Tally:
    """A `_Tally` collects the changes to one device's totals, and then saves them."""

    def __init__(
        self,
        transaction: Transaction,
        source: CountSource,
        device: str,
        now: float,
        new_fault_detector: NewFaultDetector | None,
        rules_since: Mapping[str, float],
    ) -> None:
        self._transaction = transaction
        self._device_key = {"source": source.value, "device": device}
        self._now = now
        self._new_fault_detector = new_fault_detector
        self._rules_since = rules_since
        self._history = read_history(transaction, device, now)
        self._fault_keys = {tuple(row) for row in transaction.run(_FAULTS, **self._device_key)}
        self._days: dict[tuple[str, str], FaultCounts] = collections.defaultdict(FaultCounts)
        self._faults: dict[tuple[str, str], tuple[dict[str, str], FaultCounts]] = {}

    def add(self, group: TallyKey, counts: FaultCounts) -> None:
        self._history.note_software(group.software, self._now)
        if not group.findings:
            self._days[ALL_OBJECTS, group.day].add(counts)
        for first, each in _once_each({s: s.rule for s in group.findings}, counts):
            self._days[first.rule, group.day].add(each)
        keys = {finding: self._key(finding) for finding in group.findings}
        for first, each in _once_each(keys, counts):
            key = keys[first]
            row, total = self._faults.setdefault(key, (self._new_row(first, group), FaultCounts()))
            row["first"], row["last"] = min(row["first"], group.day), max(row["last"], group.day)
            total.add(each)

    def save(self) -> None:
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
            save_history(self._transaction, self._device_key["device"], self._history)

    def _key(self, finding: CountedFinding) -> tuple[str, str]:
        key = finding.rule, finding.attribute
        if key not in self._fault_keys and len(self._fault_keys) >= MAX_FAULTS_OF_A_DEVICE:
            key = finding.rule, ""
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
