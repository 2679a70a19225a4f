from concurrent.futures import ThreadPoolExecutor

import pytest

from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.records import database as module
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.text import storable

COUNT = "SELECT objects FROM quarantine_usage"


def count(database):
    with database.read() as transaction:
        return transaction.run(COUNT)[0][0]


def add_one(database):
    with database.write("test") as transaction:
        ((objects,),) = transaction.run(COUNT)
        transaction.run("UPDATE quarantine_usage SET objects = :n", n=objects + 1)


def test_writers_of_one_topic_take_turns(database):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(add_one, [database] * 30))
    assert count(database) == 30


def test_a_block_that_raises_is_undone(database):
    def fail_halfway():
        with database.write("test") as transaction:
            transaction.run("UPDATE quarantine_usage SET objects = 9")
            raise KeyError

    with pytest.raises(KeyError):
        fail_halfway()
    assert count(database) == 0


def test_a_value_that_cannot_be_sent_spoils_no_later_answer(database):
    with pytest.raises(UnicodeEncodeError), database.read() as transaction:
        transaction.run("SELECT 1 FROM moves WHERE digest = :text", text="\ud800")
    with database.read() as transaction:
        assert list(map(tuple, transaction.run(f"{COUNT} WHERE 1 = :one", one=1))) == [(0,)]


def test_any_text_can_be_made_storable(database):
    with database.write("test") as transaction:
        sql = "INSERT INTO moves VALUES (:text) RETURNING digest"
        assert transaction.run(sql, text=storable("山\0\ud800本!", 4))[0][0] == "山 ?本"


def test_a_held_lock_fails_the_writer_but_not_the_reader_and_passes(database, monkeypatch):
    add_one(database)
    monkeypatch.setattr(module, "_TIMEOUT_SECONDS", 0.3)
    with database.write("test"):
        with pytest.raises(RecordsUnavailable, match="lock"):
            add_one(database)
        assert count(database) == 1
    add_one(database)
    assert count(database) == 2


def test_simultaneous_starts_migrate_once(postgres, tmp_path):
    for url in (None, postgres.new_database()):
        nodes = [Database(tmp_path, url) for _ in range(4)]
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(add_one, nodes))
        with nodes[0].read() as transaction:
            assert list(map(tuple, transaction.run(COUNT))) == [(4,)]
        for node in nodes:
            node.close()


def test_waiting_for_an_upgrade_is_no_failure_but_its_own_failure_is(database, monkeypatch, caplog):
    with database.write("test") as transaction:
        transaction.run("DELETE FROM migrations WHERE name LIKE '0017%'")
    database.close()
    metrics = Metrics()

    def migrate(connection):
        with failures.contained(metrics, "hl7", "The waiting one"):
            add_one(database)
        connection.run("SELECT 1 FROM nowhere")

    monkeypatch.setattr(module.migrate, "migrate", migrate)
    monkeypatch.setattr(module, "_TIMEOUT_SECONDS", 0.3)
    monkeypatch.setattr(database, "_prepared", False)
    with failures.contained(metrics, "gate", "The upgrading one"):
        add_one(database)
    assert [record.levelname for record in caplog.records] == ["WARNING", "ERROR"]
    assert b'internal_errors_total{component="hl7"} 0.0' in metrics.exposition()
    assert b'internal_errors_total{component="gate"} 1.0' in metrics.exposition()


def test_threads_can_open_a_new_file_at_once(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        for number in range(20):
            database = Database(tmp_path / str(number))
            assert list(pool.map(count, [database] * 8)) == [0] * 8
            database.close()


def test_records_of_a_later_release_are_left_alone(tmp_path):
    with Database(tmp_path).write("test") as transaction:
        transaction.run("INSERT INTO migrations VALUES ('9999_future.sql')")
    with pytest.raises(RecordsUnavailable, match=r"a later release .*9999_future"):
        count(Database(tmp_path))


def test_a_damaged_file_is_named_and_a_new_one_takes_its_place(tmp_path):
    file = tmp_path / "records.sqlite"
    file.write_bytes(b"rubbish" * 1000)
    database = Database(tmp_path)
    with pytest.raises(RecordsUnavailable, match=r"records\.sqlite: file is not a database"):
        count(database)
    file.rename(tmp_path / "damaged")
    assert count(database) == 0


def test_a_restart_of_postgresql_is_survived(own_postgres, tmp_path):
    database = Database(tmp_path, own_postgres.new_database())
    add_one(database)
    own_postgres.restart()
    add_one(database)
    own_postgres.stop()
    with pytest.raises(RecordsUnavailable, match="PostgreSQL database"):
        count(database)
    own_postgres.start()
    assert count(database) == 2


def test_no_message_shows_the_password(tmp_path):
    assert "s3" not in str(Database(tmp_path, "postgresql://pacs:s3%40@db/records"))
