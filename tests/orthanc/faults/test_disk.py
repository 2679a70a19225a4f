"""These tests make the data directory full or read-only.

The directory is a real file system, so its limits apply to root too.
"""

import pytest

from tests.support import hl7, mpps, worklist
from tests.support.faults import IMAGE_TYPE
from tests.support.outages import Disk, small_disk
from tests.support.senders import uid_of
from tests.support.traffic import REFUSED, Traffic, quarantined, records
from tools import modality
from tools.objects import image


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path) as mounted:
        yield mounted


def assert_only_images_get_in(traffic):
    """Assert that only images are accepted, and return a refused file of which no copy was kept."""
    orthanc, faulty = traffic.orthanc, image(IMAGE_TYPE, size=64)
    traffic.store()
    traffic.upload()
    assert modality.store(orthanc.dicom_port, [faulty]) == [REFUSED]
    assert orthanc.metric("refusals_total", quarantine="failed") == 1
    assert "no copy was kept" in orthanc.log
    assert hl7.send(orthanc.hl7_port, hl7.fdg_order("NO ROOM")).code == "AR"
    assert orthanc.post("/conformance/worklist", json={"Tags": worklist.item()}).status_code == 503
    assert mpps.Scanner(orthanc.mpps_port).create(mpps.started(), "1.2.3").Status == 0x0110
    return faulty


def assert_recovered(traffic, faulty):
    traffic.fill_records()
    traffic.assert_nothing_lost()
    assert uid_of(faulty) not in quarantined(traffic.orthanc)
    assert "NO ROOM" not in worklist.find(traffic.orthanc.dicom_port).accessions


def test_a_full_disk_stops_only_new_records_until_there_is_room(disk, start_orthanc):
    traffic = Traffic(disk.start_site(start_orthanc))
    traffic.fill_records()
    disk.fill()
    faulty = assert_only_images_get_in(traffic)
    assert "No space left on device" in traffic.orthanc.log
    traffic.assert_nothing_lost()
    disk.make_room()
    assert_recovered(traffic, faulty)
    devices = traffic.orthanc.get("/conformance/devices").json()["Devices"]
    assert sum(device["Objects"] for device in devices) == traffic.orthanc.metric("objects_total")


def test_deleting_from_the_quarantine_makes_room_on_a_full_disk(disk, start_orthanc):
    orthanc = disk.start_site(start_orthanc)
    traffic = Traffic(orthanc)
    traffic.refuse(size=1024)
    disk.fill()
    faulty = assert_only_images_get_in(traffic)
    uid, _ = traffic.refused.popitem()
    assert orthanc.delete(f"/conformance/quarantine/{quarantined(orthanc)[uid]}").ok
    assert_recovered(traffic, faulty)


@pytest.mark.parametrize(
    ("break_disk", "restore_disk"),
    [(Disk.fill, Disk.make_room), (lambda d: d.remount("ro"), lambda d: d.remount("rw"))],
    ids=["full", "read-only"],
)
def test_orthanc_starts_on_such_a_disk_and_recovers_without_a_restart(
    disk, start_orthanc, break_disk, restore_disk
):
    orthanc = disk.start_site(start_orthanc)
    traffic = Traffic(orthanc)
    traffic.fill_records()
    assert orthanc.stop() == 0
    break_disk(disk)
    orthanc.start()
    faulty = assert_only_images_get_in(traffic)
    assert "records.sqlite" in records(orthanc)["Reason"]
    assert worklist.find(orthanc.dicom_port) == (0xC000, [])
    restore_disk(disk)
    assert_recovered(traffic, faulty)
