"""This module recognises a large re-sent object by the file in Orthanc's storage folder.

That is several times faster than to get the file from Orthanc. Only a match is an answer: the file
may be compressed, encrypted, or kept by a storage plugin.
"""

import contextlib
import time
from pathlib import Path
from typing import BinaryIO

from orthanc_conformance.archive import Archive, ArchiveError, attachment_path
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.engine.differences import differences
from orthanc_conformance.engine.earlier_values import before_repairs
from orthanc_conformance.gate.incoming import IncomingInstance
from orthanc_conformance.quarantine import equal_bytes

_NO_ANSWER = (OSError, KeyError, ArchiveError, UnreadableObject, LimitExceeded, ValueTooLong)


class StorageFolder:
    """A `StorageFolder` compares objects with the files that Orthanc has stored."""

    def __init__(self, archive: Archive, path: Path) -> None:
        self._archive = archive
        self._path = path

    def has_copy_of(self, incoming: IncomingInstance, instance: str, seconds: float) -> bool:
        """Say whether the instance is shown, within this time, to have the object's values."""
        data, deadline = incoming.data, time.monotonic() + seconds
        with contextlib.suppress(*_NO_ANSWER), self._open(instance) as file:
            if equal_bytes.has_same_data_set(file, data, deadline):
                return True
            has_small_header = not incoming.inspection.header
            if has_small_header and (
                pair := equal_bytes.without_equal_pixels(file, data, deadline)
            ):
                return not differences(*before_repairs(*pair), self._archive.transcode)
        return False

    def has_bytes(self, instance: str, data: bytes) -> bool:
        """Say whether the file of the instance is shown to have exactly these bytes."""
        with contextlib.suppress(*_NO_ANSWER), self._open(instance) as file:
            return equal_bytes.has_same_bytes(file, data)
        return False

    def _open(self, instance: str) -> BinaryIO:
        info = self._archive.get(f"/instances/{instance}/attachments/dicom/info")
        return attachment_path(self._path, info).open("rb")
