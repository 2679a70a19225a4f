"""This module holds the fixtures that start a real Orthanc for a test."""

import contextlib

import pytest

from tests.support.orthanc import Orthanc
from tools.runtime.orthanc import OLDEST_WITH_EVERY_FEATURE, find_orthanc

_running: list[Orthanc] = []


def pytest_runtest_setup(item):
    if item.get_closest_marker("full") and find_orthanc().version < OLDEST_WITH_EVERY_FEATURE:
        pytest.skip("this Orthanc has no commitment callback, AllowThreads or labels")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Add the end of each running Orthanc's log to the report of a failed test."""
    report = yield
    if report.failed:
        report.sections += [(f"End of {each.log_file}", each.log[-4000:]) for each in _running]
    return report


def _starter(tmp_path_factory):
    def finish(orthanc):
        _running.remove(orthanc)
        if orthanc.running:
            assert orthanc.stop() == 0, f"Orthanc did not stop cleanly:\n{orthanc.log[-4000:]}"

    def start(conformance=None, *, started=True, **options):
        orthanc = Orthanc(tmp_path_factory.mktemp("orthanc"), conformance, **options)
        _running.append(orthanc)
        stack.callback(finish, orthanc)
        return orthanc.start() if started else orthanc

    with contextlib.ExitStack() as stack:
        yield start


@pytest.fixture
def start_orthanc(tmp_path_factory):
    """Yield a function that starts an `Orthanc`, which is stopped after the test.

    The function takes the arguments of that class. To expect a failed start, write `log =
    start_orthanc(..., started=False).failed_start()`.
    """
    yield from _starter(tmp_path_factory)


@pytest.fixture(scope="module")
def start_module_orthanc(tmp_path_factory):
    """Yield a function like `start_orthanc`, for an Orthanc that a module's tests share."""
    yield from _starter(tmp_path_factory)
