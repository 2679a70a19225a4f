"""This module proves that Orthanc can deliver an instance's file, and that the file is intact.

Orthanc's routes answer from its cache, and on 1.13.0 so does its own check of the checksum. This
module therefore reads Orthanc's storage folder directly. It does not do so if a storage plugin
keeps the files, because a file in the folder may then be a leftover or be encrypted.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.archive import (
    Archive,
    ArchiveError,
    NotInArchive,
    attachment_path,
    uncompressed,
)
from orthanc_conformance.commitment.lookup import IndexedInstance
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.health.failures import LoggableError

_DAMAGE = (20, 41)  # OrthancPluginErrorCode: CorruptedFile, and BadRange for one cut short.
_CHUNK_BYTES = 1024 * 1024  # After each call, a thread must wait for Python's global lock again.
_WRONG_CHECKSUM = "it does not match its checksum"


class FileDamaged(LoggableError):
    """This error means that the storage works, but does not have the file as it was stored."""


class FileUnverifiable(LoggableError):
    """This error means that the file could not be checked, although it may be intact."""


@dataclasses.dataclass(frozen=True)
class StorageArea:
    """A `StorageArea` describes where and how this Orthanc keeps its files."""

    folder: Path
    keeps_files: bool
    has_plugin: bool | None  # None if Orthanc cannot be asked.
    caches: bool
    verifies_past_cache: bool

    def may_be_cached(self, has_checksum: bool) -> bool:
        return self.caches and not (has_checksum and self.verifies_past_cache)


class StoredFileVerifier:
    """This class checks stored files against the checksum or the size that Orthanc recorded."""

    def __init__(self, archive: Archive, storage: Callable[[], StorageArea]) -> None:
        self._archive = archive
        self._storage = storage

    def sop_class_if_intact(self, instance: IndexedInstance) -> str:
        """Check an instance's file, and return its SOP Class UID.

        Raises `FileDamaged` or `FileUnverifiable`.
        """
        route = f"/instances/{instance.id}"
        try:
            data = self._verified(route, instance.attachment)
            if data is None:
                if instance.sop_class_uid is not None:
                    return instance.sop_class_uid
                data = self._archive.get_bytes(f"{route}/file")
            with ElementIndex(data) as index:
                return index.root.text("SOPClassUID")
        except (ArchiveError, OSError, UnreadableObject, LimitExceeded) as error:
            corrupted = isinstance(error, ArchiveError) and error.code in _DAMAGE
            raise (FileDamaged if corrupted else FileUnverifiable)(str(error)) from None

    def _verified(self, instance: str, info: Mapping[str, Any] | None) -> bytes | None:
        """Check the file. Returns its bytes if it has no checksum, since it was then read whole."""
        storage = self._storage()
        if not storage.keeps_files:
            raise FileUnverifiable("StoreDicom is off, so Orthanc keeps no files")
        if info is None:
            raise FileUnverifiable("Orthanc's index lists no file for it")
        if storage.has_plugin is False:
            return _from_folder(storage.folder, info)
        if storage.has_plugin is None and storage.may_be_cached(bool(info["CompressedMD5"])):
            try:
                _from_folder(storage.folder, info)
            except FileDamaged as error:
                raise FileUnverifiable(
                    f"{error}, unless a storage plugin keeps it. Set Python.AllowThreads to tell"
                ) from None
        return self._from_orthanc(instance, info)

    def _from_orthanc(self, instance: str, info: Mapping[str, Any]) -> bytes | None:
        if not info["CompressedMD5"]:
            return _of_its_size(self._archive.get_bytes(f"{instance}/file"), info)
        try:
            self._archive.post(f"{instance}/attachments/dicom/verify-md5", b"")
        except NotInArchive:
            # That is its answer to a wrong checksum, and some plugins' to a failed read.
            self._archive.get_bytes(f"{instance}/attachments/dicom/compressed-data")
            raise FileDamaged(_WRONG_CHECKSUM) from None
        return None


def _from_folder(folder: Path, info: Mapping[str, Any]) -> bytes | None:
    path, checksum = attachment_path(folder, info), info["CompressedMD5"]
    try:
        with path.open("rb", buffering=0) as file:
            if not checksum:
                return _of_its_size(uncompressed(file.read(), info), info)
            digest = hashlib.md5(usedforsecurity=False)
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
    except FileNotFoundError:
        if path.parent.is_dir():  # Without the folder around it, the volume may not be mounted.
            raise FileDamaged("it is gone from its folder") from None
        raise
    if digest.hexdigest() != checksum:
        raise FileDamaged(_WRONG_CHECKSUM)
    return None


def _of_its_size(data: bytes | None, info: Mapping[str, Any]) -> bytes:
    if data is None or len(data) != info["UncompressedSize"]:
        raise FileDamaged("its size has changed, or it cannot be decompressed")
    return data
