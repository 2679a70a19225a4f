"""This module tells a re-sent object from a different object with the same SOP Instance UID."""

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import name_of
from orthanc_conformance.engine.differences import PIXEL_DATA
from orthanc_conformance.quarantine.comparison import PATIENT, compare, is_significant
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED

_MAX_NAMED = 3


def _finding(message: str) -> Finding:
    return Finding.of(UID_REUSED, "SOPInstanceUID", message)


ELSEWHERE = _finding(
    "Another series or patient already has an instance with this SOP Instance UID."
)

DELETED = _finding(
    "An instance with this SOP Instance UID was stored, and was deleted before it was compared."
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
        (t for t in found if is_significant(t, is_image)), key=lambda t: (t != PIXEL_DATA, t)
    )
    if not significant:
        return None
    names = ", ".join(map(name_of, significant[:_MAX_NAMED])) + ", ..." * (
        len(significant) > _MAX_NAMED
    )
    what = (
        "The same object for another patient" if set(significant) <= PATIENT else "Another object"
    )
    return _finding(f"{what} is already stored with this SOP Instance UID. They differ in {names}.")
