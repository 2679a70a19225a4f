"""This module decides whether a fault is new.

A fault is new if the device has just begun to have it. It is not new if the plugin has only just
begun to look for it, because the device or the rule was added recently.
"""

import dataclasses
import enum
from collections.abc import Iterable
from typing import Annotated

from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.rules.rule import Severity
from orthanc_conformance.schema import NumberRange

# A fault is attributed to a software update only if it first occurs within this time after it.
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
    """`NewFaultSettings` holds the `NewFaults` section of the configuration."""

    learning_days: Annotated[float, NumberRange(0, 365)] = 7


class FaultState(enum.StrEnum):
    """A `FaultState` says whether a fault needs an operator. The most urgent state is first."""

    NEW = "New"
    UNREVIEWED = "Unreviewed"  # The device may always have had this fault.
    COUNTED = "Counted"  # The fault is only counted, and nobody is asked to accept it.
    KNOWN = "Known"  # An operator has accepted the fault.


@dataclasses.dataclass
class DeviceHistory:
    """A `DeviceHistory` holds the facts about one device that decide whether a fault is new.

    `since` is when the plugin began to count the device's faults, and `reviewed` is when its
    baseline was accepted. A time is 0 if the event has not happened.
    """

    since: float
    reviewed: float = 0.0
    software: str = ""
    earlier_software: str = ""
    software_changed: float = 0.0

    def note_software(self, software: str, now: float) -> None:
        """Remember the device's Software Versions, and when they changed. Ignore an empty value."""
        if software and self.software and software != self.software:
            self.earlier_software, self.software_changed = self.software, now
        self.software = software or self.software

    def software_before(self, now: float) -> str:
        """Return the Software Versions from before a recent update, or else the current ones."""
        updated = now - self.software_changed < _UPDATE_SECONDS
        return self.earlier_software if updated else self.software


class NewFaultDetector:
    """A `NewFaultDetector` gives a state to each fault that a device has for the first time."""

    def __init__(self, settings: NewFaultSettings, rules: Iterable[str]) -> None:
        self._learning = settings.learning_days * DAY
        self._rules = set(rules)

    def rules_since(self, transaction: Transaction, now: float) -> dict[str, float]:
        """Return the time since which each rule has been in use. Record `now` for added rules."""
        since = {row[0]: row[1] for row in transaction.run("SELECT rule, since FROM watched_rules")}
        added = self._rules.difference(since)
        for rule in added:
            transaction.run("INSERT INTO watched_rules VALUES (:rule, :now)", rule=rule, now=now)
        return since | dict.fromkeys(added, now)

    def state(
        self, rule: str, severity: Severity, history: DeviceHistory, rule_since: float, now: float
    ) -> FaultState:
        """Return the state of a fault that the device has for the first time."""
        # A wrong patient or dose is a problem of one study, and has its own alert.
        if severity is Severity.NOTE or rule == DOSE_MISMATCH.id or rule.startswith("identity-"):
            return FaultState.COUNTED
        learnt = now - self._learning
        device_is_known = history.since < learnt or history.reviewed or history.software_changed
        rule_was_there = rule_since <= max(history.since, history.reviewed, learnt)
        return FaultState.NEW if device_is_known and rule_was_there else FaultState.UNREVIEWED


def read_history(transaction: Transaction, device: str, now: float) -> DeviceHistory:
    """Return the device's stored history, or a history that starts `now` if it has none."""
    rows = transaction.run(_READ, device=device)
    return DeviceHistory(*rows[0]) if rows else DeviceHistory(now)


def save_history(transaction: Transaction, device: str, history: DeviceHistory) -> None:
    """Store the device's history. In an existing row, only the software columns change."""
    transaction.run(_SAVE, device=device, **vars(history))
