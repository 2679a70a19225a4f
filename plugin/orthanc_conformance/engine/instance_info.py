"""Which object this is, which device made it, and how it got here. No patient data."""

import dataclasses
import enum

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.records.text import storable

_MAX_VALUE = 64  # No single value is longer.


class Origin(enum.StrEnum):
    CSTORE = "cstore"
    REST = "rest"
    STOW = "stow"
    RELEASE = "release"  # From the quarantine.
    ORTHANC = "orthanc"  # Its own modify, anonymize, split, merge and create-dicom.
    OTHER = "other"  # Another plugin, Lua or WebDAV.


# Objects that come these ways may be repaired and refused.
GATED = frozenset({Origin.CSTORE, Origin.REST, Origin.STOW})


@dataclasses.dataclass(frozen=True)
class Sender:
    origin: Origin
    calling_aet: str = ""
    address: str = ""  # Orthanc tells us only for HTTP.

    def __str__(self) -> str:
        return " ".join(filter(None, (self.calling_aet or self.address, f"({self.origin})")))


@dataclasses.dataclass(frozen=True)
class InstanceInfo:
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
        """What `of` makes of the bytes of a UID, or of plain ASCII text."""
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
