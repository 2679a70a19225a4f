"""What a feature supplies to have series reviewed."""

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
    """A finding that is open until a later verdict lacks it."""

    finding: Finding
    other: str = ""  # The id of the subject it conflicts with. When that changes, so may this.
    other_study: str = ""
    evidence: Mapping[str, str] = dataclasses.field(default_factory=dict)  # May be patient data.


@dataclasses.dataclass(frozen=True)
class CheckedSeries:
    """A series under one check."""

    id: str
    kind: str
    study: str  # Orthanc's id, like the next two.
    series: str
    instance: str  # It stands for the series, and shows the findings.
    accession: str
    patient_id: str
    received: float
    facts: Any  # What `SeriesCheck.read` gave, after a trip through JSON.
    instance_info: InstanceInfo
    sender: Sender
    quiet: bool = False  # Met in the archive, not at the gate: no label, and no count.
    result: str = ""  # Of the latest verdict; empty before the first.
    findings: Sequence[SeriesFinding] = ()
    turn: int = 0  # Goes up with each change on record.


@dataclasses.dataclass(frozen=True)
class SeriesVerdict:
    result: str  # One word of the check's own.
    findings: Sequence[SeriesFinding] = ()

    @classmethod
    def of(cls, result: str, findings: Sequence[Finding]) -> "SeriesVerdict":
        return cls(result, [SeriesFinding(finding) for finding in findings])


class SeriesCheck(abc.ABC):
    """The first three methods run on the store path, once for a series, and must not wait."""

    name: str  # Kept in the records. It is also the component of `internal_errors`.

    @abc.abstractmethod
    def wants(self, instance_info: InstanceInfo, sender: Sender) -> bool: ...

    @abc.abstractmethod
    def read(self, index: ElementIndex) -> Any:
        """What `judge` needs of an instance, as `json.dumps` takes it. Keep it small."""

    def variant(self, facts: Any) -> str:
        """Instances of a series that differ in this are subjects of their own."""
        return ""

    @abc.abstractmethod
    def judge(self, subject: CheckedSeries) -> SeriesVerdict | None:
        """In the background, outside any transaction. None keeps the verdict that there is.

        It is called again if it raises `RecordsUnavailable`, and may be called twice.
        """

    def changed(self, subject: CheckedSeries, verdict: SeriesVerdict) -> None:  # noqa: B027
        """Once, on one node, when a verdict that differs from the subject's is on record."""

    def subject_id(self, series: str, facts: Any) -> str:
        key = f"{self.name} {series} {self.variant(facts)}"
        return hashlib.sha256(key.encode(errors="replace")).hexdigest()[:24]
