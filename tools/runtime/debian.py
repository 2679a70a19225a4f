"""This module unpacks Debian packages into the cache, and runs their programs from there.

Nothing is installed and no maintainer script runs, so this needs no root. apt downloads into a
separate state folder, and checks Debian's signatures as usual.
"""

import os
import platform
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tools.runtime.steps import SetupError, cached, fingerprint, run, say

_KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")

# The machine's own settings, such as a proxy, still apply; its hooks and pins do not.
_APT_SETTINGS = """
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
#clear APT::Default-Release;
Dir::State "{work}";
Dir::State::status "{work}/status";
Dir::Cache "{work}";
Dir::Etc::SourceList "{work}/sources.list";
Dir::Etc::SourceParts "{work}/none";
Dir::Etc::Preferences "{work}/status";
Dir::Etc::PreferencesParts "{work}/none";
Acquire::Languages "none";
Acquire::Retries "3";
APT::Install-Recommends "false";
APT::Update::Error-Mode "any";
"""


@dataclass(frozen=True)
class Tree:
    """A `Tree` is a folder of unpacked packages with their dependencies, down to the C library."""

    root: Path

    @property
    def libraries(self) -> Path:
        """Return the folder of this architecture's shared libraries."""
        return next(self.root.glob("usr/lib/*-linux-gnu*"))

    @property
    def library_path(self) -> list[Path]:
        """Return all the folders in which the loader must look for libraries."""
        return [self.libraries, self.root / "lib" / self.libraries.name, self.root / "usr/lib"]

    def command(self, program: str) -> list[str]:
        """Return the command that starts a program through the tree's own loader.

        The program may need a newer C library than this machine has.
        """
        folders = self.library_path
        loader = next(found for folder in folders for found in folder.glob("ld-linux*.so.*"))
        path = ":".join(map(str, folders))
        return [str(loader), "--library-path", path, str(self.root / program)]

    @property
    def dicom_dictionaries(self) -> str:
        """Return the value for DCMDICTPATH, without which DCMTK looks under /usr."""
        return ":".join(
            str(found)
            for name in ("dicom.dic", "private.dic")
            for found in self.root.glob(f"usr/share/*dcmtk*/{name}")
        )


def unpack(suite: str, packages: Sequence[str], *, without: Sequence[str] = ()) -> Tree:
    """Return the tree of these packages, which is downloaded and unpacked on first use.

    The dependencies that `without` names are not unpacked.
    """

    def fill(root: Path) -> None:
        say(f"Downloading from Debian {suite}, once: {', '.join(packages)}")
        with tempfile.TemporaryDirectory(prefix="apt-") as work:
            downloaded = _download(suite, packages, Path(work))
            archives = [each for each in downloaded if each.name.split("_")[0] not in without]
            for count, archive in enumerate(archives):
                if count % 25 == 0:
                    say(f"Unpacking: {count} of {len(archives)} packages done")
                run(["dpkg-deb", "--extract", archive, root], f"Check the free space in {root}.")

    return Tree(cached(f"{suite}-{packages[0]}-{fingerprint([*packages, *without])}", fill))


def codename() -> str:
    """Return the name of this machine's Debian suite."""
    return platform.freedesktop_os_release().get("VERSION_CODENAME", "")


def mirror() -> str:
    """Return the URL of the Debian archive: $DEBIAN_MIRROR, or the one that apt uses."""
    if chosen := os.environ.get("DEBIAN_MIRROR"):
        return chosen
    advice = "On a system other than Debian, use the containers: see docs/start/containers.md."
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)"]
    # apt knows the labels only after `apt-get update`. Until then, match the suite's name.
    for condition in (["Label: Debian"], ["--no-release-info", f"Release: {codename()}"]):
        if found := run([*query, *condition, "Component: main"], advice, quiet=True).split():
            return found[0]
    raise SetupError(
        "apt's sources name no Debian archive.\nSet DEBIAN_MIRROR to the address of one."
    )


def _download(suite: str, packages: Sequence[str], work: Path) -> list[Path]:
    if not _KEYRING.exists():
        raise SetupError(f"{_KEYRING} is missing.\nInstall the package debian-archive-keyring.")
    work.chmod(0o755)  # Under root, apt downloads as the user _apt.
    for folder in ("lists/partial", "archives/partial", "none"):
        (work / folder).mkdir(parents=True)
    (work / "status").touch()
    (work / "sources.list").write_text(f"deb [signed-by={_KEYRING}] {mirror()} {suite} main\n")
    (work / "apt.conf").write_text(_APT_SETTINGS.format(work=work))
    apt = ["apt-get", "--config-file", str(work / "apt.conf"), "--yes"]
    advice = (
        "Check that `apt-get update` reaches Debian from this machine, or set DEBIAN_MIRROR. "
        "If a key is missing, upgrade the package debian-archive-keyring. Then try again."
    )
    run([*apt, "update"], advice)
    run([*apt, "install", "--download-only", *packages], advice)
    return sorted((work / "archives").glob("*.deb"))
