"""These tests run two Orthancs that keep their index, files and records in one PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import hl7, mpps, worklist
from tests.support.faults import THERAPY
from tests.support.orthanc import wait_until
from tests.support.postgres import USER, Postgres
from tests.support.traffic import Traffic, quarantined, records, start_site, stored
from tools.objects import image


@pytest.fixture(scope="module")
def server():
    with Postgres() as postgres:
        yield postgres


@pytest.fixture(scope="module")
def nodes(server, start_module_orthanc):
    """Start both nodes at the same moment, on a database that has none of the plugin's tables."""
    url = server.new_database()
    shared = {
        "PostgreSQL": {
            "EnableIndex": True,
            "EnableStorage": True,
            "Lock": False,
            "Host": "127.0.0.1",
            "Port": server.port,
            "Database": url.rpartition("/")[2],
            "Username": USER,
        }
    }
    options = {"config": shared, "plugins": ["postgresql-index", "postgresql-storage"]}
    # Orthanc's own tables come first, so that the race is for ours alone.
    assert start_module_orthanc(stock=True, **options).stop() == 0
    both = [
        start_site(start_module_orthanc, {"Database": url}, started=False, **options)
        for _ in range(2)
    ]
    with ThreadPoolExecutor(2) as pool:
        yield list(pool.map(lambda node: node.start(), both))
    assert [node.stop() for node in both] == [0, 0]


def counted(node):
    devices = node.get("/conformance/devices").json()["Devices"]
    return [sum(device[key] for device in devices) for key in ("Objects", "Refused")]


def test_simultaneous_starts_migrate_once(nodes, server):
    for node in nodes:
        assert records(node)["Available"]
        assert node.metric("internal_errors_total") == 0
        assert not node.data_directory.exists()
    url = nodes[0].configuration["Conformance"]["Database"]
    assert server.sql("SELECT count(*) FROM orthanc_conformance.quarantine_usage", url) == [[1]]


def test_an_order_goes_to_one_node_and_its_exam_to_both(nodes):
    one, other = nodes
    keys = worklist.query(AccessionNumber="SHARED")
    assert hl7.send(one.hl7_port, order := hl7.fdg_order("SHARED")).code == "AA"
    assert hl7.send(other.hl7_port, order).code == "AA"
    answer = worklist.find(other.dicom_port, keys).only
    assert worklist.context_of(answer)["123006"] == (370e6, "Bq")

    step = mpps.Scanner(one.mpps_port).begin(mpps.scheduled(answer.StudyInstanceUID, "SSHARED"))
    assert mpps.Scanner(other.mpps_port).set(step, mpps.finished()).Status == 0
    assert worklist.find(one.dicom_port, keys).accessions == []


def test_findings_made_on_one_node_are_read_on_the_other(nodes):
    one, other = nodes
    instance = one.post("/instances", image(THERAPY)).json()["ID"]
    (finding,) = other.get(f"/conformance/instances/{instance}").json()["Findings"]
    assert (finding["Rule"], finding["Fixed"]) == ("cp159-therapy-description", True)


@pytest.mark.full
def test_an_object_refused_on_one_node_is_released_on_the_other(nodes):
    one, other = nodes
    traffic = Traffic(one)
    traffic.refuse(size=1200)  # Three rows of the database.
    traffic.assert_nothing_lost(other)
    (uid,) = traffic.refused
    route = f"/conformance/quarantine/{quarantined(other)[uid]}"
    copy = one.get(f"{route}/file").content
    assert other.post(f"{route}/release").ok
    assert one.get(f"/instances/{stored(one)[uid]}/file").content == copy
    assert one.get(route).status_code == 404


def test_totals_add_up(nodes):
    objects, refused = [counted(node) for node in nodes][-1]
    first, second = map(Traffic, nodes)
    actions = [a for each in (first, second) for a in (each.store, each.refuse, each.order)]
    with first.flowing(actions, rounds=4):
        pass
    more_refused = len(first.refused) + len(second.refused)
    more_objects = len(first.images) + len(second.images) + more_refused
    for node in nodes:
        wait_until(lambda n=node: counted(n) == [objects + more_objects, refused + more_refused])
    first.assert_nothing_lost(second.orthanc)
    second.assert_nothing_lost(first.orthanc)


@pytest.mark.parametrize("mode", ["fast", "immediate"])
def test_a_restart_of_the_database_is_survived(nodes, server, mode):
    first, second = both = list(map(Traffic, nodes))
    for traffic in both:
        traffic.fill_records()
    server.stop(mode)
    assert [records(node)["Available"] for node in nodes] == [False, False]
    server.start()
    for traffic in both:
        # Orthanc's own plugins may fail once with each connection that has died.
        wait_until(lambda t=traffic: t.orthanc.post("/instances", image()).ok)
        wait_until(lambda t=traffic: all(t.orthanc.get("/instances").ok for _ in range(60)))
        traffic.fill_records()
    first.assert_nothing_lost(second.orthanc)
    second.assert_nothing_lost(first.orthanc)


def test_a_site_switches_from_sqlite_and_nothing_stays_behind(start_orthanc, postgres):
    url = postgres.new_database()
    both = [Traffic(start_site(start_orthanc)) for _ in range(2)]
    for traffic in both:
        traffic.fill_records()
        assert counted(traffic.orthanc) == [1, 1]
        traffic.orthanc.kill()  # The latest rows are then only in SQLite's write-ahead log.
        traffic.orthanc.configure({"Database": url})
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(lambda traffic: traffic.orthanc.start(), both)
    for traffic in both:
        traffic.query()
        wait_until(lambda t=traffic: "quarantine has moved to PostgreSQL" in t.orthanc.log)

    assert other.stop() == 0
    for traffic in both:
        traffic.assert_nothing_lost(one)
    assert counted(one.restart()) == [2, 2]
    assert not (one.data_directory / "records.sqlite").exists()
    assert not list((one.data_directory / "quarantine").iterdir())
