"""This module compares an object with a stored instance that may be the same object."""

from orthanc_conformance.archive import Archive, ArchiveError
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import tag_set
from orthanc_conformance.engine.differences import differences
from orthanc_conformance.engine.earlier_values import before_repairs
from orthanc_conformance.quarantine.instance_key import InstanceKey
from orthanc_conformance.quarantine.quarantine import fingerprint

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


def compare(archive: Archive, instance: str, data: bytes) -> set[int] | None:
    """Return the top-level tags in which the object `data` differs from a stored instance.

    The plugin's own repairs do not count as differences. Return None if the comparison fails.
    """
    try:
        stored = archive.get_bytes(f"/instances/{instance}/file")
        if stored == data or fingerprint(stored) == fingerprint(data):
            return set()
        return differences(*before_repairs(stored, data), archive.transcode)
    except (ArchiveError, UnreadableObject, LimitExceeded, ValueTooLong):
        return None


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
