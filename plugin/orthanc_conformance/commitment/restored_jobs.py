"""This module makes the commitment jobs that Orthanc restores at its start begin again.

Orthanc asks a plugin for its look-ups only in a job's first step. A job that is restored just after
that step uses Orthanc's own look-up, which commits a damaged file. A job that is restored later
fails without a report. A job that begins again reaches the plugin, and has neither fault.
"""

import contextlib
import datetime
import json
import logging
import sqlite3
from pathlib import Path

from orthanc_conformance.archive import Archive, ArchiveError
from orthanc_conformance.commitment.queue import KEEP_SECONDS

_JOB_TYPE = "StorageCommitmentScp"
_JOBS_REGISTRY = 5  # This is the global property in which Orthanc saves its jobs.
_CANCELED = 37  # OrthancPluginErrorCode: CanceledJob.
_ENDED = ("Success", "Failure")
_TIME_FORMAT = "%Y%m%dT%H%M%S.%f"

_log = logging.getLogger(__name__)


class RestoredJobs:
    """`RestoredJobs` restarts the commitment jobs that an earlier run of Orthanc left behind."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._loaded = datetime.datetime.now(datetime.UTC)
        self._rewound: set[str] = set()
        self._cancelling: set[str] = set()

    def rewind(self, index_file: Path) -> None:
        """Set each unfinished commitment job in Orthanc's SQLite index back to its first step.

        Call this while plugins are loaded, when Orthanc has not opened the file yet. No later
        moment is safe, because Orthanc runs the restored jobs before it calls any plugin again.
        """
        if not index_file.is_file():
            return
        with contextlib.closing(sqlite3.connect(index_file, timeout=0)) as index, index:
            select = "SELECT value FROM GlobalProperties WHERE property = ?"
            (saved,) = index.execute(select, [_JOBS_REGISTRY]).fetchone() or ("",)
            if _JOB_TYPE not in saved:
                return
            registry = json.loads(saved)
            unfinished = {
                id: entry["Job"]
                for id, entry in registry["Jobs"].items()
                if entry["Job"].get("Type") == _JOB_TYPE and entry["State"] not in _ENDED
            }
            if begun := [job for job in unfinished.values() if job["Position"]]:
                for job in begun:
                    job["Position"] = 0
                update = "UPDATE GlobalProperties SET value = ? WHERE property = ?"
                index.execute(update, [json.dumps(registry, ensure_ascii=False), _JOBS_REGISTRY])
                _log.warning("%d interrupted Storage Commitment job(s) begin again", len(begun))
        self._rewound = set(unfinished)

    def restart(self) -> None:
        """Restart the jobs that `rewind` did not reach, and those that failed without a report.

        Call this as soon as Orthanc has started.
        """
        newest = self._loaded.strftime(_TIME_FORMAT)
        oldest = (self._loaded - datetime.timedelta(seconds=KEEP_SECONDS)).strftime(_TIME_FORMAT)
        for job in self._archive.get("/jobs?expand"):
            id, created = job["ID"], job["CreationTime"]
            if job["Type"] != _JOB_TYPE or created > newest:
                continue
            if job["State"] not in _ENDED and id not in self._rewound:
                with contextlib.suppress(ArchiveError):  # The job may have ended meanwhile.
                    self._archive.post(f"/jobs/{id}/cancel", b"")
                self._resubmit(id)
            elif job["State"] == "Failure" and job["ErrorCode"] != _CANCELED and created > oldest:
                self._resubmit(id)

    def job_failed(self, id: str) -> None:
        """Restart a job that was still running when `restart` cancelled it."""
        if id in self._cancelling:
            self._cancelling.remove(id)
            self._resubmit(id)

    def _resubmit(self, id: str) -> None:
        try:
            self._archive.post(f"/jobs/{id}/resubmit", b"")
        except ArchiveError:  # A running job ends only after its current step.
            self._cancelling.add(id)
