"""Gives an object that has another's SOP Instance UID one of its own."""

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
    """From its id in the quarantine, so that a second attempt stores no second copy (PS3.5 B.2)."""
    version_8 = int(id, 16) & ~(0xF << 76 | 0x3 << 62) | 0x8 << 76 | 0x2 << 62
    return f"{UID_ROOT}{version_8}"


def renamed(data: bytes, uid: str) -> bytes:
    """With the old UID in the Original Attributes Sequence. Raises `RepairFailed`."""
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
    """The preamble, and File Meta Information with these VRs and values."""
    tags = sorted(values.keys() - {_GROUP_LENGTH})
    meta = b"".join(EXPLICIT_LITTLE.element(tag, *values[tag]) for tag in tags)
    length = EXPLICIT_LITTLE.element(_GROUP_LENGTH, "UL", struct.pack("<I", len(meta)))
    return bytes(128) + b"DICM" + length + meta
