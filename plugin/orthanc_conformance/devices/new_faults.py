"""Tells a fault that a device has begun to show from one that we have begun to see."""

import dataclasses
import enum
from collections.abc import Iterable
from typing import Annotated

from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.rules.rule import Severity
from orthanc_conformance.schema import NumberRange

# A fault that first shows later than this after an update is not put down to it.
_UPDATE_SECONDS = 30 * DAY

_READ = """
    SELECT since, reviewed, software, earlier_software, software_changed
    FROM watched_devices WHERE device = :device"""
_SAVE = """
    INSERT INTO watched_devices VALUES (
        :device, :since, :reviewed, :software, :earlier_software, :software_changed)
    ON CONFLICT (device) DO UPDATE SET
        software = excluded.software,
        earlier_software = excluded.earlier_software,
        software_changed = excluded.software_changed"""


@dataclasses.dataclass(frozen=True)
class NewFaultSettings:
    learning_days: Annotated[float, NumberRange(0, 365)] = 7


class FaultState(enum.StrEnum):
    NEW = "New"
    UNREVIEWED = "Unreviewed"  # The device may always have had it.
    COUNTED = "Counted"  # Nobody is asked to review it here.
    KNOWN = "Known"  # An operator has accepted it.


@dataclasses.dataclass
class DeviceHistory:
    """What is known of one device. Times are 0 until they happen."""

    since: float
    reviewed: float = 0.0
    software: str = ""
    earlier_software: str = ""
    software_changed: float = 0.0

    def note_software(self, software: str, now: float) -> None:
        if software and self.software and software != self.software:
            self.earlier_software, self.software_changed = self.software, now
        self.software = software or self.software

    def software_before(self, now: float) -> str:
        updated = now - self.software_changed < _UPDATE_SECONDS
        return self.earlier_software if updated else self.software


class NewFaultDetector:
    def __init__(self, settings: NewFaultSettings, rules: Iterable[str]) -> None:
        self._learning = settings.learning_days * DAY
        self._rules = set(rules)

    def rules_since(self, transaction: Transaction, now: float) -> dict[str, float]:
        since = {row[0]: row[1] for row in transaction.run("SELECT rule, since FROM watched_rules")}
        added = self._rules.difference(since)
        for rule in added:
            transaction.run("INSERT INTO watched_rules VALUES (:rule, :now)", rule=rule, now=now)
        return since | dict.fromkeys(added, now)

    def state(
        self, rule: str, severity: Severity, watch: DeviceHistory, rule_since: float, now: float
    ) -> FaultState:
        """Of a fault that the device shows for the first time."""
        # A wrong patient or dose is one study's trouble, with an alert of its own.
        if severity is Severity.NOTE or rule == DOSE_MISMATCH.id or rule.startswith("identity-"):
            return FaultState.COUNTED
        learnt = now - self._learning
        device_is_known = watch.since < learnt or watch.reviewed or watch.software_changed
        rule_was_there = rule_since <= max(watch.since, watch.reviewed, learnt)
        return FaultState.NEW if device_is_known and rule_was_there else FaultState.UNREVIEWED


def read_watch(transaction: Transaction, device: str, now: float) -> DeviceHistory:
    rows = transaction.run(_READ, device=device)
    return DeviceHistory(*rows[0]) if rows else DeviceHistory(now)


def save_watch(transaction: Transaction, device: str, watch: DeviceHistory) -> None:
    transaction.run(_SAVE, device=device, **vars(watch))
