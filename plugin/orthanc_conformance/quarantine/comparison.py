"""This module compares an object with a stored instance that may be the same object."""

import contextlib
import hashlib
import io
import re
from collections.abc import Iterable

from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import is_private, name_of, tag_set
from orthanc_conformance.engine.differences import differences, values_by_path
from orthanc_conformance.engine.earlier_values import before_repairs
from orthanc_conformance.quarantine.equal_bytes import has_same_data_set, without_equal_pixels
from orthanc_conformance.quarantine.instance_key import InstanceKey

_CHANGED_BY_LOSS = tag_set(
    "SOPInstanceUID",
    "SourceImageSequence",
    "RescaleIntercept",
    "RescaleSlope",
    "WindowCenter",
    "WindowWidth",
    "PixelRepresentation",
    "PixelPaddingValue",
)
PATIENT = tag_set("PatientName", "PatientID", "IssuerOfPatientID", "PatientBirthDate", "PatientSex")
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
_NOT_ADMINISTRATIVE = PATIENT | tag_set(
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
_PIXELS = tag_set("PixelData", "FloatPixelData", "DoubleFloatPixelData")
# These attributes tell two images with equal pixels apart, such as two blank slices.
_PLACE = tag_set(
    "PatientID",
    "StudyInstanceUID",
    "SeriesInstanceUID",
    "ImagePositionPatient",
    "AcquisitionTime",
    "AcquisitionDateTime",
)
_ITEM_NUMBER = re.compile(r"\[\d+\]")
# The correction of one part of a code may change its other parts.
_PART_OF_CODE = re.compile(r"\.(\w*CodeValue|CodingScheme\w+|CodeMeaning)$")
_NOT_COMPARABLE = (UnreadableObject, LimitExceeded, ValueTooLong)
LARGE_BYTES = 8 << 20  # It takes about a tenth of a second to compare two objects of this size.
_READ_ATTEMPTS = 3
_MAX_UID = 64


def stored_file(archive: Archive, instance: str) -> bytes:
    """Return the file of an instance. Raises `ArchiveError`.

    A read fails if Orthanc overwrites the instance at that moment, so it is repeated.
    """
    for _ in range(_READ_ATTEMPTS - 1):
        with contextlib.suppress(ArchiveError):
            return archive.get_bytes(f"/instances/{instance}/file")
    return archive.get_bytes(f"/instances/{instance}/file")


def is_intact(archive: Archive, instance: str, data: bytes) -> bool:
    """Say whether `data` matches the checksum of the instance's file, if Orthanc has one."""
    with contextlib.suppress(NotInArchive):
        if checksum := archive.get_bytes(f"/instances/{instance}/attachments/dicom/md5").decode():
            return checksum == hashlib.md5(data, usedforsecurity=False).hexdigest()
    return True


def compare(archive: Archive, instance: str, data: bytes) -> set[int] | None:
    """Return the top-level tags in which the object `data` differs from a stored instance.

    The plugin's own repairs do not count as differences. Return None if the comparison fails.
    """
    try:
        stored = stored_file(archive, instance)
        if has_same_data_set(io.BytesIO(stored), data) or stored == data:
            return set()
        stored, data = _reduced(stored, data)
        return differences(*before_repairs(stored, data), archive.transcode)
    except (ArchiveError, *_NOT_COMPARABLE):
        return None


def _reduced(one: bytes, other: bytes) -> tuple[bytes, bytes]:
    """Return two objects without their pixel data, if that is long and equal."""
    pair = without_equal_pixels(io.BytesIO(one), other) if len(other) >= LARGE_BYTES else None
    return pair or (one, other)


def has_other_pixels(archive: Archive, data: bytes, other: bytes) -> bool:
    """Say whether `data` has pixels that `other` lacks. The answer is True if that is unknown."""
    try:
        return data != other and _has_other_pixels(archive, *before_repairs(*_reduced(data, other)))
    except _NOT_COMPARABLE:
        return True


def is_another_image(archive: Archive, data: bytes, faulty: Iterable[str], stored: bytes) -> bool:
    """Say whether `data` is another object than `stored`, which may be its corrected copy.

    `faulty` has the paths of the findings of `data`. A corrected copy may have other values there,
    and may have more attributes. An image is known by its pixels and its place, and any other
    object by its content. The answer is True if the two cannot be compared.
    """
    corrected = tuple(_PART_OF_CODE.sub("", _ITEM_NUMBER.sub("", path)) + "." for path in faulty)
    try:
        data, stored = before_repairs(data, stored)
        with ElementIndex(data) as ours, ElementIndex(stored) as theirs:
            uid, stored_uid = (each.root.text("SOPInstanceUID") for each in (ours, theirs))
            if uid != stored_uid and uid[:_MAX_UID] == stored_uid[:_MAX_UID]:
                return False  # The quarantine lists only the beginning of a UID that is too long.
            tags = set(_PLACE)
            if _PIXELS.isdisjoint(ours.root.elements):
                tags |= {tag for tag in ours.root.elements if is_significant(tag, is_image=False)}
            lacking = values_by_path(ours, tags) - values_by_path(theirs, tags)
        paths = ("".join(f"{name_of(tag)}." for tag in path) for path, _ in lacking)
        if not all(path.startswith(corrected) for path in paths):
            return True
        return _has_other_pixels(archive, data, stored, may_be_too_long="PixelData." in corrected)
    except _NOT_COMPARABLE:
        return True


def _has_other_pixels(
    archive: Archive, data: bytes, other: bytes, *, may_be_too_long: bool = False
) -> bool:
    with ElementIndex(data) as one, ElementIndex(other) as two:
        ours, theirs = (b"".join(map(each.root.raw, sorted(_PIXELS))) for each in (one, two))
    # Pixel data that was cut short is a part of the complete pixel data.
    if theirs.startswith(ours) or (may_be_too_long and theirs and ours.startswith(theirs)):
        return False
    return not _PIXELS.isdisjoint(differences(data, other, archive.transcode))


def is_significant(tag: int, is_image: bool) -> bool:
    """Say whether a difference in this attribute makes two objects different objects.

    An object without pixel data may have its content in private elements or in group 0040.
    """
    if tag in _NOT_ADMINISTRATIVE:
        return True
    if tag in _ADMINISTRATIVE or tag >> 16 in _ADMINISTRATIVE_GROUPS:
        return False
    return not (is_image and (is_private(tag) or tag >> 16 == _PROCEDURE_GROUP))


def lossy_copy(archive: Archive, key: InstanceKey, data: bytes) -> str | None:
    """Return the id of the copy that lossy `IngestTranscoding` has made of this object, if any.

    Orthanc gives such a copy a new SOP Instance UID, so the object's own UID does not find it.
    """
    if not key.series:
        return None
    with ElementIndex(data) as index:
        query = {
            "SeriesInstanceUID": key.series,
            "InstanceNumber": index.root.text("InstanceNumber"),
        }
    for id in archive.post("/tools/find", {"Level": "Instance", "Query": query}):
        # A lossy copy refers to the UID of its source, so other files need not be decoded.
        if key.uid.encode() in archive.get_bytes(f"/instances/{id}/file"):
            found = compare(archive, id, data)
            if found is not None and found <= _CHANGED_BY_LOSS:
                return str(id)
    return None
