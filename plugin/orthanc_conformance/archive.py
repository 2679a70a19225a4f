"""This module declares the calls that the plugin makes to Orthanc.

Code that uses these declarations can be imported without the `orthanc` module.
"""

import functools
import hashlib
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from orthanc_conformance.health.failures import LoggableError

_DICOM = 1  # This is the content type of the attachment that has the DICOM file.
_SIZE_PREFIX_BYTES = 8  # With `StorageCompression`, the size comes before the zlib stream.


class ArchiveError(LoggableError):
    """This error means that Orthanc refused a call. `code` is Orthanc's error number."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class NotInArchive(ArchiveError):
    """This error means that Orthanc does not have the requested resource."""


class Archive(Protocol):
    """An `Archive` calls Orthanc's built-in REST API. A body that is not bytes is sent as JSON."""

    def get(self, uri: str) -> Any: ...

    def get_bytes(self, uri: str) -> bytes: ...

    def post(self, uri: str, body: object) -> Any: ...

    def put(self, uri: str, body: bytes) -> None: ...

    def delete(self, uri: str) -> None: ...

    def find_instance(self, sop_instance_uid: str) -> str | None:
        """Return Orthanc's id of the instance, if exactly one instance has this UID."""

    def find_series(self, series_instance_uid: str) -> str | None:
        """Return Orthanc's id of the series, if exactly one series has this UID."""

    def instances_with_uid(self, sop_instance_uid: str) -> list[str]:
        """Return the ids of all instances with this UID. This is slower than `find_instance`."""

    def parse(self, data: bytes) -> dict[str, str | None] | None:
        """Return a file's values by keyword as Orthanc reads them, or None if Orthanc cannot."""

    def transcode(self, data: bytes, transfer_syntax: str) -> bytes | None:
        """Return the file in `transfer_syntax`, or None if Orthanc has no codec for that."""


def orthanc_id(*keys: str) -> str:
    """Return the id that Orthanc gives to a patient, study, series or instance.

    `keys` are the Patient ID, followed by the UIDs down to the level of the resource.
    """
    text = "|".join(keys).encode(errors="replace")
    return hashlib.sha1(text, usedforsecurity=False).digest().hex("-", 4)


def dicom_attachment(match: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """Return the attachment with the DICOM file of an instance that /tools/find has returned."""
    files = (info for info in match.get("Attachments", ()) if info["ContentType"] == _DICOM)
    return next(files, None)


def attachment_path(folder: Path, info: Mapping[str, Any]) -> Path:
    """Return the path of the attachment that `info` describes, in Orthanc's storage folder.

    The path does not apply if a storage plugin keeps the files.
    """
    uuid: str = info["Uuid"]
    return folder / uuid[:2] / uuid[2:4] / uuid


def uncompressed(stored: bytes, info: Mapping[str, Any]) -> bytes | None:
    """Return the content of an attachment's file, decompressed if Orthanc compressed it.

    Return None if the file cannot be decompressed, or the content lacks the size that `info` gives.
    """
    if info["CompressedSize"] != info["UncompressedSize"]:
        try:
            stored = zlib.decompress(memoryview(stored)[_SIZE_PREFIX_BYTES:])
        except zlib.error:
            return None
    return stored if len(stored) == info["UncompressedSize"] else None


@functools.lru_cache(maxsize=1)  # This function is called for every object.
def reception_date(second: int) -> str:
    """Format a time as Orthanc writes it in the metadata `ReceptionDate`."""
    return time.strftime("%Y%m%dT%H%M%S", time.gmtime(second))
