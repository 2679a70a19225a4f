"""This module reads from the totals which device breaks which rule.

The totals contain no patient data, and so the reports contain none.
"""

import collections
import dataclasses
import datetime
from collections.abc import Iterable, Sequence

from orthanc_conformance.devices.acceptance import FaultFilter, faults_version, open_faults
from orthanc_conformance.devices.device import OTHER_DEVICES, CountSource
from orthanc_conformance.devices.faults import COLUMNS, DeviceFault, read_fault, urgency
from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.devices.tally import ALL_OBJECTS
from orthanc_conformance.records.connection import Row, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.rule import Rule, Severity

_RECENT_DAYS = 30
_MAX_EXAMPLES = 5
_FAULTS_OF_A_LISTED_RULE = 5

_SUMS = """
    SELECT device, rule, objects, repaired, refused, first_seen, last_seen
    FROM device_sums WHERE source = :source {}"""
# The query names the rules, so that the database can use its index to find the recent days.
_DAYS = """
    SELECT rule, day, objects, example_instance, example_path FROM device_totals
    WHERE source = :source AND device = :id AND day >= :since
        AND rule IN (SELECT rule FROM device_sums WHERE source = :source AND device = :id)
    ORDER BY rule, day"""
_FAULTS = f"SELECT rule, {COLUMNS} FROM device_faults WHERE source = :source AND device = :id"
_DEVICES = """
    SELECT id, calling_aet, modality, manufacturer, model, station, COALESCE(software, '')
    FROM devices LEFT JOIN watched_devices ON device = id"""
_RANKS = {severity: rank for rank, severity in enumerate(Severity)}


@dataclasses.dataclass(frozen=True)
class DayCount:
    """A `DayCount` is the number of objects on one day."""

    day: str
    objects: int


@dataclasses.dataclass(frozen=True)
class FaultExample:
    """A `FaultExample` points to an object that broke a rule on one day."""

    day: str
    path: str
    instance: str | None  # A refused object and a request have no instance.


@dataclasses.dataclass
class BrokenRule:
    """A `BrokenRule` describes one rule that a device breaks, with its counts and its faults."""

    rule: str
    severity: Severity
    summary: str
    explanation: str
    reference: str
    repair: str
    objects: int
    repaired: int
    refused: int
    first_seen: str
    last_seen: str
    trend: list[DayCount] = dataclasses.field(default_factory=list)
    examples: list[FaultExample] = dataclasses.field(default_factory=list)
    faults: list[DeviceFault] = dataclasses.field(default_factory=list)
    total_faults: int = 0


@dataclasses.dataclass
class DeviceReport:
    """A `DeviceReport` describes one device, with the rules that the device breaks."""

    id: str
    calling_aet: str
    modality: str
    manufacturer: str
    manufacturer_model_name: str
    station_name: str
    software_versions: str
    combined: bool = False  # This report adds up the devices that the list has no place for.
    first_seen: str = ""
    last_seen: str = ""
    objects: int = 0
    refused: int = 0
    new_faults: int = 0
    unreviewed_faults: int = 0
    version: str = ""  # This is the version of the device's faults. An audit's report has none.
    trend: list[DayCount] = dataclasses.field(default_factory=list)
    rules: list[BrokenRule] = dataclasses.field(default_factory=list)


class DeviceReportReader:
    """A `DeviceReportReader` builds device reports from the records."""

    def __init__(self, database: Database, catalogue: RuleCatalogue) -> None:
        self._database = database
        self._catalogue = catalogue

    def all(self, source: CountSource) -> list[DeviceReport]:
        """Return a report for each device, the most urgent first.

        These reports have only the sums. Call `add_recent` for the reports that will be shown.
        """
        with self._database.read() as transaction:
            devices = transaction.run(_DEVICES)
            sums = transaction.run(_SUMS.format(""), source=source.value)
            return sorted(self._reports(transaction, source, devices, sums), key=_worst_first)

    def add_recent(self, source: CountSource, reports: Sequence[DeviceReport]) -> None:
        """Add the recent days' trends and examples, and each rule's most urgent faults, to
        `reports`.
        """
        today = datetime.datetime.now(datetime.UTC).date()
        since = (today - datetime.timedelta(_RECENT_DAYS - 1)).isoformat()
        with self._database.read() as transaction:
            for report in reports:
                _add_details(transaction, source, report, since, _FAULTS_OF_A_LISTED_RULE)

    def one(self, source: CountSource, id: str) -> DeviceReport | None:
        """Return one device's complete report, or None if `source` has counted nothing for it."""
        with self._database.read() as transaction:
            devices = transaction.run(f"{_DEVICES} WHERE id = :id", id=id)
            sums = transaction.run(_SUMS.format("AND device = :id"), source=source.value, id=id)
            for report in self._reports(transaction, source, devices, sums):
                _add_details(transaction, source, report, "", None)
                return report
        return None

    def _reports(
        self, transaction: Transaction, source: CountSource, devices: list[Row], sums: list[Row]
    ) -> list[DeviceReport]:
        reports = {row[0]: DeviceReport(*row) for row in devices}
        if others := reports.get(OTHER_DEVICES.id):
            others.combined = True
        texts = {id: self._rule_texts(id) for id in {row[1] for row in sums} - {ALL_OBJECTS}}
        for device, rule, *counts in sums:
            objects, _, refused, first, last = counts
            report = reports[device]
            report.first_seen = min(report.first_seen or first, first)
            report.last_seen = max(report.last_seen, last)
            if rule == ALL_OBJECTS:
                report.objects, report.refused = objects, refused
            else:
                report.rules.append(BrokenRule(*texts[rule], *counts))
        if source is CountSource.GATE:
            new, unreviewed = (
                open_faults(transaction, s) for s in (FaultState.NEW, FaultState.UNREVIEWED)
            )
            for id, report in reports.items():
                report.new_faults, report.unreviewed_faults = new.get(id, 0), unreviewed.get(id, 0)
        return [report for report in reports.values() if report.last_seen]

    def _rule_texts(self, id: str) -> tuple[str, Severity, str, str, str, str]:
        rule = self._catalogue.get(id) or Rule(id, Severity.NOTE, "This rule was removed.", "")
        explanation, repair = (" ".join(text.split()) for text in (rule.explanation, rule.repair))
        return id, rule.severity, rule.summary, explanation, rule.reference, repair


def _add_details(
    transaction: Transaction,
    source: CountSource,
    report: DeviceReport,
    since: str,
    most: int | None,
) -> None:
    parameters = {"source": source.value, "id": report.id}
    days, faults = collections.defaultdict(list), collections.defaultdict(list)
    for rule, *day in transaction.run(_DAYS, since=since, **parameters):
        days[rule].append(day)
    for rule, *row in transaction.run(_FAULTS, **parameters):
        faults[rule].append(read_fault(rule, row))
    if source is CountSource.GATE:
        report.version = faults_version(transaction, FaultFilter(report.id))
    report.trend = [DayCount(*day[:2]) for day in days[ALL_OBJECTS]]
    for broken in report.rules:
        broken.trend = [DayCount(*day[:2]) for day in days[broken.rule]]
        broken.examples = _examples(days[broken.rule])
        broken.faults = sorted(faults[broken.rule], key=urgency)[:most]
        broken.total_faults = len(faults[broken.rule])
    report.rules.sort(key=_most_urgent_first)


def _examples(days: Iterable[Row]) -> list[FaultExample]:
    """Return a few examples. Those with a stored instance come first, and then the latest."""
    latest = sorted(days, key=lambda row: (bool(row[2]), row[0]), reverse=True)[:_MAX_EXAMPLES]
    return [FaultExample(day, path, instance or None) for day, _, instance, path in latest]


def _most_urgent_first(rule: BrokenRule) -> tuple[bool, int, int, str]:
    new = any(fault.state is FaultState.NEW for fault in rule.faults)
    return not new, _RANKS[rule.severity], -rule.objects, rule.rule


def _worst_first(report: DeviceReport) -> tuple[bool, bool, list[int], str, str]:
    by_severity = [0] * len(_RANKS)
    for rule in report.rules:
        by_severity[_RANKS[rule.severity]] -= rule.objects
    waits = report.new_faults or report.unreviewed_faults
    return not report.new_faults, not waits, by_severity, report.calling_aet, report.id
