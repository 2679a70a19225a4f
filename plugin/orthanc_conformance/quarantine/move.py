"""This module moves quarantined objects from files into PostgreSQL."""

import logging
import time
from pathlib import Path

from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.records.database import Database

_log = logging.getLogger(__name__)

_SECONDS_AT_A_TIME = 2


class QuarantineMove:
    """A `QuarantineMove` moves the objects' bytes after a site has changed from SQLite to
    PostgreSQL.

    The entries have moved before, with the other records. The bytes may be gigabytes, so they move
    in the background, in one transaction for each object.
    """

    def __init__(self, quarantine: Quarantine, database: Database, directory: Path) -> None:
        self._quarantine = quarantine
        self._database = database
        self._folder = directory / "quarantine"
        self._moved_folder = directory / "quarantine.moved"
        self._waiting: list[Path] | None = None

    def advance(self) -> None:
        """Move objects for a short while, so that neither a stop of Orthanc nor a refusal waits
        long.
        """
        if self._waiting is None:
            # The first use of the database moves the entries. No store should have to do that.
            with self._database.read():
                self._waiting = sorted(self._folder.glob("*.dcm"))
        if not self._waiting:
            return
        deadline = time.monotonic() + _SECONDS_AT_A_TIME
        while self._waiting and time.monotonic() < deadline:
            self._move(self._waiting[-1])
            self._waiting.pop()
        if not self._waiting:
            _log.warning("The quarantine has moved to PostgreSQL")

    def _move(self, file: Path) -> None:
        try:
            if self._quarantine.restore(file.stem, file.read_bytes()):
                self._moved_folder.mkdir(mode=0o700, exist_ok=True)
                file.replace(self._moved_folder / file.name)
            else:
                _log.error("%s stays behind: it is damaged, or the quarantine has no entry", file)
        except FileNotFoundError:
            pass  # A node that shares the folder has already moved the file.
        except OSError as error:
            _log.error("%s stays behind: %s", file, error)
