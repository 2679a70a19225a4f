"""This module writes a device's report as a CSV file for the vendor. The file names no instance."""

import csv
import io
import re

from orthanc_conformance.devices.faults import DeviceFault
from orthanc_conformance.devices.report import BrokenRule, DeviceReport

# A spreadsheet that expects semicolons starts a new cell at each one, even inside quotes.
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
    """Return the report as CSV, with one row for each rule and attribute.

    The file starts with a byte-order mark, which Excel needs to read UTF-8.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    for rule in report.rules:
        writer.writerows(map(_as_text, _row(report, rule, f)) for f in _faults(rule))
    return text.getvalue().encode("utf-8-sig")


def _faults(rule: BrokenRule) -> list[DeviceFault | None]:
    """Return the faults that get a row. None stands for a row about the rule as a whole.

    That row is needed if some counts date from before the plugin counted by attribute.
    """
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


def _as_text(cell: object) -> str:
    """Return the cell as text that a spreadsheet will not run as a formula."""
    return _FORMULA.sub(r"\1'", _CONTROL.sub(" ", str(cell)))
