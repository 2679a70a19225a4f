"""A person sees a change of patient that was held back, and applies it on purpose."""

import pytest
from playwright.sync_api import expect

from tests.support.hl7 import fdg_order, message, send


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded({"Worklist": {"Enable": True}, "Hl7": {"Enable": True}})


def test_a_held_change_is_shown_and_applied_only_after_confirmation(show, orthanc):
    update = message("ADT^A08", "PID|||P1001^^^HOSPITAL||Brandt^Otto||19480911|M")
    assert send(orthanc.hl7_port, fdg_order()).code == "AA"
    (first,) = orthanc.get("/conformance/worklist").json()["Items"]
    second = fdg_order(study_uid=first["StudyInstanceUID"]).replace("SA1001", "SECOND")
    assert [send(orthanc.hl7_port, each).code for each in (second, update)] == ["AA", "AE"]
    assert "Hl7.Stations names no AE title" in orthanc.log

    def name():
        return orthanc.get("/conformance/worklist").json()["Items"][0]["PatientName"]

    page = show("overview")
    expect(page.locator("#concern-RefusedOrders")).to_contain_text("replace the patient")
    page.locator('main a[href="#/journal?show=refused"]').click()
    page.locator("tbody a").click()
    expect(page.locator("tbody tr")).to_contain_text("Müller, Anna")
    expect(page.locator("main")).to_contain_text("If the RIS is wrong")
    page.get_by_role("button", name="Replace the patient").click()
    expect(page.get_by_role("dialog")).to_contain_text("becomes void")
    expect(page.get_by_role("dialog").locator("tbody tr")).to_contain_text(["2 steps"])
    expect(page.get_by_role("dialog")).to_contain_text("Brandt, Otto")
    assert name() == "Müller^Anna"
    page.get_by_role("dialog").get_by_role("button", name="Replace the patient").click()
    expect(page.get_by_role("heading", name="A1001 changed").first).to_be_visible()
    assert name() == "Brandt^Otto"
    assert "RefusedOrders" not in orthanc.get("/conformance/overview").text
    actions = orthanc.get("/conformance/actions").text
    assert 'replacing the patient of accession A1001"' in actions
    assert "Brandt" not in actions + orthanc.log
