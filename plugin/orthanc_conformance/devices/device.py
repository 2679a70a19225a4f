"""This module says what a device is, and who counts its objects."""

import enum
import hashlib
from typing import NamedTuple


class CountSource(enum.StrEnum):
    """A `CountSource` says whether the gate or the audit counted an object.

    Both may have counted the same object, so their counts are never added together.
    """

    GATE = "gate"
    AUDIT = "audit"


class Device(NamedTuple):
    """A `Device` is identified by its calling AE title and by four attributes of its objects."""

    calling_aet: str
    modality: str
    manufacturer: str
    model: str
    station: str

    @property
    def id(self) -> str:
        return hashlib.sha256("\0".join(self).encode()).hexdigest()[:16]


# This entry has the counts of all devices that the list has no place for. Its name is too long for
# an AE title, so no sender can have it.
OTHER_DEVICES = Device("(all other devices)", "", "", "", "")
