"""These tests need a process of their own, for pipes, signals, terminals and imports."""

import contextlib
import functools
import os
import pty
import signal
import subprocess
import sys
import termios
from subprocess import PIPE

import pytest

from tools.objects import image
from tools.runtime.steps import CHECKOUT

SLOW_RULE = """
import time
from orthanc_conformance import rule

@rule("site-slow", "note")
def slow(instance):
    time.sleep(SECONDS)
"""


@pytest.fixture
def start(save):
    for name in "abc":
        save(f"in/{name}", image({"StationName": b"\xe4"}))

    def start(*arguments, python=(), env=None, **streams):
        return subprocess.Popen(
            [sys.executable, *python, "-m", "orthanc_conformance", *arguments],
            env={**os.environ, "PYTHONPATH": str(CHECKOUT / "plugin"), **(env or {})},
            **{"stdout": PIPE, "stderr": PIPE, **streams},
        )

    return start


def test_a_closed_pipe_ends_the_run_quietly(start):
    with start("check", "in") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_ctrl_c_ends_the_run_without_a_traceback(start, save):
    save("slow.py", SLOW_RULE.replace("time.sleep(SECONDS)", "print(flush=True); time.sleep(200)"))
    # A shell's background job inherits an ignored SIGINT.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with start("check", "in", "--rules", "slow.py", preexec_fn=heed) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1] == b"orthanc-conformance: interrupted\n"
    assert process.returncode == 130


def test_progress_shows_only_on_a_terminal(start, save):
    save("slow.py", SLOW_RULE.replace("SECONDS", "0.3"))
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    arguments = "check", "in", "--rules", "slow.py"
    with start(*arguments, stderr=theirs) as on_terminal, start(*arguments) as piped:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError), os.fdopen(ours, "rb", buffering=0) as screen:
            while chunk := screen.read(4096):
                shown += chunk
        assert b"/3 [" in shown
        assert piped.communicate() == (on_terminal.stdout.read(), b"")


def test_check_runs_in_an_ascii_locale_and_imports_only_what_it_needs(start):
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    with start("check", "in", python=["-X", "importtime"], env=ascii_only) as process:
        out, err = process.communicate()
    assert b"ACME Spiral 64 (\\ufffd)" in out
    imported = {line.split("|")[-1].strip() for line in err.decode().splitlines()}
    assert "orthanc_conformance.engine.inspection" in imported
    assert not imported & {"pynetdicom", "pg8000", "hl7", "sqlite3", "orthanc_conformance.config"}
    assert not imported & {"pydicom", "logging", "orthanc_conformance.rules.configured.actions"}
