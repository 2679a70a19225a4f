"""An object between Orthanc's callbacks, and after them."""

import dataclasses
from collections.abc import Callable

from orthanc_conformance.gate.identity import Identity, Sender
from orthanc_conformance.gate.inspection import Inspection


@dataclasses.dataclass
class Arrival:
    sender: Sender
    inspection: Inspection
    # The bytes as they came. Held only while a refusal is possible: they may be huge.
    original: bytes | None = None
    # Orthanc's id of an instance that this one will not replace, though it has the same UID.
    stored_before: str | None = None


@dataclasses.dataclass(frozen=True)
class StoredInstance:
    id: str  # Orthanc's.
    identity: Identity
    sender: Sender
    # A copy of the file. Works only until the observer that was given it returns.
    read: Callable[[], bytes]
