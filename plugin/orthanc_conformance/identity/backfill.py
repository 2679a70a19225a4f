"""This module finds series that Orthanc stored before the plugin ran, for the identity check.

It looks only for those that share an identifier with a new series.
"""

import contextlib
import time
from collections.abc import Iterator, Mapping

from orthanc_conformance.archive import Archive, ArchiveError, orthanc_id
from orthanc_conformance.records.database import Database
from orthanc_conformance.series_checks import checked_series
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck
from orthanc_conformance.series_checks.runner import SeriesCheckRunner

_STUDIES = 3  # The most studies that are fetched for one identifier.
_QUERIES = {
    "study_uid": ("Study", "StudyInstanceUID"),
    "accession": ("Study", "AccessionNumber"),
    "series_uid": ("Series", "SeriesInstanceUID"),
}


class ArchiveBackfill:
    """An `ArchiveBackfill` adds older series from the archive to the records when they are needed.

    It calls Orthanc from a background thread, so it needs an Orthanc that allows such calls.
    """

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
        """Note how many series the archive holds when Orthanc starts."""
        with contextlib.suppress(ArchiveError):
            self._series_at_start = int(self._archive.get("/statistics")["CountSeries"])

    def stop(self) -> None:
        """Do nothing, because this service has no thread of its own."""

    def enter(
        self, check: SeriesCheck, series: CheckedSeries, identifiers: Mapping[str, str]
    ) -> None:
        """Add to the records the oldest series of a few studies for each identifier."""
        start = time.strftime("%Y%m%dT%H%M%S", time.gmtime(self._started))
        found = []
        for study in {id for each in identifiers.items() for id in self._studies(*each)}:
            with contextlib.suppress(ArchiveError):  # The study or its file may be gone.
                all_series = self._archive.get(f"/studies/{study}/series")
                older = [s for s in all_series if s["LastUpdate"] <= start]
                # Prefer a series that has the same Series Instance UID as the new one.
                older.sort(key=lambda s: (not _has_uid_of(s, series), s["LastUpdate"]))
                for oldest in [s for s in older if s["ID"] != series.series][:1]:
                    found.append(checked_series.fetch(self._archive, check, oldest["Instances"][0]))
        self._series_checks.enter(list(filter(None, found)))

    def are_all_known(self, check: SeriesCheck) -> bool:
        """Return whether the records already had as many series as the archive when Orthanc
        started.

        There is then nothing to find, as on a site that has always run the plugin.
        """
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
        """Yield Orthanc's ids of a few studies that have this identifier."""
        with contextlib.suppress(ArchiveError):
            if column == "patient_id":  # A search cannot find an empty Patient ID.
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


def _has_uid_of(stored: Mapping[str, Mapping[str, str]], series: CheckedSeries) -> bool:
    uid = stored["MainDicomTags"].get("SeriesInstanceUID")
    return uid == series.instance_info.series_instance_uid
