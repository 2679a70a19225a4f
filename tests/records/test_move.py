"""From SQLite and files to PostgreSQL."""

import contextlib
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from importlib import resources

import pytest

from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.quarantine.move import QuarantineMove
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.settings import QuarantineSettings
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.records.database import Database

SENDER = Sender(Origin.CSTORE, "CT1")
OBJECTS = "SELECT objects FROM device_totals"
EXAMPLES = {"TEXT": "Größe \\ '山本' \"{}\"", "BIGINT": 2**62 + 1, "DOUBLE PRECISION": 0.1 + 0.2}


@pytest.fixture
def url(postgres):
    return postgres.new_database()


def rows(directory, url, sql):
    with contextlib.closing(Database(directory, url)) as database, database.read() as transaction:
        return list(map(tuple, transaction.run(sql)))


@contextlib.contextmanager
def quarantine_of(directory, url=None):
    with contextlib.closing(Database(directory, url)) as database:
        yield Quarantine(database, directory, QuarantineSettings())


def used(directory, *objects):
    """Make `directory` that of a node which has counted one object and refused `objects`."""
    with contextlib.closing(Database(directory)) as database:
        totals = DeviceTotals(database)
        totals.count_object(InstanceInfo(), SENDER)
        totals.flush()
    with quarantine_of(directory) as quarantine:
        return [quarantine.keep(data, InstanceInfo(), SENDER, ["rule"], []) for data in objects]


def test_every_table_arrives_with_its_values(tmp_path, url):
    apart = ("migrations", "moves", "quarantine_usage", "quarantine_chunks")
    expected = {}
    with contextlib.closing(Database(tmp_path)) as database, database.write("t") as sqlite:
        for (table,) in sqlite.run("SELECT name FROM sqlite_master WHERE type = 'table'"):
            if table not in apart:
                kinds = sqlite.run("SELECT type FROM pragma_table_info(:table)", table=table)
                row = {f"c{n}": EXAMPLES[kind] for n, (kind,) in enumerate(kinds)}
                sqlite.run(f"INSERT INTO {table} VALUES (:{', :'.join(row)})", **row)
                expected[table] = [tuple(row.values())]
    assert {table: rows(tmp_path, url, f"SELECT * FROM {table}") for table in expected} == expected
    (spare,) = tmp_path.iterdir()
    assert spare.match("records.moved-*.sqlite")


def test_many_rows_and_text_that_postgresql_cannot_hold(tmp_path, url):
    with contextlib.closing(Database(tmp_path)) as database, database.write("t") as sqlite:
        messages = ({"name": f"\0{number}"} for number in range(1234))
        sqlite.run_many("INSERT INTO hl7_messages VALUES (:name, 0)", messages)
    assert rows(tmp_path, url, "SELECT count(*) FROM hl7_messages") == [(1234,)]


def test_a_file_of_an_earlier_release_is_moved(tmp_path, url):
    first = resources.files("orthanc_conformance.records") / "migrations/0001_gate.sql"
    with contextlib.closing(sqlite3.connect(tmp_path / "records.sqlite")) as earlier:
        earlier.executescript(
            f"{first.read_text()} CREATE TABLE migrations (name TEXT PRIMARY KEY);"
            f"INSERT INTO migrations VALUES ('{first.name}');"
            "INSERT INTO quarantine VALUES ('a', 0, 0, 1, 7, '{}')"
        )
    assert rows(tmp_path, url, "SELECT * FROM quarantine_usage") == [(1, 7)]


def test_nodes_at_once_bring_each_file_in_once(tmp_path, url):
    used(tmp_path / "one", b"both", b"one")
    used(tmp_path / "other", b"both", b"other")
    shutil.copytree(tmp_path / "one", tmp_path / "clone")
    folders = [tmp_path / name for name in ("one", "one", "clone", "other")]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda folder: rows(folder, url, OBJECTS), folders))
    assert rows(tmp_path, url, OBJECTS) == [(2,)]
    assert rows(tmp_path, url, "SELECT * FROM quarantine_usage") == [(3, 12)]
    assert not list(tmp_path.glob("*/records.sqlite*"))


def test_a_move_cut_short_before_its_commit_leaves_no_trace(tmp_path, postgres, url):
    used(tmp_path / "node", b"object")
    rows(tmp_path, url, OBJECTS)
    table = "ALTER TABLE orthanc_conformance.device_totals"
    postgres.sql(f"{table} ADD CONSTRAINT never CHECK (false)", url)
    with pytest.raises(RecordsUnavailable, match=r"records\.sqlite has yet to be moved"):
        rows(tmp_path / "node", url, OBJECTS)
    assert rows(tmp_path, url, "SELECT id FROM quarantine") == []
    postgres.sql(f"{table} DROP CONSTRAINT never", url)
    assert rows(tmp_path / "node", url, OBJECTS) == [(1,)]


def test_a_move_cut_short_after_its_commit_is_not_repeated(tmp_path, url):
    (id,) = used(tmp_path, b"object")
    with quarantine_of(tmp_path, url) as quarantine:
        assert quarantine.delete(id)
    next(tmp_path.glob("records.moved-*")).rename(tmp_path / "records.sqlite")
    assert rows(tmp_path, url, OBJECTS) == [(1,)]
    assert rows(tmp_path, url, "SELECT id FROM quarantine") == []


def test_a_file_that_is_damaged_or_in_use_is_not_passed_over(tmp_path, url):
    with quarantine_of(tmp_path) as running:
        running.usage()
        with pytest.raises(RecordsUnavailable, match="another process still uses it"):
            rows(tmp_path, url, OBJECTS)
    (tmp_path / "records.sqlite").write_bytes(b"rubbish" * 1000)
    with pytest.raises(RecordsUnavailable, match=r"has yet to be moved.*not a database"):
        rows(tmp_path, url, OBJECTS)


def test_the_move_never_falls_to_an_incoming_object(tmp_path, url):
    used(tmp_path)
    with quarantine_of(tmp_path, url) as quarantine:
        with pytest.raises(RecordsUnavailable, match="has yet to be moved"):
            quarantine.keep(b"object", InstanceInfo(), SENDER, ["rule"], [])
        assert quarantine.usage().objects == 0
        assert quarantine.keep(b"object", InstanceInfo(), SENDER, ["rule"], [])


def test_objects_follow_their_entries_whatever_the_cap(tmp_path, url, caplog):
    large = bytes(range(256)) * 10_000
    whole, damaged, deleted = used(tmp_path, large, b"damaged", b"deleted")
    (tmp_path / f"quarantine/{damaged}.dcm").write_bytes(b"other bytes")
    with contextlib.closing(Database(tmp_path, url)) as database:
        quarantine = Quarantine(database, tmp_path, QuarantineSettings(maximum_size_mb=0))
        quarantine.delete(deleted)
        move = QuarantineMove(quarantine, database, tmp_path)
        for _ in range(3):
            move.advance()
        assert quarantine.content(whole) == large
        assert quarantine.entry(deleted) is None
    assert [file.stem for file in (tmp_path / "quarantine.moved").iterdir()] == [whole]
    assert {file.stem for file in (tmp_path / "quarantine").iterdir()} == {damaged, deleted}
    assert caplog.text.count("stays behind") == 2
