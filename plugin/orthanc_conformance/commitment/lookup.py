"""This module finds the instances that a Storage Commitment request references.

Orthanc may read its whole index to find one UID, so the module asks for many UIDs at once.
"""

import contextlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive, dicom_attachment
from orthanc_conformance.quarantine.listing import is_uid

_BATCH_SIZE = 100  # Orthanc's time for one search grows with the square of the number of UIDs.


class IndexedInstance(NamedTuple):
    """An `IndexedInstance` is what Orthanc's index says about an instance and its file."""

    id: str
    attachment: Mapping[str, Any] | None  # This is None if Orthanc keeps no file.
    sop_class_uid: str | None  # This is None if a very old Orthanc stored the instance.
    metadata: Mapping[str, str] | None = None  # This is None unless a search has returned it.

    def has_file_of(self, other: "IndexedInstance") -> bool:
        """Return whether both name the same file, or both have none."""
        return (self.attachment or {}).get("Uuid") == (other.attachment or {}).get("Uuid")


class InstanceFinder:
    """An `InstanceFinder` looks SOP Instance UIDs up in Orthanc's index.

    `find_limit` is Orthanc's setting `LimitFindInstances`, in which 0 means no limit.
    """

    def __init__(self, archive: Archive, find_limit: int) -> None:
        self._archive = archive
        self._find_limit = find_limit
        self.batch_size = min(_BATCH_SIZE, max(find_limit - 1, 1)) if find_limit else _BATCH_SIZE

    def find(self, uid: str) -> IndexedInstance | None:
        """Return the instance with this UID, if Orthanc has exactly one."""
        if (id := self._archive.find_instance(uid)) is None:
            return None
        attachment = sop_class = None
        with contextlib.suppress(NotInArchive):
            attachment = self._archive.get(f"/instances/{id}/attachments/dicom/info")
            sop_class = self._archive.get_bytes(f"/instances/{id}/metadata/SopClassUid").decode()
        return IndexedInstance(id, attachment, sop_class)

    def find_batch(self, uids: Collection[str]) -> dict[str, IndexedInstance | None]:
        """Return what `find` would return for each UID, from one search.

        A UID is left out if the search cannot answer for it. The caller must then use `find`.
        """
        # In a search, a malformed UID could act as a wildcard or as a list.
        matches: dict[str, list[IndexedInstance]] = {uid: [] for uid in uids if is_uid(uid)}
        query = {
            "Level": "Instance",
            "Query": {"SOPInstanceUID": "\\".join(matches)},
            "ResponseContent": ["MainDicomTags", "Metadata", "Attachments"],
        }
        try:
            found = self._archive.post("/tools/find", query) if matches else []
        except ArchiveError:  # The index plugin does not support this search.
            return {}
        # An older Orthanc answers with ids alone, and a list that was cut may hide a second match.
        if any(isinstance(each, str) for each in found) or 0 < self._find_limit <= len(found):
            return {}
        for each in found:
            if "Attachments" not in each:
                return {}
            id, metadata = each["ID"], each["Metadata"]
            matches.setdefault(each["MainDicomTags"]["SOPInstanceUID"].strip(), []).append(
                IndexedInstance(id, dicom_attachment(each), metadata.get("SopClassUid"), metadata)
            )
        return {uid: each[0] if len(each) == 1 else None for uid, each in matches.items()}
