"""A person sees a change of patient that was held back, and applies it on purpose."""

import pytest
from playwright.sync_api import expect

from tests.support.hl7 import fdg_order, message, send


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded({"Worklist": {"Enable": True}, "Hl7": {"Enable": True}})


def test_a_held_change_is_shown_and_applied_only_after_confirmation(show, orthanc):
    update = message("ADT^A08", "PID|||P1001^^^HOSPITAL||Brandt^Otto||19480911|M")
    assert [send(orthanc.hl7_port, each).code for each in (fdg_order(), update)] == ["AA", "AE"]
    assert "Hl7.Stations names no AE title" in orthanc.log

    def name():
        return orthanc.get("/conformance/worklist").json()["Items"][0]["PatientName"]

    page = show("overview")
    page.locator('main a[href="#/journal?show=refused"]').click()
    page.locator("tbody a").click()
    expect(page.locator("tbody tr")).to_contain_text("Müller, Anna")
    page.get_by_role("button", name="Replace the patient").click()
    expect(page.get_by_role("dialog")).to_contain_text("Brandt, Otto")
    assert name() == "Müller^Anna"
    page.get_by_role("dialog").get_by_role("button", name="Replace the patient").click()
    expect(page.get_by_role("heading", name="A1001 changed")).to_be_visible()
    assert name() == "Brandt^Otto"
    assert "RefusedOrders" not in orthanc.get("/conformance/overview").text
    actions = orthanc.get("/conformance/actions").text
    assert "replacing the patient" in actions
    assert "Brandt" not in actions + orthanc.log
