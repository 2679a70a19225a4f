"""All that is on record of an instance or a study: in its metadata, and in the reviews."""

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

FindingGroup = tuple[list[str], list[Finding]]  # Instances, and the findings that each of them has.


class RecordedFindings(NamedTuple):
    groups: list[FindingGroup]
    gaps: list[str]  # Why something may be missing.


class FindingReader:
    """Both methods raise `NotInArchive`."""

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
        return self._found({self._archive.get(f"/instances/{id}")["ParentSeries"]: [id]})

    def of_study(self, id: str) -> RecordedFindings:
        all_series = self._archive.get(f"/studies/{id}/series")
        return self._found({series["ID"]: series["Instances"] for series in all_series})

    def _found(self, instances_by_series: Mapping[str, list[str]]) -> RecordedFindings:
        found = RecordedFindings([], [])
        self._series_checks.assist()
        try:
            with self._database.read() as transaction:
                subjects = queries.of_series(transaction, list(instances_by_series))
        except RecordsUnavailable as error:
            subjects = []
            found.gaps.append(f"The dose and identity checks' findings cannot be read: {error}")
        dose_judged = {s.series for s in subjects if s.kind == "dose" and s.result}
        for series, instances in instances_by_series.items():
            try:
                for ids, findings in self._metadata.read_series(series, instances):
                    if series in dose_judged:  # 1.0.0 wrote its verdict into the metadata.
                        findings = [f for f in findings if f.rule != DOSE_MISMATCH.id]
                    found.groups.append((ids, findings))
            except FindingsMissing as error:
                found.gaps.append(str(error))
        for subject in subjects:
            if subject.findings and subject.instance in instances_by_series[subject.series]:
                found.groups.append(([subject.instance], [r.finding for r in subject.findings]))
        return found
