"""This module writes the files of `fix`.

A file is written completely or not at all, and never replaces an existing file.
"""

import errno
import os
from collections.abc import Sequence
from pathlib import Path

from orthanc_conformance.cli.terminal import UsageError
from orthanc_conformance.dicom.syntax import Buffer


class OutputFolder:
    """An `OutputFolder` is the folder that `--out` names.

    Each file keeps its path relative to the folder that contains all inputs, so two files never get
    the same name.
    """

    def __init__(self, path: Path, inputs: Sequence[Path], *, dry_run: bool) -> None:
        self.path = path
        self._dry_run = dry_run
        folders = [_absolute(each if each.is_dir() else each.parent) for each in inputs]
        self._base = Path(os.path.commonpath(folders))
        if path.exists() and not path.is_dir():
            raise UsageError(f"--out {path} is not a folder")
        if os.path.realpath(path) in map(os.path.realpath, [self._base, *folders]):
            raise UsageError(
                f"--out {path} holds the input, which is never overwritten. Name another folder."
            )

    def write(self, source: Path, data: Buffer) -> None:
        """Write the copy of `source`. Raises FileExistsError if it exists, even in a dry run."""
        destination = self.path / _absolute(source).relative_to(self._base)
        _require_free(destination)
        if not self._dry_run:
            # Patient data must not become readable to more people than the original is.
            _write(destination, data, source.stat().st_mode & 0o666 | 0o600)


def _write(destination: Path, data: Buffer, mode: int) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    partial = destination.with_name(f".{os.urandom(8).hex()}.partial")
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        try:
            destination.hardlink_to(partial)  # Unlike a rename, this fails if the name is taken.
        except OSError:
            _require_free(destination)
            partial.rename(destination)  # Memory sticks and many shares have no hard links.
    finally:
        partial.unlink(missing_ok=True)


def _require_free(destination: Path) -> None:
    if os.path.lexists(destination):
        raise FileExistsError(errno.EEXIST, f"{destination} exists, and is never overwritten")


def _absolute(path: Path) -> Path:
    """Return the absolute path without `..`, which could lead out of the output folder.

    Links are not resolved, so they keep their own names.
    """
    return Path(os.path.normpath(path.absolute()))
