"""This module sums up a run by rule and by device."""

import collections
from collections.abc import Iterator, Sequence

from orthanc_conformance.cli.terminal import counted, table
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Severity

_SEVERITIES = list(Severity)


class RunSummary:
    """A `RunSummary` counts the files of a run, and derives the exit status from the counts."""

    def __init__(self) -> None:
        self.files = self.skipped = self.failed = 0
        self._repaired = self._refused = self._failing = 0
        # Each file counts under the severity of its worst unrepaired finding.
        self._files_by_severity: collections.Counter[Severity] = collections.Counter()
        self._files_by_device: collections.Counter[str] = collections.Counter()
        self._devices_by_rule: dict[tuple[Severity, str], collections.Counter[str]] = (
            collections.defaultdict(collections.Counter)
        )

    def add(
        self,
        instance_info: InstanceInfo,
        findings: Sequence[Finding],
        *,
        refused: bool,
        fails: bool,
    ) -> None:
        """Count one DICOM file. `fails` means that one of its findings causes exit status 1."""
        device = _device(instance_info)
        self.files += 1
        self._files_by_device[device] += 1
        self._repaired += any(finding.fixed for finding in findings)
        self._refused += refused
        self._failing += fails or refused
        if left := [finding.severity for finding in findings if not finding.fixed]:
            self._files_by_severity[min(left, key=_SEVERITIES.index)] += 1
        for rule in {(finding.severity, finding.rule) for finding in findings}:
            self._devices_by_rule[rule][device] += 1

    @property
    def exit_status(self) -> int:
        if self.failed:
            return 2
        return 1 if self._failing else 0

    def lines(self, repaired: str, shows_refusals: bool) -> Iterator[str]:
        """Yield the lines of the summary. `repaired` is the wording for the repaired files."""
        if self._devices_by_rule:
            yield from table([("Rule and device", "Severity", "Files", "Of"), *self._rows()])
            yield ""
        left = self._files_by_severity
        if left[Severity.ERROR] and not self.exit_status:
            yield "These errors count for the exit status only with --fail-on errors."
        parts = [f"{left[each]:,} with {each}s" for each in Severity if left[each]]
        if not parts and self.files:
            parts.append("no findings left" if self._repaired else "no findings")
        if self._repaired:
            parts.append(f"{self._repaired:,} {repaired}")
        if shows_refusals:
            parts.append(f"{self._refused:,} would be refused")
        checked = f"Checked {counted(self.files, 'DICOM file')}"
        yield f"{checked}: {', '.join(parts)}." if parts else f"{checked}."
        if self.skipped:
            yield f"Skipped {counted(self.skipped, 'other file')}."
        if self.failed:
            yield f"Failed on {counted(self.failed, 'path')}: see standard error."

    def _rows(self) -> Iterator[tuple[str, str, int, int]]:
        for severity, rule in sorted(
            self._devices_by_rule, key=lambda key: (_SEVERITIES.index(key[0]), key[1])
        ):
            devices = self._devices_by_rule[severity, rule]
            yield rule, severity, devices.total(), self.files
            for device, files in devices.most_common():
                yield f"  {device}", "", files, self._files_by_device[device]


def _device(instance_info: InstanceInfo) -> str:
    station = instance_info.station_name and f"({instance_info.station_name})"
    names = (instance_info.manufacturer, instance_info.manufacturer_model_name, station)
    return " ".join(filter(None, names)) or "unknown device"
