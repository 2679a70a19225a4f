"""The overview, known and new faults, and the action log."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.browser import USER, settled
from tests.support.faults import THERAPY, UNITY
from tools.modality import store
from tools.objects import image

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded()


def send(orthanc, software, fault):
    attributes = {"SoftwareVersions": software, "StationName": "CT1"} | fault
    assert store(orthanc.dicom_port, [image(attributes)], "SCANNER") == [0]


def test_a_service_visit_breaks_a_scanner_and_the_operator_deals_with_it(show, orthanc):
    page = show("")
    expect(page.get_by_text("Nothing needs you now")).to_be_visible()

    send(orthanc, "VA10", UNITY)
    show("").get_by_role("link", name="1 device has faults that nobody has reviewed").press("Enter")
    settled(page).get_by_role("button", name="Accept all as the baseline").press("Enter")
    page.keyboard.type("As delivered <b>")
    page.keyboard.press("Enter")
    expect(page.get_by_text("No device has faults to review")).to_be_visible()
    expect(show("").get_by_text("Nothing needs you now")).to_be_visible()
    assert orthanc.metric("new_fault_devices") == 0

    send(orthanc, "VB20", UNITY | THERAPY)
    show("").get_by_role("link", name="1 device has a fault that it never showed").press("Enter")
    expect(page.get_by_text("Software Versions went from VA10 to VB20")).to_be_visible()
    expect(page.get_by_text("1 known fault")).to_be_visible()
    labels = {"name": "SCANNER", "software_before": "VA10", "software_after": "VB20"}
    assert orthanc.metric("new_faults", **labels) == 1

    page.get_by_role("link", name="SCANNER").press("Enter")
    page.get_by_role("button", name="Repair of Therapy Description").press("Enter")
    override = json.loads(page.get_by_role("dialog").locator("pre").inner_text())
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Accept Therapy Description").press("Enter")
    page.keyboard.type("Ticket 7")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Reopen Therapy Description")).to_be_focused()
    assert orthanc.metric("new_faults") == 0
    page.emulate_media(media="print")
    assert "Ticket 7" not in page.locator("body").inner_text()
    page.emulate_media(media="screen")

    rows = show("actions").locator("tbody tr")
    expect(rows).to_contain_text(["Ticket 7", "As delivered <b>"])
    expect(rows.first).to_contain_text(USER)

    orthanc.configure({"Overrides": [override]})
    send(orthanc.restart(), "VB20", UNITY | THERAPY)
    assert orthanc.metric("repairs_total") == 1
    assert orthanc.metric("repairs_total", rule="cp159-therapy-description") == 1


def test_the_page_does_not_offer_what_the_user_may_not_do(show, start_guarded):
    site = start_guarded({"Access": {"Faults": []}})
    send(site, "VA10", UNITY)
    page = show("devices", site)
    expect(page.get_by_role("link", name="SCANNER")).to_be_visible()
    expect(page.get_by_role("button", name="Accept")).to_have_count(0)
    page.get_by_role("link", name="SCANNER").click()
    expect(page.get_by_role("button", name="Repair of Code Meaning")).to_be_visible()
    expect(page.get_by_role("button", name="Accept")).to_have_count(0)


def test_the_overview_does_not_call_all_well_when_it_cannot_count(show, start_guarded):
    site = start_guarded({"Database": "postgresql://nobody@127.0.0.1:1/none"})
    page = show("", site)
    expect(page.get_by_text("It is not known whether any devices").first).to_be_visible()
    expect(page.get_by_text("Nothing needs you now")).to_have_count(0)
