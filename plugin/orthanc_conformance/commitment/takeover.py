"""This module takes Storage Commitment over from the job that Orthanc starts for each request.

That job has a set-up step, one look-up for each reference, and a step that sends the report. It is
slow, and it never sends a report twice. The plugin therefore saves the request during the set-up,
and stops the job. Only while the records are unavailable does the job go on, with the plugin's
results, so that the device still gets an answer.
"""

import dataclasses
from collections.abc import Callable

from orthanc_conformance.commitment.commitment import CommitmentGuard
from orthanc_conformance.commitment.counting import ReferenceCounter
from orthanc_conformance.commitment.queue import ReportQueue
from orthanc_conformance.commitment.request import CommitmentRequest, CommitmentResult, Reference
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics

_MAX_UNSAVED = 1000


@dataclasses.dataclass(frozen=True)
class _RunningJob:
    """A `_RunningJob` is a job that sends its report by itself, because it could not be saved."""

    request: CommitmentRequest
    results: list[CommitmentResult]


class JobTakeover:
    """`JobTakeover` moves each request from Orthanc's job to the outbox.

    `on_saved` is called whenever a request has reached the outbox.
    """

    def __init__(
        self,
        queue: ReportQueue,
        guard: CommitmentGuard,
        counter: ReferenceCounter,
        metrics: Metrics,
        on_saved: Callable[[], None],
    ) -> None:

        self._queue = queue
        self._guard = guard
        self._counter = counter
        self._metrics = metrics
        self._on_saved = on_saved
        self._running: dict[str, _RunningJob] = {}
        self._unsaved: dict[str, CommitmentRequest] = {}

    def set_up(
        self, job: str, request: CommitmentRequest
    ) -> dict[Reference, CommitmentResult] | None:
        """Take a job's request, and return None if it is saved. The caller must then stop the job.

        Otherwise return the results that the job has to report.
        """
        try:
            is_new = self._queue.add(job, request)
        except Exception as error:
            consequence = f"Orthanc sends the commitment report for {request.calling_aet} by itself"
            failures.report(self._metrics, "records", consequence, error)
            return self._check_for_job(job, request)
        if is_new:
            self._guard.record_findings(request)
        self._on_saved()

        return None

    def job_ended(self, job: str, *, succeeded: bool) -> None:
        """Note the end of any job. A report that the job could not deliver is kept for later."""
        if running := self._running.pop(job, None):
            if succeeded:
                self._counter.delivered(self._queue.report_id(job), running.results)
                self._unsaved.pop(job, None)
            else:
                self.keep(job, running.request)

    def keep(self, job: str, request: CommitmentRequest) -> None:
        """Keep the request of a job that has sent no report, for `save_undelivered`."""
        if len(self._unsaved) < _MAX_UNSAVED:
            self._unsaved[job] = request

    def save_undelivered(self) -> None:
        """Put the requests that `keep` was given into the outbox. Raises `RecordsUnavailable`."""
        for job, request in self._unsaved.copy().items():
            self._queue.add(job, request)
            self._unsaved.pop(job, None)
            self._on_saved()

    def _check_for_job(
        self, job: str, request: CommitmentRequest
    ) -> dict[Reference, CommitmentResult]:
        self._guard.record_findings(request)
        results = self._guard.check(request)
        self._counter.checked(self._queue.report_id(job), results)
        self._running[job] = _RunningJob(request, results)
        return dict(zip(request.references, results, strict=True))
