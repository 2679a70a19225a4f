"""This module counts the results of references in the metric `commitment_references_total`."""

from collections.abc import Sequence

from orthanc_conformance.commitment.request import CommitmentResult
from orthanc_conformance.health.metrics import Metrics


class ReferenceCounter:
    """A `ReferenceCounter` counts each reference once, however often its report is tried.

    A failure counts as soon as it is found, because a damaged file needs a person even if the
    device never takes the report. A success counts only when the device has the report.
    """

    def __init__(self, metrics: Metrics) -> None:
        self._metric = metrics.commitment_references
        self._failures: dict[str, dict[CommitmentResult, int]] = {}  # By the report's message id.
        for result in CommitmentResult:
            self._metric.labels(result)

    def checked(self, report_id: str, results: Sequence[CommitmentResult]) -> None:
        """Count the failures that no earlier check of this report has found."""
        for result in set(results) - {CommitmentResult.COMMITTED}:
            counted = self._failures.setdefault(report_id, {})
            if (new := results.count(result) - counted.get(result, 0)) > 0:
                self._metric.labels(result).inc(new)
                counted[result] = results.count(result)

    def delivered(self, report_id: str, results: Sequence[CommitmentResult]) -> None:
        """Count the committed references of a report that the device has accepted."""
        committed = CommitmentResult.COMMITTED
        self._metric.labels(committed).inc(results.count(committed))
        self._failures.pop(report_id, None)
