"""Gets a study's metadata and files with one question to Orthanc.

Its SQLite index goes through all instances for each question about one, and stores wait meanwhile.
"""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.archive import Archive, ArchiveError, attachment_path, uncompressed
from orthanc_conformance.dicom.file import has_prefix

_DICOM = 1  # The attachment's content type.


class StudyFileReader:
    """Where it has None, Orthanc must be asked."""

    def __init__(self, archive: Archive, folder: Path) -> None:
        system = archive.get("/system")
        self._archive = archive
        # An older Orthanc passes over `ParentStudy`, and would list the whole archive.
        self._can_list = system.get("Capabilities", {}).get("HasExtendedFind")
        self._folder = None if system.get("StorageAreaPlugin") else folder
        self._instances: dict[str, Mapping[str, Any]] = {}

    def turn_to(self, study: str) -> None:
        """`LimitFindInstances` may leave some of its instances out."""
        query = {"Level": "Instance", "Query": {}, "ParentStudy": study}
        query |= {"ResponseContent": ["Metadata", "Attachments"]}
        self._instances = {}
        if self._can_list:
            with contextlib.suppress(ArchiveError):
                self._instances = {i["ID"]: i for i in self._archive.post("/tools/find", query)}

    def metadata(self, instance: str) -> Mapping[str, str] | None:
        return self._instances.get(instance, {}).get("Metadata")

    def file(self, instance: str) -> bytes | None:
        for info in self._instances.get(instance, {}).get("Attachments", ()):
            if self._folder and info["ContentType"] == _DICOM:
                with contextlib.suppress(OSError):  # Deleted or overwritten since, or lost.
                    data = uncompressed(attachment_path(self._folder, info).read_bytes(), info)
                    # Compression may happen to keep the size.
                    return data if data and has_prefix(data) else None
        return None
