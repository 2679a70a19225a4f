"""These tests check that the page shows a Storage Commitment report that waits."""

import pytest
from playwright.sync_api import expect

from tests.support.commitment import UNKNOWN, Modality
from tests.support.orthanc import wait_until
from tests.support.ris import outbox

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def device():
    return Modality("CT<b>")


@pytest.fixture(scope="module")
def orthanc(start_guarded, device):
    return start_guarded(
        {}, config={"DicomModalities": {"ct": ["CT<b>", "127.0.0.1", device.port]}}
    )


def test_a_waiting_report_is_shown_and_can_be_given_up_or_sent_now(show, orthanc, device):
    given_up, sent = (device.ask(orthanc.dicom_port, [("2.25.1", "2.25.2")]) for _ in range(2))
    wait_until(lambda: outbox(orthanc)["Total"] == 2)
    wait_until(lambda: "UndeliveredReports" in orthanc.get("/conformance/overview").text)
    page = show("overview")
    page.locator("#concern-UndeliveredReports").click()
    destination = page.get_by_role("row", name="out of reach")
    expect(destination).to_contain_text("CT<b> (Storage Commitment)")
    expect(destination).to_contain_text("Connection refused")
    for transaction, action in ((given_up, "Give up"), (sent, "Send now")):
        page.get_by_role("row", name=transaction).get_by_role("button", name=action).click()
        page.get_by_role("dialog").get_by_role("button", name=action).click()
        expect(page.get_by_role("dialog")).to_have_count(0)
    with device:
        assert device.report(sent) == [("2.25.2", UNKNOWN)]
        expect(page.get_by_role("heading", name="Nothing waits")).to_be_visible(timeout=60_000)
    assert len(device.events) == 1
    expect(show("actions").locator("tbody")).to_contain_text("Make a message due again")
