"""This module finds the sample files in ../shared, and reports the tests that had to do without.

That folder lies beside the checkout, and is not part of the repository.
"""

import pytest

from tools.runtime.steps import CHECKOUT

_SHARED = CHECKOUT.parent / "shared"
_SKIP_REASON = "needs ../shared/"


def shared(name):
    """Return the path of `name` in ../shared, or skip the calling test if it is absent.

    Call this in a test or a fixture. A call during the import skips the whole module before pytest
    has collected it, so that its tests cannot be counted.
    """
    # The skip is located at the caller. pytest-xdist merges skipped modules with equal locations.
    __tracebackhide__ = True
    path = _SHARED / name
    if not path.exists():
        pytest.skip(f"{_SKIP_REASON}{name}, which is absent", allow_module_level=True)
    return path


def summarize_skips(terminal):
    """Add to pytest's summary how many tests `shared` has skipped.

    The count comes from pytest's reports, which pytest-xdist collects from all of its workers.
    """
    reports = [
        report
        for report in terminal.stats.get("skipped", ())
        if _SKIP_REASON in str(report.longrepr)
    ]
    if not reports:
        return
    modules = sorted(report.nodeid for report in reports if report.when == "collect")
    tests = len(reports) - len(modules)
    terminal.section("sample files are missing", yellow=True)
    if tests:
        count = "1 test was" if tests == 1 else f"{tests} tests were"
        terminal.line(f"{count} skipped because ../shared, or a part of it, is absent.")
    for module in modules:
        terminal.line(
            f"All of {module} was skipped because it reads ../shared during its import. "
            "Its tests and their parametrized cases cannot be counted."
        )
