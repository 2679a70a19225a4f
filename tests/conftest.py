"""This module holds the options, hooks and fixtures that all tests share."""

import pytest
from hypothesis import HealthCheck, settings

from orthanc_conformance.records.database import Database
from tests.support.postgres import Postgres
from tests.support.shared import shared, summarize_skips
from tools.runtime.programs import use_programs

# Hypothesis uses the same examples on every run, and no result depends on the machine's load.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--container", action="store_true", help="also build the container image")


def pytest_configure(config):
    use_programs()
    config.addinivalue_line(
        "markers", "slow: exhaustive, or needs another validator; not in `make quick`"
    )
    config.addinivalue_line("markers", "full: needs what Orthanc 1.10.1 lacks; skipped there")


def pytest_terminal_summary(terminalreporter):
    summarize_skips(terminalreporter)


@pytest.fixture(scope="session")
def samples():
    """Return the folder of sample files from real devices."""
    return shared("samples")


@pytest.fixture(scope="session")
def postgres():
    """Yield a PostgreSQL server that tests share. Each test takes its own `new_database()`."""
    with Postgres() as server:
        yield server


@pytest.fixture
def own_postgres():
    """Yield a PostgreSQL server that the test may stop and restart."""
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    """Yield empty records. The test runs once on SQLite and once on PostgreSQL."""
    url = None
    if request.param == "postgresql":
        url = request.getfixturevalue("postgres").new_database()
    records = Database(tmp_path, url)
    yield records
    records.close()
