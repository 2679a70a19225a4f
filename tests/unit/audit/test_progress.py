import concurrent.futures
import contextlib

import pytest

from orthanc_conformance.audit.progress import AuditProgressStore, AuditState, WrongAuditState
from orthanc_conformance.devices.totals import CountSource, DeviceTotals
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender


def one_object(database, source=CountSource.AUDIT):
    totals = DeviceTotals(database, source)
    totals.count_object(InstanceInfo(), Sender(Origin.OTHER))
    return totals


def counted(database):
    with database.read() as transaction:
        return dict(transaction.run("SELECT source, objects FROM device_totals"))


def test_of_simultaneous_starts_one_wins(database):
    record = AuditProgressStore(database)
    assert record.read() is None

    def begin(_):
        with contextlib.suppress(WrongAuditState):
            return record.begin(10)

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert sum(map(bool, pool.map(begin, range(4)))) == 1


def test_a_new_audit_drops_the_earlier_ones_totals_and_not_the_gates(database):
    record = AuditProgressStore(database)
    one_object(database, CountSource.GATE).flush()
    record.save(record.begin(10), one_object(database))
    assert counted(database) == {"gate": 1, "audit": 1}
    record.cancel()
    record.begin(10)
    assert counted(database) == {"gate": 1}


def test_a_worker_that_was_taken_for_dead_saves_nothing_once_another_has_resumed(database):
    record = AuditProgressStore(database)
    frozen = record.begin(10)
    with database.write("totals") as transaction:
        transaction.run("UPDATE audit SET updated = updated - 61")
    assert record.read().state is AuditState.INTERRUPTED
    record.resume()
    with pytest.raises(WrongAuditState):
        record.save(frozen, one_object(database))
    assert counted(database) == {}


def test_a_finished_audit_cannot_be_resumed(database):
    record = AuditProgressStore(database)
    progress = record.begin(0)
    progress.state = AuditState.FINISHED
    record.save(progress, DeviceTotals(database, CountSource.AUDIT))
    with pytest.raises(WrongAuditState):
        record.resume()
