"""What needs a person now. Each feature says how to count its own."""

import dataclasses
import enum
from collections.abc import Callable

from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics


class OverviewTopic(enum.StrEnum):
    """The most urgent first."""

    WRONG_PATIENTS = "WrongPatients"
    REUSED_UIDS = "ReusedUids"
    DOSE_MISMATCHES = "DoseMismatches"
    QUARANTINE = "Quarantine"
    REFUSED_ORDERS = "RefusedOrders"
    UNDELIVERED = "Undelivered"
    NEW_FAULTS = "NewFaults"
    INACTIVE_FEATURES = "InactiveFeatures"
    UNREVIEWED_FAULTS = "UnreviewedFaults"


@dataclasses.dataclass(frozen=True)
class OverviewLine:
    concern: OverviewTopic
    count: int | None  # None if it could not be counted, which must not pass for all being well.
    link: str


class Overview:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._watched: dict[OverviewTopic, tuple[Callable[[], int], str]] = {}

    def watch(self, concern: OverviewTopic, count: Callable[[], int], link: str) -> None:
        """`link` is the view of the page where it is dealt with, such as `#/quarantine`."""
        self._watched[concern] = count, link

    def lines(self) -> list[OverviewLine]:
        lines = (self._line(concern) for concern in OverviewTopic if concern in self._watched)
        return [line for line in lines if line.count != 0]

    def _line(self, concern: OverviewTopic) -> OverviewLine:
        count, link = self._watched[concern]
        with failures.contained(self._metrics, "records", f"The overview lacks {concern}"):
            return OverviewLine(concern, count(), link)
        return OverviewLine(concern, None, link)
