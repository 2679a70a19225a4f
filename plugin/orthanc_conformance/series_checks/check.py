"""This module defines the interface that a series check implements, and the values it uses."""

import abc
import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.instance_info import InstanceInfo, Sender
from orthanc_conformance.rules.finding import Finding


@dataclasses.dataclass(frozen=True)
class SeriesFinding:
    """A `SeriesFinding` is a finding of a series check. It lasts until a later verdict omits it."""

    finding: Finding
    # This is the id of the other `CheckedSeries` that the finding is about, if any. When that
    # series changes, the series that has the finding is checked again.
    other: str = ""
    other_study: str = ""
    # The evidence may contain patient data.
    evidence: Mapping[str, str] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class CheckedSeries:
    """A `CheckedSeries` is what the plugin records about one series for one check."""

    id: str
    kind: str  # This is the name of the check.
    study: str  # This field and the next two are Orthanc's ids.
    series: str
    instance: str  # This instance represents the series, and the findings are shown on it.
    accession: str
    patient_id: str
    received: float
    facts: Any  # This is the result of `SeriesCheck.read`, converted to JSON and back.
    instance_info: InstanceInfo
    sender: Sender
    # A quiet series was found in the archive, and not received by the gate. Its findings set no
    # label and are not counted.
    quiet: bool = False
    result: str = ""  # This is the result of the latest verdict, or empty before the first.
    findings: Sequence[SeriesFinding] = ()
    turn: int = 0  # This version number goes up with each change in the records.


@dataclasses.dataclass(frozen=True)
class SeriesVerdict:
    """A `SeriesVerdict` is the outcome of running one check on one series."""

    result: str  # This is one word that the check chooses, such as "mismatch".
    findings: Sequence[SeriesFinding] = ()

    @classmethod
    def of(cls, result: str, findings: Sequence[Finding]) -> "SeriesVerdict":
        """Return a verdict whose findings involve no other series."""
        return cls(result, [SeriesFinding(finding) for finding in findings])


class SeriesCheck(abc.ABC):
    """A `SeriesCheck` is a check that looks beyond one object and runs in the background.

    `wants`, `read` and `variant` run during a store, once for each series, and must not block.
    """

    # The name is stored in the records. It is also the `component` label of `internal_errors`.
    name: str

    @abc.abstractmethod
    def wants(self, instance_info: InstanceInfo, sender: Sender) -> bool:
        """Return whether this check applies to the series of this instance."""

    @abc.abstractmethod
    def read(self, index: ElementIndex) -> Any:
        """Return the facts that the check needs from an instance, as a small value for
        `json.dumps`.
        """

    def variant(self, facts: Any) -> str:
        """Return a text that splits a series. Instances that differ in it are
        checked separately.
        """
        return ""

    @abc.abstractmethod
    def evaluate(self, checked: CheckedSeries) -> SeriesVerdict | None:
        """Check a series and return the verdict, or None to keep the previous verdict.

        This method runs in the background, outside any transaction. It is called again later if it
        raises `RecordsUnavailable`, and it may be called twice for the same series.
        """

    def changed(self, checked: CheckedSeries, verdict: SeriesVerdict) -> None:  # noqa: B027
        """React to a verdict that differs from the previous one, which `checked` still has.

        This method is called once, on one node, after the new verdict has been recorded.
        """

    def checked_series_id(self, series: str, facts: Any) -> str:
        """Return the id of the `CheckedSeries` for this check, series and variant."""
        key = f"{self.name} {series} {self.variant(facts)}"
        return hashlib.sha256(key.encode(errors="replace")).hexdigest()[:24]
