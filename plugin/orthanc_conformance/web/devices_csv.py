"""A device's report as a spreadsheet for its vendor. It names no instance."""

import csv
import io
import re

from orthanc_conformance.devices.faults import DeviceFault
from orthanc_conformance.devices.report import BrokenRule, DeviceReport

# Where spreadsheets expect semicolons, they start a new cell at one even inside our quotes.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-=+@＝＋－＠])')
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")

_COLUMNS = (
    "CallingAet",
    "Modality",
    "Manufacturer",
    "ManufacturerModelName",
    "StationName",
    "DeviceObjects",
    "Rule",
    "Severity",
    "Objects",
    "Repaired",
    "Refused",
    "FirstSeen",
    "LastSeen",
    "ExamplePath",
    "Summary",
    "Explanation",
    "Reference",
    "Attribute",
    "AttributeName",
    "Tag",
    "SoftwareVersions",
)


def as_csv(report: DeviceReport) -> bytes:
    """One row for each rule and attribute. Excel needs the byte-order mark to read UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    for rule in report.rules:
        writer.writerows(map(_inert, _row(report, rule, f)) for f in _faults(rule))
    return text.getvalue().encode("utf-8-sig")


def _faults(rule: BrokenRule) -> list[DeviceFault | None]:
    """None is the rule as a whole, where it has counts from before they went by attribute."""
    whole = sum(fault.objects for fault in rule.faults) < rule.objects
    return [None, *rule.faults] if whole else [*rule.faults]


def _row(device: DeviceReport, rule: BrokenRule, fault: DeviceFault | None) -> tuple[object, ...]:
    counts = fault or rule
    return (
        device.calling_aet,
        device.modality,
        device.manufacturer,
        device.manufacturer_model_name,
        device.station_name,
        device.objects,
        rule.rule,
        rule.severity,
        counts.objects,
        counts.repaired,
        counts.refused,
        counts.first_seen,
        counts.last_seen,
        (fault or rule.examples[0]).path,
        rule.summary,
        rule.explanation,
        rule.reference,
        *((fault.attribute, fault.name, fault.tag) if fault else ("", "", "")),
        device.software_versions,
    )


def _inert(cell: object) -> str:
    return _FORMULA.sub(r"\1'", _CONTROL.sub(" ", str(cell)))
