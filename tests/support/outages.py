"""This module makes a disk or a database fail, for tests."""

import contextlib
import dataclasses
import errno
import shutil
import sqlite3
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.support.traffic import start_site
from tools.runtime.orthanc import find_orthanc


class Disk:
    """A `Disk` is a small tmpfs on `path`, in the mount namespace of the process `pid`."""

    def __init__(self, path, pid):
        self.path = path
        self._enter = ["nsenter", f"--target={pid}", "--user", "--mount", "--preserve-credentials"]
        self._filler = Path(f"/proc/{pid}/root{path}/filler")

    def start_site(self, start_orthanc, **options):
        usual = find_orthanc()
        inside = dataclasses.replace(usual, command=[*self._enter, *usual.command])
        data = {"DataDirectory": str(self.path / "conformance")}
        return start_site(start_orthanc, data, installation=inside, **options)

    def remount(self, mode):
        command = ["mount", "--options-mode=ignore", "-o", f"remount,{mode}", self.path]
        subprocess.run([*self._enter, *command], check=True)

    def fill(self):
        with pytest.raises(OSError, match=f"Errno {errno.ENOSPC}"), self._filler.open("ab") as file:
            file.write(bytes(9 * 2**20))

    def make_room(self):
        self._filler.unlink()

    @contextlib.contextmanager
    def full(self):
        self.fill()
        yield
        self.make_room()


@contextlib.contextmanager
def small_disk(folder):
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("a file system of its own needs unshare and nsenter")
    script = 'mount -t tmpfs -o size=8m tmpfs "$0" && echo mounted && read -r _'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, folder]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as holder:
        if not holder.stdout.readline():
            pytest.skip(f"this machine allows no mount namespace: {holder.stderr.read()}")
        yield Disk(folder, holder.pid)


@contextlib.contextmanager
def locked(orthanc):
    """Hold an exclusive lock on the SQLite records."""
    with contextlib.closing(sqlite3.connect(orthanc.data_directory / "records.sqlite")) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


@contextlib.contextmanager
def frozen(postgres):
    """Suspend PostgreSQL, so that the kernel still accepts connections but nothing answers."""
    first = psutil.Process(int((postgres.folder / "data/postmaster.pid").read_text().split()[0]))
    with contextlib.ExitStack() as thaw:
        first.suspend()
        thaw.callback(first.resume)
        for child in first.children():
            with contextlib.suppress(psutil.NoSuchProcess):
                child.suspend()
                thaw.callback(child.resume)
        yield


@contextlib.contextmanager
def stopped(postgres):
    """Stop PostgreSQL as if it had crashed, and start it again afterwards."""
    postgres.stop("immediate")
    yield
    postgres.start()
