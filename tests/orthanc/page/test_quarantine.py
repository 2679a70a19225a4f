"""The quarantine by study, as an operator works through it."""

import zipfile

import pytest
from playwright.sync_api import expect
from pydicom.uid import generate_uid

from tests.support.browser import settled
from tests.support.faults import THERAPY, UNKNOWN_STATUS
from tests.support.senders import by_rest, instance_id, stored_dataset
from tools.objects import image

pytestmark = pytest.mark.full

POLICY = {"Reject": ["cp159", "cp252-invalid-text"]}


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded(POLICY)


def refuse(orthanc, name, number, fault=UNKNOWN_STATUS):
    study = {"StudyInstanceUID": generate_uid(), "PatientName": name, "PatientID": name[:4].upper()}
    files = [image(study | fault) for _ in range(number)]
    assert not any(by_rest(orthanc, file) for file in files)
    return files


def confirm(page, name):
    page.get_by_role("dialog").get_by_role("button", name=name, exact=True).click()


def test_a_study_is_found_and_released_by_keyboard(show, orthanc):
    files = refuse(orthanc, "Keyes^Ann", 3)
    refuse(orthanc, "Other^Ann", 1)
    page = show("quarantine")
    page.get_by_role("searchbox").fill("ann, keyes")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(1)
    expect(settled(page).get_by_role("searchbox")).to_be_focused()
    for key in "Tab", "Tab", "Space", "Tab", "Tab", "Tab", "Tab", "Enter":
        page.keyboard.press(key)
    expect(page.get_by_role("dialog")).to_contain_text("Release 3 objects?")
    for key in "Tab", "Enter":
        page.keyboard.press(key)
    expect(page.get_by_role("status")).to_have_text("3 objects released.")
    expect(page.get_by_text("No study matches")).to_be_visible()
    assert all(instance_id(orthanc, file) for file in files)


def test_a_selection_of_studies_is_downloaded_and_deleted(show, orthanc):
    files = refuse(orthanc, "Twin^One", 2) + refuse(orthanc, "Twin^Two", 1)
    page = show("quarantine?search=twin")
    page.get_by_label("Select all on this page").check()
    page.get_by_role("button", name="Download").click()
    with page.expect_download() as download:
        confirm(page, "Download")
    with zipfile.ZipFile(download.value.path()) as archive:
        assert sorted(map(archive.read, archive.namelist())) == sorted(files)
    page.get_by_role("button", name="Delete").click()
    expect(page.get_by_role("dialog")).to_contain_text("3 objects of 2 studies")
    confirm(page, "Delete")
    expect(page.get_by_text("No study matches")).to_be_visible()


def test_repair_and_release_shows_before_and_after(show, orthanc):
    files = refuse(
        orthanc, "Repaired^May", 2, THERAPY | {"InstitutionName": "Клиника".encode("cp1251")}
    )
    page = show("quarantine?search=repaired")
    page.get_by_role("link", name="Repaired, May").click()
    page.get_by_role("button", name="Repair and release").click()
    dialog = page.get_by_role("dialog")
    expect(dialog.locator("del", has_text="STENT")).to_be_visible()
    expect(dialog).to_contain_text("cp252-invalid-text is not repaired")
    dialog.get_by_label("cp252-invalid-text").check()
    dialog.get_by_label("The text is really in").fill("windows-1251")
    page.keyboard.press("Tab")
    expect(dialog.locator("ins", has_text="Клиника")).to_be_visible()
    confirm(page, "Repair and release")
    expect(page.get_by_text("Nothing of this study is in quarantine")).to_be_visible()
    assert stored_dataset(orthanc, files[1]).InstitutionName == "Клиника"


def test_a_corrected_copy_is_marked_and_a_failed_release_says_why(show, orthanc):
    uids = {f"{level}InstanceUID": generate_uid() for level in ("Study", "Series", "SOP")}
    uids["PatientName"] = "Second^Try"
    assert [by_rest(orthanc, image(uids | fault)) for fault in (UNKNOWN_STATUS, {})] == [
        False,
        True,
    ]
    page = show(f"quarantine?study={uids['StudyInstanceUID']}")
    expect(page.locator("tbody tr")).to_contain_text("corrected copy stored")
    page.get_by_role("button", name="Release", exact=True).click()
    confirm(page, "Release")
    expect(page.get_by_role("alert")).to_contain_text("1 of 1 object could not be released")


def test_the_overview_leads_to_a_reused_uid(show, orthanc):
    uids = {f"{level}InstanceUID": generate_uid() for level in ("Study", "Series", "SOP")}
    assert all(by_rest(orthanc, image(uids, size=size)) for size in (8, 16))
    page = show("overview")
    page.locator('main a[href="#/quarantine?show=reused"]').click()
    page.get_by_role("link", name=uids["SOPInstanceUID"]).click()
    page.get_by_role("button", name="Release").click()
    expect(page.get_by_role("dialog")).to_contain_text("gets a new one")
    confirm(page, "Release")
    page.get_by_role("link", name="Reused UIDs").click()
    expect(page.get_by_text("No UID is held back")).to_be_visible()


def test_who_may_not_act_is_offered_nothing(show, start_guarded):
    orthanc = start_guarded(POLICY | {"Access": {"Quarantine": []}})
    refuse(orthanc, "Only^Look", 1)
    page = show("quarantine", orthanc)
    for heading in "Only, Look", "Quarantined object":
        page.locator("tbody a").click()
        expect(page.get_by_role("heading", level=1)).to_have_text(heading)
        expect(settled(page).locator("main :is(button, input, a[download])")).to_have_count(0)


def test_a_long_list_comes_in_pages(show, orthanc):
    refuse(orthanc, "Paged^Pat", 51)
    (study,) = orthanc.get("/conformance/quarantine/studies?search=paged").json()["Items"]
    page = show(f"quarantine?study={study['ID']}")
    pager = page.get_by_role("navigation", name="Pages")
    expect(pager).to_have_text("1 to 50Next")
    pager.get_by_role("link", name="Next").click()
    expect(pager).to_have_text("51 to 51Previous")
    expect(settled(page).locator("tbody tr")).to_have_count(1)
