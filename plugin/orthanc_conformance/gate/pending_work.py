"""This module describes the work that is left for a large object when its callbacks are over."""

import dataclasses
import enum

from orthanc_conformance.engine.instance_info import InstanceInfo, Sender
from orthanc_conformance.rules.finding import Finding


class Outcome(enum.StrEnum):
    """This enumeration says what has become of a large object in Orthanc."""

    STORED = "stored"
    REFUSED = "refused"
    UNSTORED = "unstored"  # Orthanc or a filter has moved on without a stored callback.
    RESENT = "resent"  # Orthanc has kept its instance, which is known to be the same object.
    UNCOMPARED = "uncompared"  # Orthanc has kept its instance, which may be another object.


@dataclasses.dataclass(frozen=True)
class PendingWork:
    """A `PendingWork` has all that the callbacks knew about an object. It is stored as JSON."""

    outcome: Outcome
    instance_info: InstanceInfo
    sender: Sender
    findings: tuple[Finding, ...]  # These are the findings so far.
    earlier_findings: tuple[Finding, ...]  # See `IncomingInstance`.
    repairs: tuple[str, ...]  # These are the selectors that the policy repaired by.
    decided: tuple[str, ...] | None = None  # See `Inspection`.
    instance: str = ""  # This is Orthanc's id, if Orthanc has an instance for the object.
    # For STORED, this identifies the file. It is None if the file is already another one.
    file: str | None = None
    had_callback: bool = True  # Whether Orthanc has called the stored callback.
    quarantine: tuple[str, ...] = ()  # For REFUSED, this is what `RejectionRecorder.keep` returned.
