"""The programs that the tests call. Those that this machine lacks are unpacked, not installed,
so that no service starts and no root is needed."""

import ctypes
import os
import shlex
import shutil
from pathlib import Path

from tools.runtime.debian import Tree, codename, unpack
from tools.runtime.python import VENV
from tools.runtime.steps import SetupError

_LAUNCHERS = VENV / "debian"

# For each set of packages: a program that shows they are installed, and the programs to offer.
_PROGRAMS = {
    ("dcmtk",): ("dcmdump", ["bin/dcm*", "bin/dsr*", "bin/dump2dcm", "bin/*sc[pu]*"]),
    ("dicom3tools",): ("dciodvfy", ["bin/dc*vfy"]),
    ("prometheus",): ("prometheus", ["bin/prometheus", "bin/promtool"]),
    ("chromium", "fonts-dejavu-core"): ("chromium", ["lib/chromium/chromium"]),
}


def provide_programs(packages: list[str]) -> None:
    """Put a launcher in `_LAUNCHERS` for each missing program of these packages, or of all."""
    _LAUNCHERS.mkdir(parents=True, exist_ok=True)
    for group, (witness, patterns) in _PROGRAMS.items():
        if packages and group[0] not in packages:
            continue
        (_LAUNCHERS / witness).unlink(missing_ok=True)
        if shutil.which(witness):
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
    """Let this process's children find what `provide_programs` unpacked."""
    for name in ("PATH", "LD_LIBRARY_PATH"):
        os.environ[name] = ":".join(filter(None, [str(_LAUNCHERS), os.environ.get(name)]))


def postgres_tree() -> Tree:
    if any(Path("/usr/lib/postgresql").glob("*/bin/initdb")):
        return Tree(Path("/"))
    return _unpack_native(("postgresql",))


def compose_command() -> list[str]:
    """Compose 2, which Debian 12 lacks. It validates a file without a Docker engine."""
    tree = unpack("trixie", ["docker-compose"])
    return tree.command("usr/libexec/docker/cli-plugins/docker-compose")


def _provide_libatomic() -> None:
    """Playwright's driver needs it, and a minimal Debian lacks it."""
    name = "libatomic.so.1"
    try:
        ctypes.CDLL(name)
    except OSError:
        shutil.copy(_unpack_native(("libatomic1",)).libraries / name, _LAUNCHERS)


def _unpack_native(packages: tuple[str, ...]) -> Tree:
    """These programs start copies of themselves, so they run on the machine's own loader."""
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
    """The path of one of DCMTK's programs. pynetdicom installs some of the same name."""
    witness = shutil.which("dcmdump")
    if witness is None:
        raise SetupError("DCMTK is missing. Run `make programs`.")
    return str(Path(witness).with_name(program))
