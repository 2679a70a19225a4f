"""These tests show when subscribers hear that a study has become stable."""

import time
from types import SimpleNamespace

import pytest

from orthanc_conformance.stable_studies import StableStudyNotifier

ARCHIVE = SimpleNamespace(post=lambda uri, uid: [{"ID": f"id of {uid.decode()}", "Type": "Study"}])


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=time.time())
    monkeypatch.setattr(time, "time", lambda: clock.now)
    return clock


def notifier(database, *subscribers):
    result = StableStudyNotifier(ARCHIVE, database, 60)
    for subscriber in subscribers:
        result.subscribe(subscriber)
    return result


def test_each_subscriber_hears_once_after_the_last_store_on_any_node(database, clock):
    first, second = [], []
    node, other = notifier(database, first.append, second.append), notifier(database)
    for storing in node, other:
        storing.note_store("2.25.1")
        storing.save()
        clock.now += 40
        node.advance()
    assert first == []
    clock.now += 21
    node.advance()
    node.advance()
    assert [(event.uid, event.orthanc_ids) for event in first] == [("2.25.1", ["id of 2.25.1"])]
    assert second == first


def test_a_subscriber_that_raises_keeps_no_other_from_hearing_and_is_called_again(database, clock):
    errors, heard = [RuntimeError()], []

    def fail_once(_):
        if errors:
            raise errors.pop()

    node = notifier(database, fail_once, heard.append)
    node.note_store("2.25.1")
    node.save()
    clock.now += 61
    with pytest.raises(RuntimeError):
        node.advance()
    assert len(heard) == 1
    clock.now += 61
    node.advance()
    assert len(heard) == 2


def test_an_instance_that_comes_during_the_event_makes_another_event(database, clock):
    pending = []

    def store_once_more(event):
        if not pending:
            node.note_store(event.uid)
            node.save()
        with database.read() as transaction:
            pending.append(event.is_pending(transaction))

    node = notifier(database, store_once_more)
    node.note_store("2.25.1")
    for _ in range(4):
        node.advance()
        clock.now += 61
    assert pending == [False, True]
