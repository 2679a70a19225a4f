"""These tests check that an action covers only what the page showed, and that it is logged."""

import pytest
from playwright.sync_api import expect
from pydicom.uid import generate_uid

from tests.support import identity
from tests.support.browser import USER, settled
from tests.support.faults import IMAGE_TYPE, THERAPY, UNITY, UNKNOWN_STATUS
from tests.support.identity import BRAM, exam, upload
from tests.support.orthanc import wait_until
from tests.support.senders import by_rest, instance_id
from tools import modality
from tools.objects import image

pytestmark = pytest.mark.full

QUARANTINE = "/conformance/quarantine"
SECTION = {
    "Reject": ["cp159"],
    "Overrides": [{"Match": {"CallingAet": "STRICT"}, "Reject": ["cp159", "cp323", "cp333"]}],
    "Worklist": {"Enable": True},
    # This is a configuration from before the role Orders.
    "Access": {"Quarantine": [USER], "Faults": [USER], "HotLab": [], "Journal": []},
}


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded(SECTION)


def refuse(orthanc, study, number=1, fault=THERAPY):
    files = [image(study | fault) for _ in range(number)]
    assert not any(by_rest(orthanc, file) for file in files)
    return files


def objects_of(orthanc, study):
    return orthanc.get(f"{QUARANTINE}/studies/{study['StudyInstanceUID']}").json().get("Objects")


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def confirm(page, name):
    press(page.get_by_role("dialog"), name)


def expect_new_state(page):
    expect(page.locator("#outdated")).to_contain_text("Nothing was done")
    expect(settled(page).get_by_role("dialog")).to_have_count(0)


def latest_actions(orthanc, number=1):
    items = orthanc.get(f"/conformance/actions?limit={number}").json()["Items"]
    return [(each["Action"], each["Outcome"]) for each in reversed(items)]


@pytest.mark.parametrize("action", ["Delete", "Release", "Repair and release", "Download"])
def test_an_action_stops_if_more_of_the_study_has_arrived(show, orthanc, action):
    study = exam()
    refuse(orthanc, study, 3)
    page = show(f"quarantine?study={study['StudyInstanceUID']}")
    press(page, action)
    expect(settled(page).get_by_role("dialog")).to_contain_text(f"{action} 3 objects?")
    refuse(orthanc, study, 2)
    confirm(page, action)
    expect_new_state(page)
    expect(page.get_by_role("heading", name="5 objects")).to_be_visible()
    assert objects_of(orthanc, study) == 5
    assert latest_actions(orthanc) == [(action.lower().replace(" ", "-"), "Failed")]


def test_a_preview_of_an_outdated_view_shows_the_new_state(show, orthanc):
    study = exam()
    refuse(orthanc, study)
    page = show(f"quarantine?study={study['StudyInstanceUID']}")
    refuse(orthanc, study)
    press(page, "Repair and release")
    expect_new_state(page)


def test_another_patient_under_the_uid_is_listed_apart_and_is_not_deleted(show, orthanc):
    study = exam()
    refuse(orthanc, study, 3)
    page = show(f"quarantine?study={study['StudyInstanceUID']}")
    press(page, "Delete")
    refuse(orthanc, study | BRAM | {"PatientID": "OTHER"}, 2)
    confirm(page, "Delete")
    expect_new_state(page)
    expect(page.locator("tbody a")).to_have_text(["Tarn, Ilse", "Okoro, Bram"])
    expect(page.locator("main button")).to_have_count(0)

    page = show(f"quarantine?search={study['StudyInstanceUID']}")
    expect(page.get_by_text("UID shared with another patient")).to_have_count(2)
    page.get_by_label("Select Tarn, Ilse").check()
    press(page, "Delete")
    confirm(page, "Delete")
    expect(page.get_by_role("status")).to_have_text("3 objects deleted.")
    expect(page.locator("tbody a")).to_have_text(["Okoro, Bram"])
    assert objects_of(orthanc, study) == 2


def test_an_action_stops_if_a_chosen_object_has_left(show, orthanc):
    study = exam()
    refuse(orthanc, study, 2)
    uid = study["StudyInstanceUID"]
    id = orthanc.get(f"{QUARANTINE}/studies/{uid}").json()["Items"][0]["ID"]
    page = show(f"quarantine?study={uid}")
    page.get_by_label("Select all on this page").check()
    press(page.get_by_role("group", name="Selection"), "Release")
    assert orthanc.delete(f"{QUARANTINE}/{id}").ok
    confirm(page, "Release")
    expect_new_state(page)
    assert objects_of(orthanc, study) == 1


def test_repair_and_release_keeps_what_the_ticked_repairs_do_not_clear(show, orthanc):
    study = exam()
    faults = THERAPY, UNKNOWN_STATUS, THERAPY | UNITY, IMAGE_TYPE
    files = [image(study | fault) for fault in faults]
    assert modality.store(orthanc.dicom_port, files, "STRICT") == [0xA900] * 4
    page = show(f"quarantine?study={study['StudyInstanceUID']}")
    press(page, "Repair and release")
    dialog = settled(page).get_by_role("dialog")
    dialog.get_by_label("cp323-unity-meaning").uncheck()
    expect(dialog).to_contain_text("3 of 4 objects will stay in quarantine")
    confirm(page, "Repair and release")
    expect(page.get_by_role("alert")).to_contain_text("3 of 4 objects could not be released")
    assert [bool(instance_id(orthanc, file)) for file in files] == [True, False, False, False]
    row = show("actions").locator("tbody tr").first
    expect(row).to_contain_text("1 of 4 done, 3 failed. The object stays in quarantine")
    expect(row.locator(".badge")).to_have_text("partly failed")


def test_repair_and_release_keeps_an_object_with_a_reused_uid(orthanc):
    study = exam(SOPInstanceUID=generate_uid())
    assert all(by_rest(orthanc, image(study, size=size)) for size in (8, 16))
    body = {"Studies": [study["StudyInstanceUID"]], "Repairs": ["cp159"]}
    wait_until(lambda: objects_of(orthanc, study))
    assert orthanc.post(f"{QUARANTINE}/release", json=body).ok
    wait_until(lambda: latest_actions(orthanc) == [("repair-and-release", "Failed")])
    assert objects_of(orthanc, study) == 1


@pytest.mark.parametrize("view", ["list", "report"])
def test_accept_all_covers_only_the_faults_that_were_shown(show, orthanc, view):
    def states(station):
        (device,) = orthanc.get(f"/conformance/devices?search={station}").json()["Devices"]
        return {f["State"] for rule in device["Rules"] for f in rule["Faults"]} - {"Counted"}

    station = {"StationName": f"SHOWN_{view}"}
    upload(orthanc, exam(**station, **UNITY))
    upload(orthanc, exam(StationName=f"HIDDEN_{view}", **UNITY))
    page = show(f"devices?search=SHOWN_{view}")
    if view == "report":
        page.get_by_role("link", name="SHOWN_report").click()
        expect(page.get_by_role("button", name="Print")).to_be_visible()

    def accept_all():
        page.locator("#baseline").click()
        listed = settled(page).get_by_role("list", name="Faults to accept").inner_text()
        page.get_by_label("Reason").fill("It has always been so")
        confirm(page, "Accept")
        return listed

    upload(orthanc, exam(**station, **IMAGE_TYPE))
    assert "cp323-unity-meaning" in accept_all()
    expect_new_state(page)
    assert states(f"SHOWN_{view}") == {"Unreviewed"}
    assert "cp333-image-type" in accept_all()
    expect(page.get_by_role("status")).to_contain_text("now known")
    expect(page.locator("#outdated")).to_have_count(0)
    assert (states(f"SHOWN_{view}"), states(f"HIDDEN_{view}")) == ({"Known"}, {"Unreviewed"})


def test_accepting_a_study_covers_only_the_findings_that_were_shown(show, orthanc):
    first, other = exam(), exam()
    upload(orthanc, first), upload(orthanc, other)
    second = exam(BRAM, AccessionNumber=first["AccessionNumber"])
    study = upload(orthanc, second)
    identity.expect(orthanc, study, "accession-two-patients")
    page = show(f"studies/{study}")
    press(page, "Accept as it is…")
    route = f"/conformance/studies/{study}/open-findings"
    later = {"SeriesInstanceUID": generate_uid(), "AccessionNumber": other["AccessionNumber"]}
    upload(orthanc, second | later)
    wait_until(lambda: len(orthanc.get(route).json()["Findings"]) > 1)
    identity.settle(orthanc)
    confirm(page, "Accept")
    expect_new_state(page)
    assert study in orthanc.get("/conformance/studies").text
    press(page, "Accept as it is…")
    expect(page.get_by_role("dialog")).to_contain_text("identity-accession-two-patients")
    confirm(page, "Accept")
    expect(page.get_by_role("status")).to_have_text("The study is accepted.")
    assert orthanc.get(route).json()["Findings"] == []
    assert latest_actions(orthanc, 2) == [("accept-fault", "Failed"), ("accept-fault", "Done")]


def test_an_audit_needs_no_role_is_logged_and_replaces_no_unseen_audit(orthanc):
    assert orthanc.post("/conformance/audit", json={"Started": ""}).ok
    wait_until(lambda: orthanc.get("/conformance/audit").json()["State"] == "Finished")
    assert orthanc.post("/conformance/audit", json={"Started": ""}).json()["Outdated"]
    for verb in "resume", "cancel":
        assert orthanc.post(f"/conformance/audit/{verb}").status_code == 409
    assert latest_actions(orthanc, 4) == [
        ("start-audit", "Done"),
        *((f"{verb}-audit", "Failed") for verb in ("start", "resume", "cancel")),
    ]


def test_orders_are_logged_without_the_patient(show, orthanc):
    tags = {"PatientID": "P9", "PatientName": "Secret^Sam", "AccessionNumber": "A-77"}
    order = {"Tags": tags, "Force": True}
    created = orthanc.post("/conformance/worklist", json=order)
    assert created.ok, created.text
    route = created.json()["Path"]
    assert orthanc.request("PUT", route, json=order).ok
    assert [orthanc.delete(route).status_code for _ in range(2)] == [200, 404]
    assert latest_actions(orthanc, 4) == [
        *((f"{verb}-order", "Done") for verb in ("create", "change", "delete")),
        ("delete-order", "Failed"),
    ]
    rows = show("actions").locator("tbody tr")
    expect(rows.first).to_contain_text("There is no such worklist item")
    expect(rows.nth(3)).to_contain_text(f"{USER}Create an orderaccession A-77done")
    assert "Secret" not in orthanc.get("/conformance/actions").text
