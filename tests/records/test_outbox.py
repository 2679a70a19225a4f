"""These tests run the outbox on each kind of database."""

import time

import pytest

from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.outbox import outbox, sender
from orthanc_conformance.outbox.message import DeliveryState, OutboxMessage
from orthanc_conformance.outbox.settings import PeerSettings
from orthanc_conformance.outbox.store import TOPIC, OutboxFilter
from orthanc_conformance.records.database import Database


def opened(database, **settings):
    box = outbox.Outbox(database, Metrics())
    box.open("RIS", PeerSettings(host="ris", port=104, **settings))
    return box


def post(box, *names, content=b"\0\xff"):
    """Post one message for each name. A name's first letter is the message's subject."""
    for name in names:
        fields = {"accession": "\0", "patient_id": "", "encoding": "", "content": content}
        with box.database.write(TOPIC) as transaction:
            box.post(transaction, "RIS", OutboxMessage(id=name, subject=name[0], kind="", **fields))


def drain(box):
    sent = []
    with box.edit() as store:
        while due := store.next_due("RIS"):
            sent.append(due.message.id)
            store.remove(due.message.id)
    return sent


def test_a_message_goes_with_the_change_that_is_undone(database):
    box = opened(database)
    message = OutboxMessage(
        subject="", kind="", accession="", patient_id="", encoding="", content=b""
    )
    with pytest.raises(KeyError), database.write(TOPIC) as transaction:  # noqa: PT012
        box.post(transaction, "RIS", message)
        raise KeyError
    assert drain(box) == []


def test_a_subject_keeps_its_order_whatever_is_set_aside_or_given_up(database):
    box = opened(database)
    post(box, "a1", "a2", "b1", "a3", "b2")
    with box.edit() as store:
        store.put_back(store.next_due("RIS"), DeliveryState.SET_ASIDE, 0, "refused")
        store.remove("a2")
        assert store.send_again("a3") == 0
    assert drain(box) == ["b1", "b2"]
    assert box.undelivered() == 1
    post(box, "a4")
    with box.edit() as store:
        assert store.send_again(None) == 1
    assert drain(box) == ["a1", "a3", "a4"]


def test_at_a_cap_the_oldest_subject_goes_whole(database, monkeypatch):
    box = opened(database, max_messages=3)
    post(box, "a1", "b1", "a2", "c1")
    assert drain(box) == ["b1", "c1"]
    monkeypatch.setattr(outbox, "_MAX_BYTES", 10)
    post(box, "d1", "e1", content=b"123456")
    with box.read() as store:
        assert [(each.waiting, each.dropped) for each in box.destination_statuses(store)] == [
            (1, 3)
        ]
    assert drain(box) == ["e1"]


def test_what_waits_for_a_destination_that_was_removed_still_shows(database):
    post(opened(database), "a1")
    box = outbox.Outbox(database, Metrics())
    with box.read() as store:
        assert [(each.name, each.address) for each in box.destination_statuses(store)] == [
            ("RIS", None)
        ]


def test_waiting_messages_move_to_postgresql(tmp_path, postgres):
    before = Database(tmp_path)
    post(opened(before), "a1", "a2")
    before.close()
    box = opened(Database(tmp_path, postgres.new_database()))
    with box.read() as store:
        assert store.page(OutboxFilter())[1] == 2
        assert store.next_due("RIS").message.content == b"\0\xff"
    assert drain(box) == ["a1", "a2"]
    box.database.close()


def test_a_sender_keeps_its_lease_until_it_stops_renewing_it(tmp_path, postgres, monkeypatch):
    box, now = opened(Database(tmp_path, postgres.new_database())), time.monotonic()
    post(box, "a1")
    one, other = sender.destination_lease(box), sender.destination_lease(box)
    monkeypatch.setattr(time, "monotonic", lambda: now)

    def takes(node):
        with box.edit_lease("RIS") as storage:
            return node.take(storage)

    def keeps(node):
        return node.keep(lambda: box.edit_lease("RIS"))

    assert takes(one)
    for _ in range(3):
        now += sender._LEASE_SECONDS + 1
        assert keeps(one)
        assert not takes(other)
    now += sender._LEASE_SECONDS + 1
    assert takes(other)
    assert not keeps(one)
    box.database.close()
