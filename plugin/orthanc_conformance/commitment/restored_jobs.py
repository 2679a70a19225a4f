"""This module recovers the commitment jobs that an earlier run of Orthanc left unanswered.

Orthanc asks a plugin for its look-ups only in a job's first step. A job that is restored just after
that step uses Orthanc's own look-up, which commits a damaged file. A job that is restored later
fails without a report. Orthanc 1.13.0 cannot read the commitment jobs that it has saved, and drops
them.
"""

import contextlib
import datetime
import json
import logging
import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.archive import Archive, ArchiveError
from orthanc_conformance.commitment.queue import KEEP_SECONDS
from orthanc_conformance.commitment.request import CommitmentRequest, Reference

_JOB_TYPE = "StorageCommitmentScp"
_JOBS_REGISTRY = 5  # This is the global property in which Orthanc saves its jobs.
_CANCELED = 37  # OrthancPluginErrorCode: CanceledJob.
_ENDED = ("Success", "Failure")
_TIME_FORMAT = "%Y%m%dT%H%M%S.%f"

_log = logging.getLogger(__name__)


class RestoredJobs:
    """`RestoredJobs` makes sure that the plugin, and not Orthanc, answers the restored jobs."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        now = datetime.datetime.now(datetime.UTC)
        self._newest = now.strftime(_TIME_FORMAT)
        self._oldest = (now - datetime.timedelta(seconds=KEEP_SECONDS)).strftime(_TIME_FORMAT)
        self._rewound: set[str] = set()
        self._cancelling: set[str] = set()

    def rewind(self, index_file: Path) -> dict[str, CommitmentRequest]:
        """Set each unanswered job in Orthanc's SQLite index back to its first step.

        Returns the requests of these jobs, by job id. Call this while plugins are loaded, when
        Orthanc has not opened the file yet. No later moment is safe, because Orthanc runs the
        restored jobs before it calls any plugin again.
        """
        if not index_file.is_file():
            return {}
        with contextlib.closing(sqlite3.connect(index_file, timeout=0)) as index, index:
            select = "SELECT value FROM GlobalProperties WHERE property = ?"
            (saved,) = index.execute(select, [_JOBS_REGISTRY]).fetchone() or ("",)
            if _JOB_TYPE not in saved:
                return {}
            registry = json.loads(saved)
            entries = {
                id: entry
                for id, entry in registry["Jobs"].items()
                if entry["Job"].get("Type") == _JOB_TYPE and self._is_unanswered(entry)
            }
            unfinished = (each["Job"] for each in entries.values() if each["State"] not in _ENDED)
            if begun := [job for job in unfinished if job["Position"]]:
                for job in begun:
                    job["Position"] = 0
                update = "UPDATE GlobalProperties SET value = ? WHERE property = ?"
                index.execute(update, [json.dumps(registry, ensure_ascii=False), _JOBS_REGISTRY])
                _log.warning("%d interrupted Storage Commitment job(s) begin again", len(begun))
        requests = {id: _request(entry["Job"]) for id, entry in entries.items()}
        self._rewound = set(requests)
        return requests

    def restart(self) -> None:
        """Cancel and resubmit the unanswered jobs that `rewind` did not reach.

        These are the jobs in the database of an index plugin. Call this as soon as Orthanc has
        started.
        """
        for job in self._archive.get("/jobs?expand"):
            is_restored = job["Type"] == _JOB_TYPE and job["CreationTime"] < self._newest
            if is_restored and job["ID"] not in self._rewound and self._is_unanswered(job):
                with contextlib.suppress(ArchiveError):  # The job may have ended already.
                    self._archive.post(f"/jobs/{job['ID']}/cancel", b"")
                self._resubmit(job["ID"])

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

    def _is_unanswered(self, job: Mapping[str, Any]) -> bool:
        """Return whether a job is unfinished, or has recently failed without being cancelled."""
        if job["State"] == "Failure":
            return bool(job.get("ErrorCode") != _CANCELED and job["CreationTime"] > self._oldest)
        return job["State"] not in _ENDED


def _request(job: Mapping[str, Any]) -> CommitmentRequest:
    if connection := job.get("Connection"):  # Orthanc 1.13.0 saves the AE titles here.
        calling_aet, called_aet = connection["RemoteAet"], connection["CalledAet"]
    else:
        calling_aet, called_aet = job["RemoteModality"]["AET"], job["CalledAet"]
    references = tuple(map(Reference, job["SopClassUids"], job["SopInstanceUids"]))
    return CommitmentRequest(job["TransactionUid"], calling_aet, called_aet, references)
