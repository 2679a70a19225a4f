"""These tests run pytest on a small suite, and read what its summary says about ../shared."""

import os
import subprocess
import sys

import pytest

from tools.runtime.steps import CHECKOUT

pytestmark = pytest.mark.slow

CONFTEST = """
from pathlib import Path

import tests.support.shared
from tests.conftest import pytest_terminal_summary

tests.support.shared._SHARED = Path(__file__).with_name("shared")
"""
FIVE_THAT_NEED_IT = """
import pytest

from tests.support.shared import shared

@pytest.fixture(scope="module")
def cases():
    return shared("cases")

def test_directly():
    shared("cases")

def test_through_a_fixture(cases): ...

@pytest.mark.parametrize("number", range(3))
def test_parametrized(cases, number): ...

def test_skipped_for_another_reason():
    pytest.skip("needs a JDK")

def test_that_needs_nothing(): ...
"""
PARAMETRIZED_BY_FILES = """
import pytest

from tests.support.shared import shared

@pytest.mark.parametrize("file", sorted(shared("cases").iterdir()))
def test_file(file): ...
"""


def run_pytest(folder, workers=0, **modules):
    for name, text in {"conftest": CONFTEST, **modules}.items():
        (folder / f"{name}.py").write_text(text)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", f"--numprocesses={workers}"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": f"{CHECKOUT / 'plugin'}:{CHECKOUT}"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("workers", [0, 2])
def test_each_test_is_counted_and_each_uncollected_module_is_named(tmp_path, workers):
    output = run_pytest(
        tmp_path,
        workers,
        test_a=FIVE_THAT_NEED_IT,
        test_b=PARAMETRIZED_BY_FILES,
        test_c=PARAMETRIZED_BY_FILES,
    )
    assert output.count("\n5 tests were skipped because ../shared") == 1
    uncounted = [line.split()[2] for line in output.splitlines() if "cannot be counted" in line]
    assert uncounted == ["test_b.py", "test_c.py"]


def test_nothing_is_said_when_the_folder_is_present(tmp_path):
    (tmp_path / "shared/cases").mkdir(parents=True)
    output = run_pytest(tmp_path, test_a=FIVE_THAT_NEED_IT)
    assert "6 passed, 1 skipped" in output
    assert "../shared" not in output
