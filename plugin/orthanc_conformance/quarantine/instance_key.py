"""This module finds the four values by which Orthanc identifies an object.

Orthanc drops a new object if a stored instance has the same four values.
"""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

from orthanc_conformance.archive import Archive, orthanc_id
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.dicom.file import file_meta
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.syntax import EXPLICIT_LITTLE
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.quarantine.renaming import file_header

_KEYWORDS = ("PatientID", "StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")
_EXCERPT_TAGS = sorted(TAGS[keyword] for keyword in (*_KEYWORDS, "SpecificCharacterSet"))
# Such a value reads the same in every character set, and to every version of Orthanc.
_PLAIN = re.compile(rb"([\w./-]{0,64})(?: *|\0)").fullmatch


class InstanceKey(NamedTuple):
    """An `InstanceKey` has the Patient ID and three UIDs of an object, as Orthanc reads them.

    A value of None is unknown.
    """

    patient_id: str | None
    study: str | None
    series: str | None
    uid: str

    @classmethod
    def of(cls, data: bytes, archive: Archive) -> "InstanceKey":
        """Return an object's key. Orthanc is asked to parse the values unless they are
        plain ASCII.
        """
        with (
            contextlib.suppress(UnreadableObject, LimitExceeded, ValueTooLong),
            ElementIndex(data) as index,
        ):
            read = _plain(index.root) or archive.parse(_excerpt(index.root))
            if read is not None:
                patient_id, study, series, uid = (read.get(key, "") for key in _KEYWORDS)
                return cls(patient_id, study, series, uid or "")
        return cls.declared(data)

    @classmethod
    def declared(cls, data: bytes) -> "InstanceKey":
        """Return the key of an object that cannot be parsed, from its File Meta Information."""
        with contextlib.suppress(UnreadableObject):
            for tag, _, _, start, end, _ in file_meta(data):
                if tag == TAGS["MediaStorageSOPInstanceUID"]:
                    return cls(None, None, None, data[start:end].strip(b" \0").decode("latin-1"))
        return cls(None, None, None, "")

    def matching_instance(self, instances_with_uid: Sequence[str]) -> str | None:
        """Return the instance that has this key, among those that have its SOP Instance UID.

        If a part of the key is unknown, return the first of those instances.
        """
        if None in self:
            return next(iter(instances_with_uid), None)
        id = orthanc_id(*(key or "" for key in self))
        return id if id in instances_with_uid else None


def _plain(root: Item) -> dict[str, str | None] | None:
    values: dict[str, str | None] = {}
    for key in _KEYWORDS:
        match = _PLAIN(root.raw(key))
        if not match or (key in root and root.form(key)[0] not in (None, "LO", "UI")):
            return None
        values[key] = match[1].decode()
    return values


def _excerpt(root: Item) -> bytes:
    """Return a file with only the key's attributes, as Orthanc would convert all of a
    large file.
    """
    elements = (
        EXPLICIT_LITTLE.element(tag, root.form(tag)[0] or root.vr(tag), root.raw(tag))
        for tag in _EXCERPT_TAGS
        if tag in root
    )
    syntax = {TAGS["TransferSyntaxUID"]: ("UI", b"1.2.840.10008.1.2.1\0")}
    return file_header(syntax) + b"".join(elements)
