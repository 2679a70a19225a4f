"""These tests make the records locked, unreachable or damaged, at the start and later."""

import select
import shutil
import socket

import pytest

from tests.support import worklist
from tests.support.faults import IMAGE_TYPE, THERAPY
from tests.support.orthanc import wait_until
from tests.support.outages import frozen, locked
from tests.support.traffic import REFUSED, Traffic, records, start_site
from tools import modality
from tools.objects import image


def assert_images_flow(traffic, refusals=3):
    """Assert that objects are still stored, repaired and refused, though no copy is quarantined."""
    orthanc = traffic.orthanc
    before = orthanc.metric("refusals_total", quarantine="failed")
    files = [file for _ in range(refusals) for file in (image(IMAGE_TYPE), image())]
    assert modality.store(orthanc.dicom_port, files) == [REFUSED, 0] * refusals
    assert orthanc.metric("refusals_total", quarantine="failed") == before + refusals
    instance = orthanc.post("/instances", image(THERAPY)).json()["ID"]
    (finding,) = orthanc.get(f"/conformance/instances/{instance}").json()["Findings"]
    assert finding["Fixed"]


def assert_unavailable(orthanc, cause):
    assert cause in records(orthanc)["Reason"]
    assert orthanc.metric("records_up") == 0
    assert orthanc.get("/conformance/quarantine").status_code == 503
    assert worklist.find(orthanc.dicom_port) == (0xC000, [])


def assert_recovers(traffic):
    wait_until(lambda: records(traffic.orthanc)["Available"])
    traffic.order()
    traffic.fill_records()
    traffic.assert_nothing_lost()


def test_a_locked_file_can_still_be_read_even_after_a_restart(start_orthanc):
    orthanc = start_site(start_orthanc)
    traffic = Traffic(orthanc)
    traffic.fill_records()
    with locked(orthanc):
        assert_images_flow(traffic)
        assert "unwritable (SQLite file" in orthanc.log
        orthanc.restart()
        traffic.assert_nothing_lost()
    assert_recovers(traffic)


def test_postgresql_is_down_at_the_start_and_again_later(start_orthanc, own_postgres):
    url = own_postgres.new_database()
    own_postgres.stop()
    orthanc = start_site(start_orthanc, {"Database": url})
    traffic = Traffic(orthanc)
    for _ in range(2):
        assert_images_flow(traffic)
        assert_unavailable(orthanc, "Connection refused")
        own_postgres.start()
        assert_recovers(traffic)
        devices = orthanc.get("/conformance/devices").json()["Devices"]
        assert sum(device["Objects"] for device in devices) == orthanc.metric("objects_total")
        own_postgres.stop("immediate")
    assert orthanc.stop() == 0


def test_postgresql_falls_silent_and_comes_back(start_orthanc, own_postgres):
    orthanc = start_site(start_orthanc, {"Database": own_postgres.new_database()})
    traffic = Traffic(orthanc)
    traffic.fill_records()
    with frozen(own_postgres):
        assert_images_flow(traffic)
        assert_unavailable(orthanc, "timed out")
    assert_recovers(traffic)
    traffic.store()
    with frozen(own_postgres):
        assert orthanc.stop() == 0


def test_a_run_of_refusals_does_not_wait_for_a_silent_server_one_by_one(start_orthanc):
    with socket.create_server(("127.0.0.1", 0), backlog=200) as silent:
        url = f"postgresql://pacs@127.0.0.1:{silent.getsockname()[1]}/pacs"
        orthanc = start_orthanc({"Coerce": ["cp159"], "Reject": ["cp333"], "Database": url})
        assert_images_flow(Traffic(orthanc), refusals=60)
        assert orthanc.stop() == 0
        attempts = 0
        while select.select([silent], [], [], 0)[0]:
            silent.accept()[0].close()
            attempts += 1
    assert 0 < attempts < 60


@pytest.mark.parametrize("when", ["at the start", "while running"])
def test_a_damaged_file_is_left_alone_until_it_is_moved_away(start_orthanc, when):
    orthanc = start_site(start_orthanc)
    Traffic(orthanc).fill_records()
    if when == "at the start":
        assert orthanc.stop() == 0
    for file in orthanc.data_directory.glob("records.sqlite*"):
        with file.open("r+b") as content:
            content.write(b"\xa5" * file.stat().st_size)
    if when == "at the start":
        orthanc.start()

    traffic = Traffic(orthanc)
    assert_images_flow(traffic)
    assert_unavailable(orthanc, "records.sqlite")
    assert set((orthanc.data_directory / "records.sqlite").read_bytes()) == {0xA5}

    for file in orthanc.data_directory.glob("records.sqlite*"):
        file.rename(orthanc.folder / file.name)
    assert_recovers(traffic)


def test_nothing_is_written_into_a_file_that_has_been_deleted(start_orthanc):
    orthanc = start_site(start_orthanc)
    Traffic(orthanc).fill_records()
    shutil.rmtree(orthanc.data_directory)
    traffic = Traffic(orthanc)
    traffic.fill_records()
    orthanc.restart()
    traffic.assert_nothing_lost()
