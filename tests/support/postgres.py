"""This module runs a temporary PostgreSQL server on a free loopback port."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pg8000.native

from tools.runtime.debian import Tree
from tools.runtime.ports import free_port
from tools.runtime.programs import postgres_tree

USER = "conformance"


class Postgres:
    """A `Postgres` is a temporary PostgreSQL server.

    Use it as a context manager, or through the fixtures `postgres` and `own_postgres`.
    """

    def __init__(self):
        self.port = free_port()
        # This folder is not under pytest's folder, which only its owner may enter.
        self.folder = Path(tempfile.mkdtemp(prefix="postgres-"))
        self._names = (f"test{number}" for number in itertools.count())
        self._tree = postgres_tree()
        self._account = {}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            self._account = {"user": "nobody", "group": "nogroup", "extra_groups": []}
            shutil.chown(self.folder, "nobody", "nogroup")
            if self._tree.root != Path("/"):  # Root's cache is closed to other users.
                unused = shutil.ignore_patterns("libLLVM*", "libz3*", "bitcode", "perl*", "doc")
                copy = shutil.copytree(self._tree.root, self.folder / "tree", True, unused)
                self._tree = Tree(copy)
        self._run("initdb", "--no-sync", "--auth=trust", "-U", USER, "-E", "UTF8", "--no-locale")
        with (self.folder / "data/postgresql.conf").open("a") as settings:
            settings.write(
                f"port = {self.port}\nlisten_addresses = '127.0.0.1'\n"
                "unix_socket_directories = ''\nfsync = off\njit = off\n"
            )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        if self.running:
            self.stop("immediate")
        shutil.rmtree(self.folder)

    @property
    def running(self):
        return (self.folder / "data/postmaster.pid").exists()

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--log", self.folder / "log")

    def stop(self, mode="fast"):
        """Stop the server. The mode "immediate" has the same effect as a crash."""
        self._run("pg_ctl", "stop", "--wait", "--mode", mode)

    def restart(self):
        self.stop()
        self.start()

    def new_database(self, options=""):
        """Create an empty database, and return its URL."""
        name = next(self._names)
        self.sql(f"CREATE DATABASE {name} {options}")
        return f"postgresql://{USER}@127.0.0.1:{self.port}/{name}"

    def sql(self, statement, url="/postgres"):
        """Run a statement as the superuser, in the database of `url`."""
        database = url.rpartition("/")[2]
        with pg8000.native.Connection(USER, "127.0.0.1", database, self.port) as connection:
            return connection.run(statement)

    def command(self, program):
        """Return the command that runs one of PostgreSQL's programs, such as pg_dump."""
        executable = max(self._tree.root.glob(f"usr/lib/postgresql/*/bin/{program}"))
        libraries = ":".join(map(str, self._tree.library_path))
        return ["env", "-i", f"LD_LIBRARY_PATH={libraries}", str(executable)]

    def _run(self, program, *arguments):
        done = subprocess.run(
            [*self.command(program), "-D", self.folder / "data", *arguments],
            cwd=self.folder,
            capture_output=True,
            text=True,
            **self._account,
        )
        assert done.returncode == 0, done.stdout + done.stderr
