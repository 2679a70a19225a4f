"""Series wait for the records in files, and outlast the process."""

import pytest

from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.series_checks import inbox
from orthanc_conformance.series_checks.check import CheckedSeries
from orthanc_conformance.series_checks.inbox import SeriesInbox, SeriesInboxFull


def series(number):
    place = "study", f"series{number}", "instance", "A1", "P1", 1.5
    origin = InstanceInfo("2.25.1"), Sender(Origin.CSTORE, "CT")
    facts = {"PatientName": "Müller\nJörg"}
    return [CheckedSeries(f"{number}", "identity", *place, facts, *origin, findings=[])]


def filled(folder, numbers):
    waiting = SeriesInbox(folder)
    for number in numbers:
        waiting.put(series(number))
    return waiting


def after_a_kill(folder):
    waiting = SeriesInbox(folder)
    waiting.recover()
    return waiting


def drained(waiting):
    checked_series = []
    while (batch := waiting.oldest()).files:
        checked_series += batch.checked_series
        waiting.remove(batch)
    return checked_series


def test_all_outlast_the_process_in_their_order_and_in_few_files(tmp_path):
    filled(tmp_path / "waiting", range(250))
    assert len(list((tmp_path / "waiting").iterdir())) == 3
    waiting = after_a_kill(tmp_path / "waiting")
    assert (len(waiting), len(waiting.oldest().checked_series), waiting.oldest().is_all) == (
        250,
        100,
        False,
    )
    assert drained(waiting) == [series(number)[0] for number in range(250)]
    assert (len(waiting), list((tmp_path / "waiting").iterdir())) == (0, [])


def test_a_series_that_comes_while_a_batch_is_entered_does_not_go_with_it(tmp_path):
    waiting = filled(tmp_path, [1])
    batch = waiting.oldest()
    waiting.put(series(2))
    waiting.remove(batch)
    assert (batch.checked_series, batch.is_all, len(waiting)) == (series(1), True, 1)
    assert drained(after_a_kill(tmp_path)) == drained(waiting) == series(2)


def test_a_series_that_comes_before_the_start_is_taken_once_and_after_the_older(tmp_path):
    filled(tmp_path, [1])
    waiting = filled(tmp_path, [2])
    waiting.recover()
    waiting.put(series(3))
    assert len(waiting) == 3
    assert drained(waiting) == series(1) + series(2) + series(3)


def test_a_line_that_was_cut_short_costs_no_other(tmp_path, caplog):
    waiting = filled(tmp_path, [1, 2])
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-20])
    waiting.put(series(3))
    assert drained(after_a_kill(tmp_path)) == series(1) + series(3)
    assert "is damaged" in caplog.text
    assert "Müller" not in caplog.text


def test_a_node_that_starts_removes_no_line_that_another_adds_afterwards(tmp_path):
    running = filled(tmp_path, [1])
    starting = after_a_kill(tmp_path)
    running.put(series(2))
    assert drained(starting) == series(1)
    assert drained(after_a_kill(tmp_path)) == series(2)


def test_all_outlast_several_kills_in_a_row(tmp_path):
    running = filled(tmp_path, [1])
    after_a_kill(tmp_path)
    running.put(series(2))
    after_a_kill(tmp_path)
    assert drained(after_a_kill(tmp_path)) == series(1) + series(2)


def test_without_a_disk_they_wait_in_memory_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "MAX_WAITING", 2)
    (tmp_path / "file").touch()
    waiting = filled(tmp_path / "file/waiting", [1, 2])
    with pytest.raises(SeriesInboxFull):
        waiting.put(series(3))
    assert drained(waiting) == series(1) + series(2)
