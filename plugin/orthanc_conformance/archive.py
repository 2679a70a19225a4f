"""What the plugin asks of Orthanc, for code that must also import without it."""

import functools
import hashlib
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from orthanc_conformance.health.failures import LoggableError

_SIZE_PREFIX_BYTES = 8  # Before the zlib stream, under `StorageCompression`.


class ArchiveError(LoggableError):
    """Orthanc refused a call. `code` is its own error number."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class NotInArchive(ArchiveError):
    pass


class Archive(Protocol):
    """Orthanc's built-in REST API. Bodies that are not bytes are sent as JSON."""

    def get(self, uri: str) -> Any: ...

    def get_bytes(self, uri: str) -> bytes: ...

    def post(self, uri: str, body: object) -> Any: ...

    def put(self, uri: str, body: bytes) -> None: ...

    def delete(self, uri: str) -> None: ...

    def find_instance(self, sop_instance_uid: str) -> str | None:
        """Orthanc's id of the instance, if exactly one has this UID."""

    def find_series(self, series_instance_uid: str) -> str | None:
        """The same for a series."""

    def instances_with_uid(self, sop_instance_uid: str) -> list[str]:
        """The ids of all instances with this UID. It is slower than `find_instance`."""

    def parse(self, data: bytes) -> dict[str, str | None] | None:
        """A file's values by keyword, as Orthanc reads them. None if it cannot."""

    def transcode(self, data: bytes, transfer_syntax: str) -> bytes | None:
        """None if Orthanc has no codec for it."""


def orthanc_id(*keys: str) -> str:
    """Of the Patient ID, and then the UIDs down to the level that is meant."""
    text = "|".join(keys).encode(errors="replace")
    return hashlib.sha1(text, usedforsecurity=False).digest().hex("-", 4)


def attachment_path(folder: Path, info: Mapping[str, Any]) -> Path:
    """Where Orthanc keeps the attachment that it describes so, unless a storage plugin does."""
    uuid: str = info["Uuid"]
    return folder / uuid[:2] / uuid[2:4] / uuid


def uncompressed(stored: bytes, info: Mapping[str, Any]) -> bytes | None:
    """What such a file holds. None if that is not of the size that was stored."""
    if info["CompressedSize"] != info["UncompressedSize"]:
        try:
            stored = zlib.decompress(memoryview(stored)[_SIZE_PREFIX_BYTES:])
        except zlib.error:
            return None
    return stored if len(stored) == info["UncompressedSize"] else None


@functools.lru_cache(maxsize=1)  # Asked for every object.
def reception_date(second: int) -> str:
    """As Orthanc writes that metadata."""
    return time.strftime("%Y%m%dT%H%M%S", time.gmtime(second))
