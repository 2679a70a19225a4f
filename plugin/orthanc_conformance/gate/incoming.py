"""This module describes an object while it passes Orthanc's store callbacks, and afterwards."""

import dataclasses
import enum
from collections.abc import Callable, Sequence
from typing import NamedTuple

from orthanc_conformance.engine.extent import WHILE_SENDERS_WAIT, InspectionOptions, merged
from orthanc_conformance.engine.inspection import Inspection, inspect
from orthanc_conformance.engine.instance_info import GATED, InstanceInfo, Sender
from orthanc_conformance.engine.policy import EffectivePolicy, Policy
from orthanc_conformance.quarantine.instance_key import InstanceKey
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED


class StoreState(enum.Enum):
    """This enumeration says how far the store of an incoming object has come."""

    RECEIVED = enum.auto()  # The object is inspected, and Orthanc has not stored it yet.
    REFUSED = enum.auto()  # The policy has refused the object.
    STORED = enum.auto()  # Orthanc has stored the object.
    DROPPED = enum.auto()  # Orthanc has kept an earlier instance in place of the object.
    ABANDONED = enum.auto()  # Orthanc or a filter has moved on without a stored callback.


_VERDICTS = frozenset({StoreState.REFUSED, StoreState.STORED, StoreState.DROPPED})
# The gate abandons an object after a time limit, so a very slow callback can still follow.
_NEXT_STATES = {
    StoreState.RECEIVED: _VERDICTS | {StoreState.ABANDONED},
    StoreState.ABANDONED: _VERDICTS,
}


class UidState(enum.Enum):
    """This enumeration says whether a stored instance keeps Orthanc from storing an object.

    The state starts as FREE, and can become RESENT or REUSED. REUSED then becomes HELD. A large
    object can be UNCOMPARED in between.
    """

    FREE = enum.auto()  # No instance is known that would make Orthanc drop the object.
    UNCOMPARED = enum.auto()  # Orthanc will drop the object, and the comparison can wait.
    RESENT = enum.auto()  # Orthanc has the same object already, so nothing is lost.
    REUSED = enum.auto()  # Orthanc has a different object, and will drop this one.
    HELD = enum.auto()  # The UID has a commitment hold, and the quarantine was given the object.


class InstanceVersion(NamedTuple):
    """An `InstanceVersion` is a file that Orthanc has stored, and that it may overwrite."""

    instance: str  # Orthanc's id of the instance.
    data: bytes
    sender: Sender


@dataclasses.dataclass(slots=True, eq=False)
class IncomingInstance:
    """An `IncomingInstance` is all that the gate knows about one object that is being stored."""

    sender: Sender
    inspection: Inspection
    policy: Policy  # The same policy judges the object in every callback.
    time: float  # The time of reception, in seconds since 1970.
    data: bytes  # The object as it came. It is emptied once it is known not to be needed.
    # These findings are from before this store: those of the instance that a modification
    # replaces, or those of the repairs made at a release from quarantine.
    earlier_findings: Sequence[Finding] = ()
    refusable: bool = False  # Whether the policy refuses the object from at least one sender.
    state: StoreState = StoreState.RECEIVED
    held_seconds: float | None = 0.0  # The time in the callbacks so far; None once it is counted.

    # `ReusedUidHandler` sets these fields. Most objects need none of them.
    uid_state: UidState = UidState.FREE
    key: InstanceKey | None = None
    existing_instance: str | None = None  # Orthanc's id of the instance, unless the UID is FREE.
    is_concurrent: bool = False  # Another object with this UID was in progress at the same time.

    # These fields are used only if OverwriteInstances is on. See `OverwriteGuard`.
    is_overwriting: bool = False  # Orthanc had an instance with the object's id already.
    image_to_keep: InstanceVersion | None = None  # That instance, if it has other pixels.
    overwritten_instance: str | None = None  # Its id, once the quarantine was given the image.
    concurrent: Sequence["IncomingInstance"] = ()  # The objects that set `is_concurrent`.
    version: InstanceVersion | None = None  # The object as stored, for those objects to compare.

    def move_to(self, state: StoreState) -> None:
        """Change the state. An object that has its verdict keeps it, whichever thread is late."""
        if state in _NEXT_STATES.get(self.state, ()):
            self.state = state

    @property
    def reuses_uid(self) -> bool:
        """Whether Orthanc drops this object for a different one that has the same UID."""
        return self.uid_state in (UidState.REUSED, UidState.HELD)

    @property
    def effective_policy(self) -> EffectivePolicy:
        """The part of the policy that applies to this object, from the sender as known so far."""
        return self.policy.for_object(self.inspection.instance_info, self.sender.calling_aet)

    @property
    def is_unfinished(self) -> bool:
        """Whether a part of the inspection, or the comparison, is left for the background."""
        return self.inspection.decided is not None or self.uid_state is UidState.UNCOMPARED

    def complete_inspection(
        self, options: InspectionOptions = WHILE_SENDERS_WAIT, *, coerce: bool = True
    ) -> dict[str, Exception]:
        """Add the findings of the rules that the verdict did not need, and return their failures.

        The repairs are made again in memory, because they also decide what the other rules find.
        Pass `coerce=False` if the policy would no longer make the same repairs.
        """
        first, decided = self.inspection, self.inspection.decided
        if decided is None:
            return {}
        coerce = coerce and self.sender.origin in GATED
        complete = inspect(self.data, self.policy, coerce=coerce, options=options)
        added = [finding for finding in first.findings if finding.rule == UID_REUSED.id]
        first.findings = merged(first.findings, decided, complete.findings) + added
        first.decided = None
        failed = complete.failures | complete.minor_failures
        return {rule: error for rule, error in failed.items() if rule not in {*decided, "repair"}}

    def reported_findings(self) -> list[Finding]:
        """Return the findings that the stored instance gets."""
        findings = self.inspection.findings
        return [*self.earlier_findings, *(findings and self.effective_policy.reported(findings))]

    def unrepaired_findings(self) -> list[Finding]:
        """Return the reported findings for the object as it came, which the quarantine keeps."""
        return [f.unrepaired() for f in self.effective_policy.reported(self.inspection.findings)]


@dataclasses.dataclass(slots=True)
class StoredInstance:
    """A `StoredInstance` is what Orthanc's stored callback tells about an instance."""

    id: str  # Orthanc's id of the instance.
    instance_info: InstanceInfo
    sender: Sender
    # These two functions work only during the stored callback.
    read: Callable[[], bytes]  # It returns a copy of the object.
    reception_date: Callable[[], str]  # It returns Orthanc's metadata ReceptionDate, in UTC.
    patient: int = 0  # See `Inspection.patient`.
    facts: object = None  # See `Inspection.facts`.
