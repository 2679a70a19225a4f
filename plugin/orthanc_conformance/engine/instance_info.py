"""This module describes which object this is, which device made it, and who sent it.

None of these values is patient data, so they may be logged.
"""

import dataclasses
import enum

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.records.text import storable

_MAX_VALUE = 64  # No single value is longer.


class Origin(enum.StrEnum):
    """This enumeration lists the ways in which an object can reach Orthanc."""

    CSTORE = "cstore"
    REST = "rest"
    STOW = "stow"
    RELEASE = "release"  # From the quarantine.
    ORTHANC = "orthanc"  # Orthanc's own modify, anonymize, split, merge and create-dicom.
    OTHER = "other"  # Another plugin, Lua or WebDAV.


# Objects that come these ways may be repaired and refused.
GATED = frozenset({Origin.CSTORE, Origin.REST, Origin.STOW})


@dataclasses.dataclass(frozen=True)
class Sender:
    """A `Sender` says in which way an object came, and from which AE title or address."""

    origin: Origin
    calling_aet: str = ""
    address: str = ""  # Orthanc tells the address only for HTTP.

    def __str__(self) -> str:
        return " ".join(filter(None, (self.calling_aet or self.address, f"({self.origin})")))


@dataclasses.dataclass(frozen=True)
class InstanceInfo:
    """An `InstanceInfo` has the UIDs of an object, and the attributes that name its device."""

    sop_instance_uid: str = ""
    sop_class_uid: str = ""
    series_instance_uid: str = ""
    study_instance_uid: str = ""
    modality: str = ""
    manufacturer: str = ""
    manufacturer_model_name: str = ""
    station_name: str = ""
    software_versions: str = ""

    @classmethod
    def of(cls, root: Item) -> "InstanceInfo":
        versions = storable(root.text("SoftwareVersions"), 200)
        fields = [storable(root.text(keyword), _MAX_VALUE) for keyword in _KEYWORDS]
        return cls(*[*fields, versions])

    @staticmethod
    def field(raw: bytes) -> str:
        """Return the same text as `of` would, for the raw bytes of a UID or of plain ASCII text."""
        return storable(raw.strip(b" \0").decode("latin-1"), _MAX_VALUE)


# The fields that differ between objects that are otherwise alike.
VARYING_FIELDS = {
    TAGS["StationName"]: "station_name",
    TAGS["SOPInstanceUID"]: "sop_instance_uid",
    TAGS["SeriesInstanceUID"]: "series_instance_uid",
    TAGS["StudyInstanceUID"]: "study_instance_uid",
}

_KEYWORDS = (
    "SOPInstanceUID",
    "SOPClassUID",
    "SeriesInstanceUID",
    "StudyInstanceUID",
    "Modality",
    "Manufacturer",
    "ManufacturerModelName",
    "StationName",
)
