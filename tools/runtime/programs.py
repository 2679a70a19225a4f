"""This module provides the programs that the tests call.

A program that this machine lacks is unpacked and not installed, so that no service starts and no
root is needed.
"""

import ctypes
import os
import shlex
import shutil
from pathlib import Path

from tools.runtime.debian import Tree, codename, unpack
from tools.runtime.python import VENV
from tools.runtime.steps import SetupError

_LAUNCHERS = VENV / "debian"

# This maps a set of packages to a program that shows whether they are installed, and to the
# programs that get a launcher.
_PROGRAMS = {
    ("dcmtk",): ("dcmdump", ["bin/dcm*", "bin/dsr*", "bin/dump2dcm", "bin/*sc[pu]*"]),
    ("dicom3tools",): ("dciodvfy", ["bin/dc*vfy"]),
    ("prometheus",): ("prometheus", ["bin/prometheus", "bin/promtool"]),
    ("chromium", "fonts-dejavu-core"): ("chromium", ["lib/chromium/chromium"]),
}


def provide_programs(packages: list[str]) -> None:
    """Put a launcher in `_LAUNCHERS` for each missing program of these packages, or of all."""
    _LAUNCHERS.mkdir(parents=True, exist_ok=True)
    for group, (indicator, patterns) in _PROGRAMS.items():
        if packages and group[0] not in packages:
            continue
        (_LAUNCHERS / indicator).unlink(missing_ok=True)
        if shutil.which(indicator):
            continue
        tree = _unpack_native(group)
        for pattern in patterns:
            for program in (tree.root / "usr").glob(pattern):
                _write_launcher(tree, program)
    if not packages:
        postgres_tree()
        compose_command()
        _provide_libatomic()


def use_programs() -> None:
    """Let the children of this process find the programs that `provide_programs` unpacked."""
    for name in ("PATH", "LD_LIBRARY_PATH"):
        os.environ[name] = ":".join(filter(None, [str(_LAUNCHERS), os.environ.get(name)]))


def postgres_tree() -> Tree:
    """Return the tree that holds PostgreSQL, which is / if PostgreSQL is installed."""
    if any(Path("/usr/lib/postgresql").glob("*/bin/initdb")):
        return Tree(Path("/"))
    return _unpack_native(("postgresql",))


def compose_command() -> list[str]:
    """Return the command for Compose 2, which Debian 12 lacks.

    Compose 2 can validate a file without a Docker engine.
    """
    tree = unpack("trixie", ["docker-compose"])
    return tree.command("usr/libexec/docker/cli-plugins/docker-compose")


def _provide_libatomic() -> None:
    """Provide libatomic, which Playwright's driver needs and a minimal Debian lacks."""
    name = "libatomic.so.1"
    try:
        ctypes.CDLL(name)
    except OSError:
        shutil.copy(_unpack_native(("libatomic1",)).libraries / name, _LAUNCHERS)


def _unpack_native(packages: tuple[str, ...]) -> Tree:
    """Unpack packages of this machine's suite, without the C library.

    Their programs start copies of themselves, so they must run on the machine's own loader.
    """
    return unpack(codename(), packages, without=["libc6"])


def _write_launcher(tree: Tree, program: Path) -> None:
    libraries = [*tree.library_path, tree.libraries / "pulseaudio"]
    variables = {"LD_LIBRARY_PATH": ":".join(map(str, libraries))}
    if tree.dicom_dictionaries:
        variables["DCMDICTPATH"] = tree.dicom_dictionaries
    if (fonts := tree.root / "usr/share/fonts").is_dir():
        settings = _LAUNCHERS / "fonts.conf"
        settings.write_text(
            f"<fontconfig><dir>{fonts}</dir>"
            '<cachedir prefix="xdg">fontconfig</cachedir></fontconfig>\n'
        )
        variables["FONTCONFIG_FILE"] = str(settings)
    command = ["env", *(f"{name}={value}" for name, value in variables.items()), str(program)]
    launcher = _LAUNCHERS / program.name
    launcher.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
    launcher.chmod(0o755)


def dcmtk(program: str) -> str:
    """Return the path of a DCMTK program. pynetdicom installs programs with the same names."""
    indicator = shutil.which("dcmdump")
    if indicator is None:
        raise SetupError("DCMTK is missing. Run `make programs`.")
    return str(Path(indicator).with_name(program))
