"""This module resolves the paths in the configuration in the same way as Orthanc does."""

import contextlib
import functools
import itertools
import logging
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.config import Config

_log = logging.getLogger(__name__)

# From 1.13.0 an option's value may be the next argument, and its name may be cut short.
_takes_a_value = re.compile(r"--log[df][a-z]*").fullmatch


def configured_path(orthanc: Any, path: str) -> Path:
    """Resolve a configured path. A relative path starts at the folder of
    Orthanc's configuration.
    """
    return path_resolver(orthanc)(path)


def path_resolver(orthanc: Any) -> Callable[[str], Path]:
    """Return a function like `configured_path`, which does not call Orthanc again."""
    bases, stay = _bases(orthanc), functools.cache(_stay)  # Each path is logged once.

    def resolve(path: str) -> Path:
        right, former = (base / path for base in bases)
        with contextlib.suppress(OSError):
            if former.exists() and not right.exists():
                return stay(former, right)
        return right

    return resolve


def storage_directory(orthanc: Any, orthanc_config: Mapping[str, Any]) -> Path:
    return _storage(_bases(orthanc)[0], orthanc_config)


def index_file(orthanc: Any, orthanc_config: Mapping[str, Any]) -> Path:
    """Return the path of Orthanc's SQLite index, which is not used with an index plugin."""
    if folder := orthanc_config.get("IndexDirectory"):
        return _bases(orthanc)[0] / str(folder) / "index"
    return storage_directory(orthanc, orthanc_config) / "index"


def data_directory(orthanc: Any, orthanc_config: Mapping[str, Any], config: Config) -> Path:
    """Return the folder of the plugin's own records and quarantine."""

    def under(base: Path) -> Path:
        if config.data_directory:
            return base / config.data_directory
        storage = _storage(base, orthanc_config)
        return storage.parent / f"{storage.name}-conformance"

    right, former = map(under, _bases(orthanc))
    # There are both if Orthanc has been started both ways. The one in use was written last.
    return _stay(former, right) if _last_written(former) > _last_written(right) else right


def _storage(base: Path, orthanc_config: Mapping[str, Any]) -> Path:
    return base / str(orthanc_config.get("StorageDirectory", "OrthancStorage"))


def _bases(orthanc: Any) -> tuple[Path, Path]:
    """Return the folder where relative paths start, and the folder that earlier versions used."""
    reported = Path(orthanc.GetConfigurationPath()).absolute()
    if not reported.is_dir():
        return reported.parent, reported.parent
    # Of a folder, Orthanc reports only what precedes the last slash.
    arguments = map(orthanc.GetCommandLineArgument, range(orthanc.GetCommandLineArgumentsCount()))
    pairs = itertools.pairwise(["", *arguments])  # The program's name is not among the arguments.
    named = next((b for a, b in pairs if not b.startswith("-") and not _takes_a_value(a)), "")
    return reported / named.rpartition(os.sep)[2], reported


def _last_written(folder: Path) -> float:
    times = [0.0]
    for name in "records.sqlite", "records.sqlite-wal", "quarantine":
        with contextlib.suppress(OSError):
            times.append((folder / name).stat().st_mtime)
    return max(times)


def _stay(former: Path, right: Path) -> Path:
    _log.warning(
        "Using %s, as an earlier version did. That is one folder too high: "
        "stop Orthanc and move it to %s, or configure an absolute path",
        former,
        right,
    )
    return former
