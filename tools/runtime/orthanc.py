"""This module finds an installed Orthanc that is new enough, or unpacks one from Debian."""

import functools
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from tools.runtime.debian import unpack
from tools.runtime.python import plugin_dependencies
from tools.runtime.steps import CHECKOUT, SetupError, run

_SUITES = ("trixie", "sid", "bookworm")
PACKAGES = ("orthanc", "orthanc-python", "orthanc-dicomweb", "orthanc-postgresql", "python3")
_PLUGINS = {
    "python": "libOrthancPython.so",
    "dicomweb": "libOrthancDicomWeb.so",
    "postgresql-index": "libOrthancPostgreSQLIndex.so",
    "postgresql-storage": "libOrthancPostgreSQLStorage.so",
    "worklists": "libModalityWorklists.so",
}
OLDEST_WITH_EVERY_FEATURE = (1, 12, 7)


@dataclass(frozen=True)
class Installation:
    """An `Installation` says how to start one version of Orthanc."""

    command: list[str]
    root: Path
    variables: dict[str, str]

    @functools.cached_property
    def version(self) -> tuple[int, ...]:
        """Return the version that Orthanc prints, or an empty tuple if it has no number."""
        advice = f"This Orthanc, in {self.root}, does not start. Reinstall or delete it."
        banner = run([*self.command, "--version"], advice, quiet=True)
        found = re.search(r" (\d+)\.(\d+)\.(\d+)$", banner.partition("\n")[0])
        return tuple(map(int, found.groups())) if found else ()

    def plugin(self, name: str) -> Path:
        """Return the library of the Orthanc plugin that has this name in `_PLUGINS`."""
        for folder in ("usr/share/orthanc/plugins", "usr/lib/orthanc"):
            for library in sorted((self.root / folder).glob(f"{_PLUGINS[name]}*")):
                if library.exists():
                    return library
        raise SetupError(
            f"The Orthanc in {self.root} has no {_PLUGINS[name]}.\n"
            "Set ORTHANC_SUITE=trixie to use an unpacked Orthanc that has it."
        )

    def environment(self) -> dict[str, str]:
        """Return Orthanc's environment, which puts the checkout ahead of the system's packages."""
        return {
            **os.environ,
            **self.variables,
            "PYTHONPATH": f"{CHECKOUT / 'plugin'}:{plugin_dependencies()}",
            "PYTHONDONTWRITEBYTECODE": "",  # An unpacked Python comes without its bytecode.
            "PYTHONNOUSERSITE": "1",
            "PYTHONUNBUFFERED": "1",
            "TCP_NODELAY": "1",  # DCMTK otherwise waits 40 ms on every image.
        }


@functools.cache
def find_orthanc(suite: str | None = None) -> Installation:
    """Return the Orthanc of the Debian suite that `suite` or $ORTHANC_SUITE names.

    If neither is set, return the installed Orthanc if it is suitable, and otherwise Debian 13's.
    """
    suite = suite or os.environ.get("ORTHANC_SUITE")
    if not suite:
        return _installed() or find_orthanc(_SUITES[0])
    if suite not in _SUITES:
        raise SetupError(f"Unknown suite {suite!r}.\nChoose one of: {', '.join(_SUITES)}.")
    tree = unpack(suite, PACKAGES)
    variables = {
        "DCMDICTPATH": tree.dicom_dictionaries,
        "GCONV_PATH": str(tree.libraries / "gconv"),
        "PYTHONHOME": str(tree.root / "usr"),
    }
    return Installation(tree.command("usr/sbin/Orthanc"), tree.root, variables)


def _installed() -> Installation | None:
    program = shutil.which("Orthanc") or shutil.which("Orthanc", path="/usr/sbin")
    if not program:
        return None
    installation = Installation([program], Path("/"), {})
    try:
        installation.plugin("python")
        installation.plugin("dicomweb")
        return installation if installation.version >= OLDEST_WITH_EVERY_FEATURE else None
    except SetupError:
        return None
