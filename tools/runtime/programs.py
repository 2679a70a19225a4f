"""The programs from Debian that the tests call."""

from pathlib import Path

from tools.runtime.steps import SetupError


def postgres_programs() -> Path:
    for initdb in sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True):
        return initdb.parent
    raise SetupError("PostgreSQL is not installed.\nRun `make test`, which fetches it.")
