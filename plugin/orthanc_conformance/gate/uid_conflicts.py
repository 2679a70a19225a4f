"""This module tells a re-sent object from a different object with the same SOP Instance UID."""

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
# Consoles and routers edit these attributes, and the object is still the same object.
_ADMINISTRATIVE_GROUPS = frozenset({0x0008, 0x0010, 0x0012, 0x0032, 0x0038, 0x0088, 0x0100, 0x0400})
_ADMINISTRATIVE = tag_set(
    "StudyID",
    "ImageComments",
    "WindowCenter",
    "WindowWidth",
    "WindowCenterWidthExplanation",
    "ContributingEquipmentSequence",
    "RequestAttributesSequence",
)
_NOT_ADMINISTRATIVE = _PATIENT | tag_set(
    "SOPClassUID",
    "AcquisitionDate",
    "AcquisitionTime",
    "AcquisitionDateTime",
    "PatientSize",  # An SUV depends on the size and the weight.
    "PatientWeight",
    "RealWorldValueMappingSequence",
    "ContainerIdentifier",
    "SpecimenDescriptionSequence",
    "ReferencedSeriesSequence",  # This says which images a presentation state is for.
)
_PROCEDURE_GROUP = 0x0040
_MAX_NAMED = 3


def _finding(message: str) -> Finding:
    return Finding.of(UID_REUSED, "SOPInstanceUID", message)


ELSEWHERE = _finding(
    "Another series or patient already has an instance with this SOP Instance UID."
)


def find_uid_conflict(archive: Archive, instance: str, data: bytes) -> Finding | None:
    """Compare an object with the stored instance that has its UID, and return the finding.

    Returns None if the object is only a copy of the stored instance, or if that instance is gone.
    """
    found = compare(archive, instance, data)
    if found is None:
        try:
            archive.get(f"/instances/{instance}")
        except NotInArchive:  # The instance has been deleted meanwhile, so its UID is free.
            return None
        return _finding(
            "An instance with this SOP Instance UID is already stored, and cannot be compared."
        )
    if not found:
        return None
    with ElementIndex(data) as index:
        is_image = "PixelData" in index.root
    significant = sorted(
        (t for t in found if _is_significant(t, is_image)), key=lambda t: (t != PIXEL_DATA, t)
    )
    if not significant:
        return None
    names = ", ".join(map(name_of, significant[:_MAX_NAMED])) + ", ..." * (
        len(significant) > _MAX_NAMED
    )
    what = (
        "The same object for another patient" if set(significant) <= _PATIENT else "Another object"
    )
    return _finding(f"{what} is already stored with this SOP Instance UID. They differ in {names}.")


def _is_significant(tag: int, is_image: bool) -> bool:
    """Say whether a difference in this attribute makes two objects different objects.

    An object without pixel data may have its content in private elements or in group 0040.
    """
    if tag in _NOT_ADMINISTRATIVE:
        return True
    if tag in _ADMINISTRATIVE or tag >> 16 in _ADMINISTRATIVE_GROUPS:
        return False
    return not (is_image and (is_private(tag) or tag >> 16 == _PROCEDURE_GROUP))
