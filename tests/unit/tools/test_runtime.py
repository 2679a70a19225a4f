import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tools.runtime.debian import unpack
from tools.runtime.orthanc import find_orthanc
from tools.runtime.ports import free_port, is_listening
from tools.runtime.serve import avoid_taken_ports
from tools.runtime.server import merged
from tools.runtime.steps import SetupError, cached, run


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def test_an_interrupted_step_is_done_again_from_nothing():
    def interrupted(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached("tree", interrupted)
    folder = cached("tree", lambda folder: (folder / "whole").touch())
    assert [file.name for file in folder.iterdir()] == ["whole"]


def test_callers_at_once_fill_the_cache_once_and_all_see_it_whole():
    fills, together = [], threading.Barrier(4)

    def fill(folder):
        fills.append(folder)
        time.sleep(0.05)
        (folder / "whole").touch()

    def call(_):
        together.wait()
        return (cached("tree", fill) / "whole").exists()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(call, range(4))) == [True] * 4
    assert len(fills) == 1


def test_an_unusable_cache_names_the_way_out(tmp_path):
    (tmp_path / "orthanc-conformance").touch()
    with pytest.raises(SetupError, match="XDG_CACHE_HOME"):
        cached("tree", print)


@pytest.mark.parametrize("program", ["false", "no-such-program"])
def test_a_failed_command_ends_with_what_to_do(program):
    with pytest.raises(SetupError, match=rf"{program}.*\nTry this\.$"):
        run([program], "Try this.", quiet=True)


def test_an_unsigned_archive_is_not_used(tmp_path, monkeypatch, capfd):
    suite = tmp_path / "archive/dists/trixie"
    suite.mkdir(parents=True)
    (suite / "Release").write_text("Codename: trixie\nComponents: main\n")
    monkeypatch.setenv("DEBIAN_MIRROR", f"file:{tmp_path}/archive")
    monkeypatch.setenv("LC_ALL", "C")
    with pytest.raises(SetupError, match="debian-archive-keyring"):
        unpack("trixie", ["orthanc"])
    assert "is not signed" in capfd.readouterr().err


def test_an_unknown_suite_lists_the_known_ones():
    with pytest.raises(SetupError, match="trixie, sid, bookworm"):
        find_orthanc("woody")


def test_sections_merge_and_none_removes_a_key():
    base = {"Python": {"AllowThreads": True}, "Conformance": {"Coerce": ["all"], "Reject": []}}
    changes = {"Python": None, "Conformance": {"Coerce": ["cp159"]}}
    assert merged(base, changes) == {"Conformance": {"Coerce": ["cp159"], "Reject": []}}


def test_make_run_gives_way_on_a_taken_port_and_keeps_the_others():
    taken, free = free_port(), free_port()
    configuration = {"HttpPort": taken, "DicomPort": free, "Conformance": {}}
    with socket.create_server(("127.0.0.1", taken)):
        avoid_taken_ports(configuration)
        assert not is_listening(configuration["HttpPort"])
    assert configuration["DicomPort"] == free
