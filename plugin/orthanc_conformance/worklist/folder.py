"""This module keeps the records in step with a folder of `.wl` files."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote, unquote, unquote_to_bytes

from orthanc_conformance.dicom.errors import LimitExceeded
from orthanc_conformance.dicom.keyword_tags import from_file
from orthanc_conformance.health import failures
from orthanc_conformance.worklist.copies import ImportedItems
from orthanc_conformance.worklist.item import ItemSource
from orthanc_conformance.worklist.store import WorklistRecords, WorklistStore

_log = logging.getLogger(__name__)

_MAX_FILE_BYTES = 1024 * 1024
# With up to this many files, every query looks at every file. With more, a query does so only if
# the folder itself has changed, and the next regular scan finds a file that was rewritten in place.
SMALL_FOLDER = 2000

_BATCH = 200
_LOCK_WAIT_SECONDS = 20.0
# A file changed this recently could change again and keep its time stamp.
_UNSETTLED = "unsettled"
_SETTLING_SECONDS = 2


class FolderUnavailable(failures.LoggableError):
    """This error means that the worklist folder cannot be read at the moment."""


class WorklistFolder:
    """A `WorklistFolder` copies new and changed `.wl` files into the records as worklist items.

    When a file is deleted, its items are withdrawn.
    """

    def __init__(self, path: str, records: WorklistRecords, assumed_encoding: str) -> None:
        self._path = Path(path)
        self._records = records
        self._assumed_encoding = assumed_encoding
        self._lock = threading.Lock()
        self._closed = False
        self._folder_version = _UNSETTLED
        self._file_count = 0
        self._faults: dict[str, list[str]] = {}

    def refresh(self) -> None:
        """Bring the records up to date for a query. A large, unchanged folder is not scanned."""
        with self._os_errors_as_unavailable():
            version = _version(self._path.stat())
        unchanged = version == self._folder_version != _UNSETTLED
        if self._file_count <= SMALL_FOLDER or not unchanged:
            self.scan()

    def scan(self) -> None:
        """Look at every file, and read those that changed. Raise `FolderUnavailable` on failure."""
        if not self._lock.acquire(timeout=_LOCK_WAIT_SECONDS):
            raise FolderUnavailable(f"the worklist folder {self._path} is still being read")
        try:
            self._scan()
        finally:
            self._lock.release()

    def faults(self) -> list[str]:
        """Return up to 100 messages about faulty files in the folder.

        Each message has a file name, which may be patient data, so it must not be logged.
        """
        found = sorted(self._faults.copy().items())
        return [f"File {unquote(name)}: {fault}" for name, faults in found for fault in faults][
            :100
        ]

    def close(self) -> None:
        """Make a running scan stop before its next batch of files."""
        self._closed = True

    def _scan(self) -> None:
        with self._records.read() as store:
            known = _known_files(store)
        with self._os_errors_as_unavailable():
            version = _version(self._path.stat())
            files = dict(self._files())
        # The records do not keep a file's problems, so a faulty file is read again after a restart.
        due = [
            name
            for name in files.keys() | known.keys()
            if _due(known.get(name), files.get(name), name in self._faults)
        ]
        for start in range(0, len(due), _BATCH):
            if self._closed:
                raise FolderUnavailable("Orthanc is stopping")
            batch = {name: self._read(name, files) for name in due[start : start + _BATCH]}
            with self._records.edit() as store:
                for name, (file_version, copies) in batch.items():
                    _replace(store, name, file_version, copies)
        self._folder_version, self._file_count = version, len(files)

    def _files(self) -> Iterator[tuple[str, str]]:
        with os.scandir(self._path) as entries:
            for entry in entries:
                if entry.name.lower().endswith(".wl") and entry.is_file():
                    with contextlib.suppress(FileNotFoundError):
                        yield _key(entry.name), _version(entry.stat())

    def _read(self, name: str, files: dict[str, str]) -> tuple[str | None, ImportedItems]:
        """Return a file's version and items. The version is None if the file is gone.

        The version of a faulty file ends with "!".
        """
        copies = ImportedItems(ItemSource.FOLDER, name, self._records.zone)
        if name not in files:
            self._faults.pop(name, None)
            return None, copies
        version, consequence = files[name], "has a faulty Protocol Context, which is left out"
        try:
            with (self._path / _name(name)).open("rb") as file:
                content = file.read(_MAX_FILE_BYTES + 1)
            if len(content) > _MAX_FILE_BYTES:
                raise LimitExceeded(f"it is larger than {_MAX_FILE_BYTES} bytes")
            copies.add(from_file(content, assumed=self._assumed_encoding))
        except Exception as error:
            cause = failures.describe(error)
            if isinstance(error, OSError):  # Its text has the file name. The error may be brief.
                cause, version = str(error.strerror), _UNSETTLED
            consequence = f"is skipped: {cause}"
            copies.items, copies.faults = [], [f"skipped: {cause}"]
        if not copies.faults:
            self._faults.pop(name, None)
            return version, copies
        if self._faults.get(name) != copies.faults:
            # The log leaves out the file name, because files are often named after the patient.
            _log.warning("A .wl file %s. GET /conformance/worklist names it.", consequence)
        self._faults[name] = copies.faults
        return f"{version}!", copies

    @contextlib.contextmanager
    def _os_errors_as_unavailable(self) -> Iterator[None]:
        """Turn an `OSError` into `FolderUnavailable`."""
        try:
            yield
        except OSError as error:
            problem = f"the worklist folder {self._path} cannot be read: {error.strerror}"
            raise FolderUnavailable(problem) from None


def forget_files(records: WorklistRecords) -> None:
    """Withdraw a batch of the items of a folder that is no longer configured, so that
    they expire.
    """
    with records.read() as store:
        names = list(_known_files(store))[: 10 * _BATCH]
    if names:
        with records.edit() as store:
            for name in names:
                _replace(store, name, None, ImportedItems(ItemSource.FOLDER, name, records.zone))


def _due(known: str | None, found: str | None, fault_noted: bool) -> bool:
    """Return whether a file must be read, given its version in the records and on disk."""
    return found == _UNSETTLED or known != (f"{found}!" if fault_noted else found)


def _known_files(store: WorklistStore) -> dict[str, str]:
    rows = store.transaction.run("SELECT name, version FROM worklist_files")
    return {row[0]: row[1] for row in rows}


def _replace(store: WorklistStore, name: str, version: str | None, copies: ImportedItems) -> None:
    """Replace the stored items of a file with `copies`. `version` is None if the file is gone."""
    run = store.transaction.run
    ids = [item.id for item in copies.items]
    earlier = run("SELECT version, items FROM worklist_files WHERE name = :name", name=name)
    for id in {id for _, items in earlier for id in items.split()} - set(ids):
        store.withdraw(id)
    for item in copies.items:
        store.put(item.id, item.source, item.tags)
    if version is None:
        run("DELETE FROM worklist_files WHERE name = :name", name=name)
    elif list(map(tuple, earlier)) != [(version, " ".join(ids))]:
        run(
            "INSERT INTO worklist_files VALUES (:name, :version, :items) ON CONFLICT (name)"
            " DO UPDATE SET version = excluded.version, items = excluded.items",
            name=name,
            version=version,
            items=" ".join(ids),
        )


def _version(status: os.stat_result) -> str:
    if abs(time.time() - status.st_ctime) < _SETTLING_SECONDS:
        return _UNSETTLED
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _key(name: str) -> str:
    """Return a file name in a form that the records can hold, even if it is not valid Unicode."""
    return name if name.isascii() and "%" not in name else quote(os.fsencode(name))


def _name(key: str) -> str:
    return os.fsdecode(unquote_to_bytes(key))
