"""This module gives a new SOP Instance UID to an object whose UID another object already has."""

import struct
from collections.abc import Mapping

from orthanc_conformance.dicom.file import find_data_set
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.dicom.syntax import EXPLICIT_LITTLE, padded
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine import limits, original_attributes
from orthanc_conformance.engine.earlier_values import UID_ROOT

_GROUP_LENGTH = TAGS["FileMetaInformationGroupLength"]
_MEDIA_UID = TAGS["MediaStorageSOPInstanceUID"]


def new_uid(id: str) -> str:
    """Return a UID that is derived from the object's id in the quarantine, as a UUID (PS3.5 B.2).

    The UID is the same each time, so a second attempt to release the object stores no second copy.
    """
    version_8 = int(id, 16) & ~(0xF << 76 | 0x3 << 62) | 0x8 << 76 | 0x2 << 62
    return f"{UID_ROOT}{version_8}"


def renamed(data: bytes, uid: str) -> bytes:
    """Return the object with a new SOP Instance UID. Raises `RepairFailed`.

    The old UID is recorded in the Original Attributes Sequence.
    """
    with ElementIndex(data) as index:
        if obstacle := limits.obstacle(index):
            raise limits.RepairFailed(obstacle)
        values = {e.tag: (e.vr or "UN", data[e.value_start : e.end]) for e in index.file_meta}
        root = index.root
        edit = root.set("SOPInstanceUID", uid)
        record = original_attributes.edits(index, root, {(root, edit.tag): edit})
        data = splice(index, [edit, *record])
    if not values:
        return data
    values[_MEDIA_UID] = "UI", padded(uid.encode(), "UI")
    return file_header(values) + memoryview(data)[find_data_set(data)[0] :]


def file_header(values: Mapping[int, tuple[str, bytes]]) -> bytes:
    """Return a preamble and File Meta Information. `values` maps each tag to its VR and value."""
    tags = sorted(values.keys() - {_GROUP_LENGTH})
    meta = b"".join(EXPLICIT_LITTLE.element(tag, *values[tag]) for tag in tags)
    length = EXPLICIT_LITTLE.element(_GROUP_LENGTH, "UL", struct.pack("<I", len(meta)))
    return bytes(128) + b"DICM" + length + meta
