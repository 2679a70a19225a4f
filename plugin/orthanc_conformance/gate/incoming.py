"""An object between Orthanc's callbacks, and after them."""

import dataclasses
from collections.abc import Callable, Sequence

from orthanc_conformance.engine.inspection import Inspection
from orthanc_conformance.engine.instance_info import InstanceInfo, Sender
from orthanc_conformance.quarantine.instance_key import InstanceKey
from orthanc_conformance.rules.finding import Finding


@dataclasses.dataclass(slots=True, eq=False)
class IncomingInstance:
    sender: Sender
    inspection: Inspection
    time: float  # Seconds since 1970.
    data: bytes  # As it came. Empty once it is known not to be needed.
    refusable: bool = False
    # Findings from before it came: of the instance that it replaces, or of a repair at release.
    earlier: Sequence[Finding] = ()

    # What `Reuse` has found out. Most objects need none of it.
    place: InstanceKey | None = None
    rival: str | None = None  # The instance for which Orthanc will drop it.
    clash: Finding | None = None  # How it differs from that one.
    contested: bool = False  # Another with its UID was on its way at the same time.
    rescued: bool = False


@dataclasses.dataclass(slots=True)
class StoredInstance:
    id: str  # Orthanc's.
    instance_info: InstanceInfo
    sender: Sender
    # These work only within the stored callback.
    read: Callable[[], bytes]  # A copy of the object.
    reception_date: Callable[[], str]  # Orthanc's metadata, in UTC.
    patient: int = 0  # `Inspection.patient`.
