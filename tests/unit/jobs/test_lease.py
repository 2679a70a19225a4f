import contextlib
import sqlite3
import time

import pytest

from orthanc_conformance.jobs.lease import Lease, LeaseRecord


class Storage:
    record = LeaseRecord()
    writes = 0

    def read(self):
        return self.record

    def write(self, record):
        self.record = record
        self.writes += 1

    def open(self):
        return contextlib.nullcontext(self)


@pytest.fixture
def storage():
    return Storage()


@pytest.fixture(params=[False, True], ids=["times", "counter"])
def nodes(request):
    return [Lease(15, shared=True, renew_seconds=2, count_renewals=request.param) for _ in range(2)]


def test_a_lease_is_taken_over_only_when_it_is_not_renewed(clock, storage, nodes):
    one, other = nodes
    assert one.take(storage)
    for _ in range(3):
        clock.now += 16
        assert one.keep(storage.open)
        assert not other.take(storage)
    clock.now += 15
    assert not other.take(storage)
    clock.now += 1
    assert other.take(storage)
    assert not one.keep(storage.open)
    assert storage.record.holder == other.owner


def test_only_the_holder_can_release_a_lease(storage, nodes):
    one, other = nodes
    one.take(storage)
    other.release(storage)
    assert not other.take(storage)
    one.release(storage)
    assert not one.keep(storage.open)
    assert other.take(storage)


def test_a_lease_is_not_renewed_before_that_is_due(clock, storage, nodes):
    nodes[0].take(storage)
    for _ in range(3):
        clock.now += 1
        assert nodes[0].keep(storage.open)
    assert storage.writes == 2


def test_a_counter_needs_no_agreement_of_clocks(storage, monkeypatch):
    one, other = (Lease(15, shared=True, count_renewals=True) for _ in range(2))
    one.take(storage)
    assert not other.take(storage)
    an_hour_ahead = time.time() + 3600
    monkeypatch.setattr(time, "time", lambda: an_hour_ahead)
    assert not other.take(storage)


def test_a_single_node_does_not_wait_for_its_earlier_process(clock, storage):
    storage.record = LeaseRecord("earlier", clock.now)
    lease = Lease(15, shared=False)
    assert lease.take(storage)
    clock.now += 16
    assert lease.keep(storage.open)
    assert storage.writes == 0


def test_a_node_sees_that_its_own_lease_has_expired(clock):
    lease = Lease(15, shared=False)
    record = LeaseRecord(lease.owner, clock.now)
    assert not lease.has_expired(record)
    clock.now += 16
    assert lease.has_expired(record)


@pytest.mark.parametrize(("shared", "ids"), [(True, [1, 3]), (False, [1, 2, 3])])
def test_the_sql_selects_own_and_expired_rows(clock, shared, ids):
    rows = [(1, "this", clock.now), (2, "other", clock.now - 15), (3, "other", clock.now - 16)]
    sql, parameters = Lease(15, shared=shared, owner="this").sql_condition("node", "due")
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE TABLE queue (id, node, due)")
        database.executemany("INSERT INTO queue VALUES (?, ?, ?)", rows)
        found = database.execute(f"SELECT id FROM queue WHERE {sql}", parameters)
        assert [id for (id,) in found] == ids
