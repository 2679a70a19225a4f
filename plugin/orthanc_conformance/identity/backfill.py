"""Finds the series that Orthanc held before the plugin watched it, when a new one meets them."""

import contextlib
import time
from collections.abc import Iterator, Mapping

from orthanc_conformance.archive import Archive, ArchiveError, orthanc_id
from orthanc_conformance.records.database import Database
from orthanc_conformance.series_checks import checked_series
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck
from orthanc_conformance.series_checks.runner import SeriesCheckRunner

_STUDIES = 3  # For each identifier.
_QUERIES = {
    "study_uid": ("Study", "StudyInstanceUID"),
    "accession": ("Study", "AccessionNumber"),
    "series_uid": ("Series", "SeriesInstanceUID"),
}


class ArchiveBackfill:
    """A service, for an Orthanc that our threads may call."""

    def __init__(
        self, archive: Archive, database: Database, series_checks: SeriesCheckRunner
    ) -> None:
        self._archive = archive
        self._database = database
        self._series_checks = series_checks
        self._started = time.time()
        self._series_at_start: int | None = None
        self._all_known: bool | None = None

    def start(self) -> None:
        with contextlib.suppress(ArchiveError):
            self._series_at_start = int(self._archive.get("/statistics")["CountSeries"])

    def stop(self) -> None:
        pass

    def enter(
        self, check: SeriesCheck, subject: CheckedSeries, identifiers: Mapping[str, str]
    ) -> None:
        """Put on record the oldest series of a few studies with each of these identifiers."""
        start = time.strftime("%Y%m%dT%H%M%S", time.gmtime(self._started))
        found = []
        for study in {id for each in identifiers.items() for id in self._studies(*each)}:
            with contextlib.suppress(ArchiveError):  # Deleted meanwhile, or its file is lost.
                all_series = self._archive.get(f"/studies/{study}/series")
                older = [s for s in all_series if s["LastUpdate"] <= start]
                # The one with the subject's UID, if there is one.
                older.sort(key=lambda s: (not _has_uid_of(s, subject), s["LastUpdate"]))
                for series in [s for s in older if s["ID"] != subject.series][:1]:
                    found.append(checked_series.fetch(self._archive, check, series["Instances"][0]))
        self._series_checks.enter(list(filter(None, found)))

    def are_all_known(self, check: SeriesCheck) -> bool:
        """Then there is nothing to find, as where the plugin has been there from the start."""
        if self._all_known is None and self._series_at_start is not None:
            with self._database.read() as transaction:
                ((known,),) = transaction.run(
                    "SELECT count(DISTINCT series) FROM reviews"
                    " WHERE kind = :kind AND received < :started",
                    kind=check.name,
                    started=self._started,
                )
            self._all_known = known >= self._series_at_start
        return bool(self._all_known)

    def _studies(self, column: str, value: str) -> Iterator[str]:
        with contextlib.suppress(ArchiveError):
            if column == "patient_id":  # Which may be empty, and so cannot be searched for.
                yield from self._archive.get(f"/patients/{orthanc_id(value)}")["Studies"][:_STUDIES]
            elif not set(value) & set("*?\\"):
                level, keyword = _QUERIES[column]
                query = {
                    "Level": level,
                    "Query": {keyword: value},
                    "Limit": _STUDIES,
                    "Expand": True,
                }
                for match in self._archive.post("/tools/find", query):
                    yield match.get("ParentStudy", match["ID"])


def _has_uid_of(series: Mapping[str, Mapping[str, str]], subject: CheckedSeries) -> bool:
    uid = series["MainDicomTags"].get("SeriesInstanceUID")
    return uid == subject.instance_info.series_instance_uid
