"""This module keeps pending objects in files, so that they survive a crash and need no records.

Each object has two files. `<id>.dcm` has its bytes, and `<id>.json` describes the work. The
description is written last and removed last. A description without bytes is finished work.
"""

import contextlib
import dataclasses
import json
import logging
import os
import threading
import time
import uuid
from pathlib import Path
from typing import Any

_log = logging.getLogger(__name__)


@dataclasses.dataclass(eq=False)
class PendingObject:
    """A `PendingObject` describes the work that is left for one object."""

    id: str
    received: float
    subjects: list[str]  # See `subjects.py`.
    work: dict[str, Any]  # This is JSON that only the gate understands.
    starts: int = 0  # This says how often the work has begun without coming to an end.


class ContentWriter:
    """A `ContentWriter` writes an object's bytes on a thread of its own.

    Orthanc meanwhile parses the object and writes its own file, outside the plugin's callbacks.
    The disk has therefore mostly finished when a callback has to wait for it.
    """

    def __init__(self, folder: Path, data: bytes) -> None:
        self.id = f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
        self._path = folder / f"{self.id}.dcm"
        self._error: OSError | None = OSError("the file was not written")
        self._is_cancelled = False
        self._thread = threading.Thread(target=self._write, args=[data], name="Keeping an object")
        self._thread.start()

    def wait(self) -> None:
        """Return once the bytes are safely on the disk. Raises OSError."""
        self._thread.join()
        if self._error:
            raise self._error

    def cancel(self) -> None:
        """Have the file removed, without waiting until it is complete."""
        self._is_cancelled = True
        _remove(self._path)

    def _write(self, data: bytes) -> None:
        try:
            self._path.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._path.parent.mkdir(mode=0o700, exist_ok=True)
            _write_durably(self._path, data)
            self._error = None
        except OSError as error:
            self._error = error.with_traceback(None)  # The traceback would keep the bytes.
        if self._error or self._is_cancelled:
            _remove(self._path)


class PendingFolder:
    """A `PendingFolder` reads and writes the files of pending objects. Nodes may share it."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def start_writing(self, data: bytes) -> ContentWriter:
        return ContentWriter(self._path, data)

    def describe(self, pending: PendingObject) -> None:
        """Write or replace an object's description atomically and durably. Raises OSError."""
        partial = self._path / f"{pending.id}.{uuid.uuid4().hex[:8]}.part"
        try:
            _write_durably(partial, json.dumps(vars(pending)).encode())
            partial.replace(self._path / f"{pending.id}.json")
        finally:
            _remove(partial)
        if os.name == "posix":
            folder = os.open(self._path, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def descriptions(self) -> list[PendingObject]:
        """Return the objects that are in the folder, with the oldest first."""
        found = []
        for path in self._files(".json"):
            try:
                found.append(PendingObject(**json.loads(path.read_bytes())))
            except FileNotFoundError:
                pass  # Another node has finished the work.
            except (OSError, ValueError, TypeError):
                _log.error("An object is not checked, because %s cannot be read", path)
        return found

    def content(self, id: str) -> bytes | None:
        """Return an object's bytes, or None if its work is finished."""
        try:
            return (self._path / f"{id}.dcm").read_bytes()
        except FileNotFoundError:
            return None

    def finish(self, id: str) -> bool:
        """Remove an object's bytes. Of all callers on all nodes, only the first gets True."""
        try:
            (self._path / f"{id}.dcm").unlink()
        except FileNotFoundError:
            return False
        return True

    def forget(self, id: str) -> None:
        """Remove the description of finished work."""
        _remove(self._path / f"{id}.json")

    def remove_undescribed(self, older_than: float) -> None:
        """Remove the files that a crash has left before their sender heard "success"."""
        for path in self._files(".dcm") + self._files(".part"):
            with contextlib.suppress(OSError):
                if path.stat().st_mtime < older_than and not path.with_suffix(".json").exists():
                    path.unlink()

    def _files(self, suffix: str) -> list[Path]:
        try:
            return sorted(path for path in self._path.iterdir() if path.suffix == suffix)
        except OSError:
            return []


def _write_durably(path: Path, data: bytes) -> None:
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
