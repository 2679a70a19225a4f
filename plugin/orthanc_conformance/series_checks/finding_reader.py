"""This module collects the findings of an instance or study, from both places that keep them.

The findings of an inspection are in Orthanc's metadata. Those of series checks are in the records.
"""

from collections.abc import Mapping
from typing import NamedTuple

from orthanc_conformance.archive import Archive
from orthanc_conformance.findings.metadata import FindingMetadata, FindingsMissing
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.records.database import Database
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.series_checks import queries
from orthanc_conformance.series_checks.runner import SeriesCheckRunner

# A group has the ids of some instances, and the findings that each of those instances has.
FindingGroup = tuple[list[str], list[Finding]]


class RecordedFindings(NamedTuple):
    """A `RecordedFindings` has the findings that could be read, and says why any may be missing."""

    groups: list[FindingGroup]
    gaps: list[str]  # Each text explains why some findings may be missing.


class FindingReader:
    """A `FindingReader` reads all findings of an instance or a study."""

    def __init__(
        self,
        archive: Archive,
        database: Database,
        metadata: FindingMetadata,
        series_checks: SeriesCheckRunner,
    ) -> None:
        self._archive = archive
        self._database = database
        self._metadata = metadata
        self._series_checks = series_checks

    def of_instance(self, id: str) -> RecordedFindings:
        """Return the findings of an instance. Raises `NotInArchive`."""
        return self._found({self._archive.get(f"/instances/{id}")["ParentSeries"]: [id]})

    def of_study(self, id: str) -> RecordedFindings:
        """Return the findings of all instances of a study. Raises `NotInArchive`."""
        all_series = self._archive.get(f"/studies/{id}/series")
        return self._found({series["ID"]: series["Instances"] for series in all_series})

    def _found(self, instances_by_series: Mapping[str, list[str]]) -> RecordedFindings:
        found = RecordedFindings([], [])
        self._series_checks.advance_without_threads()
        try:
            with self._database.read() as transaction:
                all_checked = queries.of_series(transaction, list(instances_by_series))
        except RecordsUnavailable as error:
            all_checked = []
            found.gaps.append(f"The dose and identity checks' findings cannot be read: {error}")
        dose_checked = {s.series for s in all_checked if s.kind == "dose" and s.result}
        for series, instances in instances_by_series.items():
            try:
                for ids, findings in self._metadata.read_series(series, instances):
                    if series in dose_checked:
                        # The records replace the verdict that version 1.0.0 put in the metadata.
                        findings = [f for f in findings if f.rule != DOSE_MISMATCH.id]
                    found.groups.append((ids, findings))
            except FindingsMissing as error:
                found.gaps.append(str(error))
        for checked in all_checked:
            if checked.findings and checked.instance in instances_by_series[checked.series]:
                found.groups.append(([checked.instance], [f.finding for f in checked.findings]))
        return found
