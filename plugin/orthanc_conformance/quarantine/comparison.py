"""How an object differs from the stored instance that is in its way."""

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
    """The top-level tags that differed before any repair of ours; None if we cannot tell."""
    try:
        stored = archive.get_bytes(f"/instances/{instance}/file")
        if stored == data or fingerprint(stored) == fingerprint(data):
            return set()
        return differences(*before_repairs(stored, data), archive.transcode)
    except (ArchiveError, UnreadableObject, LimitExceeded, ValueTooLong):
        return None


def lossy_copy(archive: Archive, place: InstanceKey, data: bytes) -> str | None:
    """This object as lossy `IngestTranscoding` has stored it, which is under another UID."""
    if not place.series:
        return None
    with ElementIndex(data) as index:
        query = {
            "SeriesInstanceUID": place.series,
            "InstanceNumber": index.root.text("InstanceNumber"),
        }
    for id in archive.post("/tools/find", {"Level": "Instance", "Query": query}):
        # Only a derived image names this one, so the others need not be decoded.
        if place.uid.encode() in archive.get_bytes(f"/instances/{id}/file"):
            found = compare(archive, id, data)
            if found is not None and found <= _CHANGED_BY_LOSS:
                return str(id)
    return None
