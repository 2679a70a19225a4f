"""These tests change the patient of an order while the hot lab works on it."""

import pytest
from playwright.sync_api import expect

from tests.orthanc.page.test_hot_lab import closed, dose, order, search
from tests.orthanc.page.test_worklist import ZONE, save


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded({"Worklist": {"Enable": True, "TimeZone": ZONE.key}})


def test_a_dose_is_not_saved_for_a_person_whom_the_form_did_not_show(show, orthanc):
    step = order(orthanc, "PASSED")
    page = search(show("worklist"), "PASSED")
    tags = step()["Tags"] | {"PatientName": "Stein^Otto", "PatientBirthDate": "19450302"}
    orthanc.put(f"/conformance/worklist/{step()['ID']}", json={"Tags": tags}).raise_for_status()
    save(page, "300")
    expect(page.get_by_role("alert")).to_contain_text("now for Stein, Otto")
    expect(page.get_by_role("dialog").locator("p strong").first).to_have_text("Stein, Otto")
    save(page, "300")
    expect(page.get_by_label("This injection was given to Stein, Otto")).to_be_focused()
    assert not step()["HotLab"]
    actions = orthanc.get("/conformance/actions").json()["Items"]
    (collision,) = [str(each) for each in actions if "its order has changed" in str(each)]
    assert "accession PASSED" in collision
    assert "Stein" not in collision
    page.get_by_label("This injection was given to Stein, Otto").check()
    save(page, "300")
    closed(page)
    assert dose(step) == 300e6
