"""These tests check that the tools' command lines still accept names that have been replaced."""

from unittest import mock

from tools.bench import __main__ as bench
from tools.fuzz import __main__ as fuzz


def test_the_benchmark_devices_runs_under_its_earlier_name(monkeypatch):
    monkeypatch.setattr("sys.argv", ["bench", "desk"])
    monkeypatch.setattr(bench, "find_orthanc", lambda: mock.Mock(version=(1, 12, 7)))
    with mock.patch("tools.bench.devices.run") as run:
        bench.main()
    run.assert_called_once_with()


def test_the_fuzz_target_inspection_cache_runs_under_its_earlier_name(monkeypatch, tmp_path):
    (file := tmp_path / "input").write_bytes(b"input")
    monkeypatch.setattr("sys.argv", ["fuzz", "precedents", "--replay", str(file)])
    with mock.patch("tools.fuzz.inspection_cache.check") as check:
        assert fuzz.main() == 0
    check.assert_called_once_with(b"input")
