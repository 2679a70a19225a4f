"""This module collects the problems that need a person now, for the page's Overview.

Each feature registers a function that counts its own problems.
"""

import dataclasses
import enum
from collections.abc import Callable

from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics


class OverviewTopic(enum.StrEnum):
    """An `OverviewTopic` is a kind of problem. The members are in order, the most urgent first."""

    WRONG_PATIENTS = "WrongPatients"
    REUSED_UIDS = "ReusedUids"
    DOSE_MISMATCHES = "DoseMismatches"
    QUARANTINE = "Quarantine"
    REFUSED_ORDERS = "RefusedOrders"
    UNDELIVERED = "Undelivered"
    UNDELIVERED_REPORTS = "UndeliveredReports"
    NEW_FAULTS = "NewFaults"
    INACTIVE_FEATURES = "InactiveFeatures"
    UNREVIEWED_FAULTS = "UnreviewedFaults"


@dataclasses.dataclass(frozen=True)
class OverviewLine:
    """An `OverviewLine` gives the number of problems of one kind, and a link to them."""

    concern: OverviewTopic
    count: int | None  # None means that counting failed, which must not look like zero problems.
    link: str


class Overview:
    """The `Overview` asks each feature how many problems it has."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._watched: dict[OverviewTopic, tuple[Callable[[], int], str]] = {}

    def watch(self, concern: OverviewTopic, count: Callable[[], int], link: str) -> None:
        """Register `count` as the function that counts one kind of problem.

        `link` is the view of the page in which a person deals with the problem, such as
        `#/quarantine`.
        """
        self._watched[concern] = count, link

    def lines(self) -> list[OverviewLine]:
        """Return a line for each kind of problem that exists or that could not be counted."""
        lines = (self._line(concern) for concern in OverviewTopic if concern in self._watched)
        return [line for line in lines if line.count != 0]

    def _line(self, concern: OverviewTopic) -> OverviewLine:
        count, link = self._watched[concern]
        with failures.contained(self._metrics, "records", f"Counting {concern} failed"):
            return OverviewLine(concern, count(), link)
        return OverviewLine(concern, None, link)
