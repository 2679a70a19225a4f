"""These tests check that dialogs and the action log say exactly what an action covers."""

import pytest
from playwright.sync_api import expect

from tests.orthanc.page.test_confirmed_actions import confirm, objects_of, press, refuse
from tests.orthanc.test_reused_uids import pair, read
from tests.support.browser import settled
from tests.support.faults import UNITY
from tests.support.identity import BRAM, exam, upload
from tools import modality

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    strict = {"Match": {"CallingAet": "STRICT"}, "Reject": ["identity-uid-reused"]}
    return start_guarded({"Reject": ["cp159"], "Overrides": [strict]})


def test_two_patients_under_one_uid_are_told_apart(show, orthanc):
    study = exam()
    files = refuse(orthanc, study) + refuse(orthanc, study | BRAM | {"PatientID": "OTHER"})
    view = f"quarantine?search={study['StudyInstanceUID']}"
    page = show(view)
    dialog = page.get_by_role("dialog")
    page.get_by_role("link", name="Okoro, Bram").click()
    page.get_by_role("link", name=read(files[1]).SOPInstanceUID).click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Quarantined object")
    for action in "Delete", "Release":
        press(page, action)
        expect(dialog.get_by_role("listitem")).to_contain_text(["Okoro, Bram"])
        expect(dialog.get_by_text("another patient in the")).to_have_count(int(action == "Release"))
        confirm(page, "Cancel")

    show(view).get_by_label("Select Tarn, Ilse").check()
    press(page, "Release")
    expect(settled(page).get_by_role("dialog")).to_contain_text("of Tarn, Ilse is also that of")
    expect(dialog).not_to_contain_text("already stored")
    confirm(page, "Release")
    expect(page.get_by_role("status")).to_have_text("1 object released.")

    show(view).get_by_label("Select Okoro, Bram").check()
    for action in "Release", "Repair and release":
        press(page, action)
        expect(dialog).to_contain_text("of Okoro, Bram is already stored in Orthanc under another")
        confirm(page, "Cancel")
    press(page, "Delete")
    expect(dialog.get_by_role("listitem")).to_contain_text(["Okoro, Bram"])
    confirm(page, "Delete")
    expect(page.get_by_role("status")).to_have_text("1 object deleted.")
    assert not objects_of(orthanc, study)

    log = orthanc.get("/conformance/actions")
    subjects = {each["Action"]: each["Subject"] for each in log.json()["Items"]}
    assert read(files[0]).SOPInstanceUID in subjects["release"]
    assert read(files[1]).SOPInstanceUID in subjects["delete"]
    assert not any(word in log.text for word in ("Okoro", "Tarn", "OTHER"))


def test_a_refused_image_with_a_reused_uid_can_only_be_released_as_it_is(show, orthanc):
    files = pair()
    assert modality.store(orthanc.dicom_port, files, "STRICT") == [0, 0xA900]
    page = show("quarantine?show=reused")
    expect(page.locator("tbody td:nth-child(2)")).to_have_text(["UID already in use"])
    press(show(f"quarantine?study={read(files[1]).StudyInstanceUID}"), "Repair and release")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("cancel and choose Release")
    expect(dialog.get_by_role("button", name="Repair and release")).to_be_disabled()
    page.keyboard.press("Escape")
    expect(dialog).to_have_count(0)


def test_repair_and_release_is_enabled_only_while_it_releases_something(show, orthanc):
    study = exam()
    refuse(orthanc, study)
    page = show(f"quarantine?study={study['StudyInstanceUID']}")
    press(page, "Repair and release")
    dialog = settled(page).get_by_role("dialog")
    button = dialog.get_by_role("button", name="Repair and release")
    dialog.get_by_label("cp159-therapy-description").uncheck()
    expect(dialog).to_contain_text("1 of 1 object will stay in quarantine")
    expect(button).to_be_disabled()
    dialog.get_by_label("cp159-therapy-description").check()
    expect(button).to_be_enabled()


def test_accept_all_counts_what_it_accepts(show, orthanc):
    upload(orthanc, exam(StationName="BOTH_FAULTY", **UNITY))
    upload(orthanc, exam(StationName="BOTH_CLEAN"))
    page = show("devices?search=BOTH_")
    page.locator("#baseline").click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("You accept 1 fault of 1 device:")
    expect(dialog).to_contain_text("1 device with no fault to accept: BOTH_CLEAN.")
    page.get_by_label("Reason").fill("As delivered")
    confirm(page, "Accept")
    expect(page.get_by_role("status")).to_have_text("1 fault is now known.")
