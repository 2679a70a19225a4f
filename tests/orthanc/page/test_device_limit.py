"""This test floods a real Orthanc with device names, and reads the page and the metrics."""

import contextlib

import pytest
from playwright.sync_api import expect

from orthanc_conformance.devices.limit import MAX_DEVICES
from orthanc_conformance.records.database import Database
from tests.support.devices import Site
from tests.support.faults import UNITY
from tools.modality import store
from tools.objects import image

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded()


def test_a_sender_that_varies_its_station_name_fills_the_list(show, orthanc):
    def objects_of(name):
        found = orthanc.get(f"/conformance/devices?search={name}").json()["Devices"]
        return [device["Objects"] for device in found]

    assert store(orthanc.dicom_port, [image(UNITY)], "EARLY") == [0]
    expect(show("devices").get_by_text("has reached its limit")).to_have_count(0)
    # Most of the flood goes straight into the records, because so many stores would take minutes.
    with contextlib.closing(Database(orthanc.data_directory)) as records:
        site = Site(records)
        for number in range(MAX_DEVICES - 1):
            site.receive(f"X{number}", "cp323-unity-meaning")
        site.totals.flush()
    for number in range(10):
        orthanc.post("/instances", data=image(UNITY | {"StationName": f"S{number}"}))
    assert store(orthanc.dicom_port, [image(UNITY), image(UNITY)], "LATE") == [0, 0]
    orthanc.restart()

    assert [objects_of(name) for name in ("EARLY", "LATE", "(all other")] == [[1], [2], [11]]
    assert orthanc.metric("devices", source="gate") == orthanc.metric("devices_limit")
    page = show("devices")
    notice = page.get_by_text("The list has reached its limit of 2,000 devices")
    notice.get_by_role("link", name="(all other devices)").press("Enter")
    expect(page.get_by_text("This report adds up all devices")).to_be_visible()
    expect(page.get_by_text("cp323-unity-meaning")).to_be_visible()
    expect(page.get_by_role("button", name="Repair of")).to_have_count(0)
    expect(page.get_by_role("button", name="Accept")).to_have_count(0)
