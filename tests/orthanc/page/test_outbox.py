"""The outbox's view."""

import pytest
from playwright.sync_api import expect

from tests.support.orthanc import wait_until
from tests.support.ris import ANY_SCANNER, Hl7Ris, MppsRis, exam, outbox, outbox_settings


@pytest.fixture(scope="module")
def ris():
    with Hl7Ris().start() as ris:
        yield ris


@pytest.fixture(scope="module")
def orthanc(start_guarded, ris):
    return start_guarded(outbox_settings(ris, MppsRis(), MaxMessages=4), config=ANY_SCANNER)


def test_what_is_refused_is_shown_and_can_be_sent_again_or_given_up(show, orthanc, ris):
    expect(show("outbox").get_by_role("heading", name="Nothing waits")).to_be_visible()
    ris.first(*["AE|<b>No such order</b>"] * 2)
    for accession in ("A1", "A2"):
        exam(orthanc, accession)
    wait_until(lambda: outbox(orthanc, state="set-aside")["Total"] == 2)

    page = show("overview")
    page.locator("#concern-Undelivered").click()
    expect(page.get_by_role("row", name="out of reach")).to_contain_text("Connection refused")
    for accession, action in (("A1", "Send again"), ("A2", "Give up")):
        row = page.get_by_role("row", name=accession).filter(has_text="Order in progress")
        expect(row).to_contain_text("it answered AE: <b>No such order</b>")
        row.get_by_role("button", name=action).click()
        page.get_by_role("dialog").get_by_role("button", name=action).click()
        expect(row).to_have_count(0, timeout=60_000)
    wait_until(lambda: (ris.of("A1"), ris.of("A2")) == (["IP", "CM"], ["CM"]))
    assert "IP of A2 for Hl7.Status" in orthanc.get("/conformance/actions").text

    exam(orthanc, "A3")
    expect(show("outbox").get_by_text("has dropped 2 messages")).to_be_visible()
