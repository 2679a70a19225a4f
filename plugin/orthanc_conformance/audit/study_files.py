"""This module gets the metadata and files of a whole study with one request to Orthanc.

Orthanc's SQLite index scans all instances for each request about one instance, and stores have to
wait meanwhile.
"""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.archive import (
    Archive,
    ArchiveError,
    attachment_path,
    dicom_attachment,
    uncompressed,
)
from orthanc_conformance.dicom.file import has_prefix


class StudyFileReader:
    """A `StudyFileReader` provides the metadata and files of one study at a time.

    It reads the files directly from Orthanc's storage folder. When a method returns None, the
    caller must ask Orthanc instead.
    """

    def __init__(self, archive: Archive, folder: Path) -> None:
        system = archive.get("/system")
        self._archive = archive
        # An older Orthanc ignores `ParentStudy`, and would list the whole archive.
        self._can_list = system.get("Capabilities", {}).get("HasExtendedFind")
        self._folder = None if system.get("StorageAreaPlugin") else folder
        self._instances: dict[str, Mapping[str, Any]] = {}

    def load_study(self, study: str) -> None:
        """Load the list of a study's instances. `LimitFindInstances` may leave some of them out."""
        query = {"Level": "Instance", "Query": {}, "ParentStudy": study}
        query |= {"ResponseContent": ["Metadata", "Attachments"]}
        self._instances = {}
        if self._can_list:
            with contextlib.suppress(ArchiveError):
                self._instances = {i["ID"]: i for i in self._archive.post("/tools/find", query)}

    def metadata(self, instance: str) -> Mapping[str, str] | None:
        """Return the metadata of an instance of the loaded study, or None if it was not listed."""
        return self._instances.get(instance, {}).get("Metadata")

    def file(self, instance: str) -> bytes | None:
        """Return the file of an instance of the loaded study, or None if it cannot be read
        directly.
        """
        if self._folder and (info := dicom_attachment(self._instances.get(instance, {}))):
            # The file may be lost, or may have been deleted or overwritten since the listing.
            with contextlib.suppress(OSError):
                data = uncompressed(attachment_path(self._folder, info).read_bytes(), info)
                # A compressed file that has kept its size by chance looks uncompressed.
                return data if data and has_prefix(data) else None
        return None
