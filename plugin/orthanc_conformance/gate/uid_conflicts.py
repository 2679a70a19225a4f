"""Tells a re-sent object from another one under the same SOP Instance UID."""

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import is_private, name_of, tag_set
from orthanc_conformance.engine.differences import PIXEL_DATA
from orthanc_conformance.quarantine.comparison import compare
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED

_PATIENT = tag_set(
    "PatientName", "PatientID", "IssuerOfPatientID", "PatientBirthDate", "PatientSex"
)
# Consoles and routers edit these on the way, and it is still the same object.
_CLERICAL_GROUPS = frozenset({0x0008, 0x0010, 0x0012, 0x0032, 0x0038, 0x0088, 0x0100, 0x0400})
_CLERICAL = tag_set(
    "StudyID",
    "ImageComments",
    "WindowCenter",
    "WindowWidth",
    "WindowCenterWidthExplanation",
    "ContributingEquipmentSequence",
    "RequestAttributesSequence",
)
_NOT_CLERICAL = _PATIENT | tag_set(
    "SOPClassUID",
    "AcquisitionDate",
    "AcquisitionTime",
    "AcquisitionDateTime",
    "PatientSize",  # SUV goes by these two.
    "PatientWeight",
    "RealWorldValueMappingSequence",
    "ContainerIdentifier",
    "SpecimenDescriptionSequence",
    "ReferencedSeriesSequence",  # What a presentation state is about.
)
_PROCEDURE_GROUP = 0x0040
_MAX_NAMED = 3


def _finding(message: str) -> Finding:
    return Finding.of(UID_REUSED, "SOPInstanceUID", message)


ELSEWHERE = _finding(
    "Another series or patient already has an instance with this SOP Instance UID."
)


def find_uid_conflict(archive: Archive, instance: str, data: bytes) -> Finding | None:
    """None if the stored instance says all that this object does."""
    found = compare(archive, instance, data)
    if found is None:
        try:
            archive.get(f"/instances/{instance}")
        except NotInArchive:  # Forwarded and deleted meanwhile, so it is in nobody's way.
            return None
        return _finding(
            "An instance with this SOP Instance UID is already stored, and cannot be compared."
        )
    if not found:
        return None
    with ElementIndex(data) as index:
        is_image = "PixelData" in index.root
    telling = sorted((t for t in found if _tells(t, is_image)), key=lambda t: (t != PIXEL_DATA, t))
    if not telling:
        return None
    names = ", ".join(map(name_of, telling[:_MAX_NAMED])) + ", ..." * (len(telling) > _MAX_NAMED)
    what = "The same object for another patient" if set(telling) <= _PATIENT else "Another object"
    return _finding(f"{what} is already stored with this SOP Instance UID. They differ in {names}.")


def _tells(tag: int, is_image: bool) -> bool:
    """Without pixel data, the content may be in private elements or in group 0040."""
    if tag in _NOT_CLERICAL:
        return True
    if tag in _CLERICAL or tag >> 16 in _CLERICAL_GROUPS:
        return False
    return not (is_image and (is_private(tag) or tag >> 16 == _PROCEDURE_GROUP))
