"""This module finds the files under the given paths, and opens them."""

import contextlib
import io
import mmap
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from orthanc_conformance.cli.terminal import UsageError
from orthanc_conformance.dicom.syntax import Buffer

_MAPPED_FROM_BYTES = 64 * 1024

_OnError = Callable[[Path, OSError], None]


def find_files(paths: Sequence[Path], on_error: _OnError, excluded: Path | None) -> list[Path]:
    """Return everything under `paths` that is not a folder, with each folder's entries by name.

    Links are followed, but no folder is entered twice, and the folder `excluded` is not entered.
    """
    for path in paths:
        try:
            path.stat()
        except (FileNotFoundError, NotADirectoryError):
            raise UsageError(f"{path}: no such file or folder") from None
        except OSError:
            pass  # The loop below reports this path, like any other that cannot be read.
    visited = {_inode(excluded.stat())} if excluded and excluded.is_dir() else set()
    files: dict[str, Path] = {}
    pending = list(reversed(paths))
    while pending:
        path = pending.pop()
        try:
            status = path.stat()
            if not stat.S_ISDIR(status.st_mode):
                files.setdefault(os.path.abspath(path), path)  # noqa: PTH100 (keeps links' names)
            elif _inode(status) not in visited:
                visited.add(_inode(status))
                pending += sorted(path.iterdir(), key=str, reverse=True)
        except OSError as error:
            on_error(path, error)
    return list(files.values())


def _inode(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


@contextlib.contextmanager
def contents(path: Path) -> Iterator[Buffer | None]:
    """Yield a file's bytes, or None if the path is a pipe or a device.

    A large file is mapped into memory, so that its pixel data is never read.
    """
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        yield None
    elif status.st_size < _MAPPED_FROM_BYTES:
        with io.FileIO(path) as small:
            yield small.readall()
    else:
        with io.FileIO(path) as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            yield data
