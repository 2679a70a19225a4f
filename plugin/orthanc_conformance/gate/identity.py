"""Which object this is, which device made it, and how it got here. No patient data."""

import dataclasses
import enum

from orthanc_conformance.dicom.item import Item


class Origin(enum.StrEnum):
    CSTORE = "cstore"
    REST = "rest"
    STOW = "stow"
    RELEASE = "release"  # From the quarantine.
    ORTHANC = "orthanc"  # Its own modify, anonymize, split, merge and create-dicom.
    OTHER = "other"  # Another plugin, Lua or WebDAV.

    @property
    def gated(self) -> bool:
        """Whether objects that come this way may be repaired and refused."""
        return self in (Origin.CSTORE, Origin.REST, Origin.STOW)


@dataclasses.dataclass(frozen=True)
class Sender:
    origin: Origin
    calling_aet: str = ""
    address: str = ""  # Orthanc tells us only for HTTP.

    def __str__(self) -> str:
        return " ".join(filter(None, (self.calling_aet or self.address, f"({self.origin})")))


@dataclasses.dataclass(frozen=True)
class Identity:
    sop_instance_uid: str = ""
    sop_class_uid: str = ""
    series_instance_uid: str = ""
    study_instance_uid: str = ""
    modality: str = ""
    manufacturer: str = ""
    manufacturer_model_name: str = ""
    station_name: str = ""

    @classmethod
    def of(cls, root: Item) -> "Identity":
        # None is longer than 64 characters by its VR, and PostgreSQL cannot hold NUL.
        return cls(*[root.text(keyword)[:64].replace("\0", " ") for keyword in _KEYWORDS])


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
