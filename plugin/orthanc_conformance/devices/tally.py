"""Adds what objects have shown to the totals, by rule and day and by attribute."""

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
    read_watch,
    save_watch,
)
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.rules.rule import Severity

ALL_OBJECTS = ""  # In place of a rule: the row that counts every object of a device.
TOPIC = "totals"

# Private tags have no end. Further faults are counted for their rule, with no attribute.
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
    """Who counted. An object may be in both, so the two are never added up."""

    GATE = "gate"
    AUDIT = "audit"


class Device(NamedTuple):
    calling_aet: str
    modality: str
    manufacturer: str
    model: str
    station: str

    @property
    def id(self) -> str:
        return hashlib.sha256("\0".join(self).encode()).hexdigest()[:16]


class CountedFinding(NamedTuple):
    """A finding, less all that could be the patient's."""

    rule: str
    attribute: str
    severity: Severity
    path: str
    fixed: bool


class TallyKey(NamedTuple):
    """Objects that count alike, as the slices of a series do."""

    device: Device
    day: str
    software: str
    shown: tuple[CountedFinding, ...]  # None at all stands for the count of all objects.


@dataclasses.dataclass
class FaultCounts:
    objects: int = 0
    repaired: int = 0
    refused: int = 0
    instance: str = ""
    path: str = ""

    def add(self, more: "FaultCounts") -> None:
        self.objects += more.objects
        self.repaired += more.repaired
        self.refused += more.refused
        # A refused object has no instance, and its path is not that of the stored example.
        if more.instance or not self.instance:
            self.instance, self.path = more.instance, more.path


def write(
    transaction: Transaction,
    source: CountSource,
    kinds: Mapping[TallyKey, FaultCounts],
    new_fault_detector: NewFaultDetector | None,
) -> None:
    """Add `kinds`, which are in the order of their first arrival, to the totals."""
    now = time.time()
    rules_since = new_fault_detector.rules_since(transaction, now) if new_fault_detector else {}
    by_device = collections.defaultdict(list)
    for kind, counts in kinds.items():
        by_device[kind.device].append((kind, counts))
    for device, its_kinds in by_device.items():
        transaction.run(_ADD_DEVICE, id=device.id, **device._asdict())
        tally = _Tally(transaction, source, device.id, now, new_fault_detector, rules_since)
        for kind, counts in its_kinds:
            tally.add(kind, counts)
        tally.save()


def forget(transaction: Transaction, source: CountSource) -> None:
    for table in "device_totals", "device_sums", "device_faults":
        transaction.run(f"DELETE FROM {table} WHERE source = :source", source=source.value)


class _Tally:
    """Of one device."""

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
        self._whose = {"source": source.value, "device": device}
        self._now = now
        self._new_fault_detector = new_fault_detector
        self._rules_since = rules_since
        self._watch = read_watch(transaction, device, now)
        self._met = {tuple(row) for row in transaction.run(_FAULTS, **self._whose)}
        self._days: dict[tuple[str, str], FaultCounts] = collections.defaultdict(FaultCounts)
        self._faults: dict[tuple[str, str], tuple[dict[str, str], FaultCounts]] = {}

    def add(self, kind: TallyKey, counts: FaultCounts) -> None:
        self._watch.note_software(kind.software, self._now)
        if not kind.shown:
            self._days[ALL_OBJECTS, kind.day].add(counts)
        for first, each in _once_each({s: s.rule for s in kind.shown}, counts):
            self._days[first.rule, kind.day].add(each)
        keys = {shown: self._key(shown) for shown in kind.shown}
        for first, each in _once_each(keys, counts):
            key = keys[first]
            row, total = self._faults.setdefault(
                key, (self._first_sight(first, kind), FaultCounts())
            )
            row["first"], row["last"] = min(row["first"], kind.day), max(row["last"], kind.day)
            total.add(each)

    def save(self) -> None:
        run_many = self._transaction.run_many
        days = [{**self._whose, "rule": r, "day": d, **vars(c)} for (r, d), c in self._days.items()]
        run_many(_ADD_DAY, days)
        run_many(_ADD_SUM, days)
        run_many(
            _ADD_FAULT,
            (
                {**self._whose, "rule": rule, "attribute": attribute, **row, **vars(counts)}
                for (rule, attribute), (row, counts) in self._faults.items()
            ),
        )
        if self._new_fault_detector:
            save_watch(self._transaction, self._whose["device"], self._watch)

    def _key(self, shown: CountedFinding) -> tuple[str, str]:
        key = shown.rule, shown.attribute
        if key not in self._met and len(self._met) >= MAX_FAULTS_OF_A_DEVICE:
            key = shown.rule, ""
        self._met.add(key)
        return key

    def _first_sight(self, shown: CountedFinding, kind: TallyKey) -> dict[str, str]:
        """The columns that count only if the fault has no row yet."""
        state, before, now = FaultState.COUNTED, kind.software, self._now
        if self._new_fault_detector:
            rule_since = self._rules_since.get(shown.rule, now)
            state = self._new_fault_detector.state(
                shown.rule, shown.severity, self._watch, rule_since, now
            )
            before = self._watch.software_before(now)
        return {
            "first": kind.day,
            "last": kind.day,
            "before": before,
            "after": kind.software,
            "state": state.value,
        }


def _once_each(
    keys: Mapping[CountedFinding, object], counts: FaultCounts
) -> Iterator[tuple[CountedFinding, FaultCounts]]:
    """An object counts once for each key, and as repaired only if nothing of that is left."""
    left = {key for shown, key in keys.items() if not shown.fixed}
    for key, first in {key: shown for shown, key in reversed(list(keys.items()))}.items():
        repaired = 0 if key in left else counts.objects
        yield first, dataclasses.replace(counts, repaired=repaired, path=first.path)
