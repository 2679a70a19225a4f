"""Identity findings and the lists of studies, as an operator meets them."""

import pytest
from playwright.sync_api import expect

from tests.support import identity
from tests.support.browser import settled
from tests.support.identity import BRAM, exam, upload

MARKUP = "<img src=x>"


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    orthanc = start_guarded(config={"LimitFindResults": 3})
    upload(orthanc, exam(PatientID="P1"))
    study = upload(orthanc, exam(BRAM, PatientID="P1", IssuerOfPatientID=MARKUP))
    identity.expect(orthanc, study, "id-two-people")
    return orthanc


def test_the_overview_leads_to_both_sides_and_from_one_study_to_the_other(show):
    page = show("overview")
    page.locator('main a[href="#/studies?open=identity"]').first.click()
    expect(settled(page).locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name="Okoro, Bram").click()
    names = page.locator(".sides tr", has_text="Name").locator("mark")
    expect(names).to_have_text(["Okoro, Bram", "Tarn, Ilse"])
    expect(page.locator(".sides")).to_contain_text(MARKUP)
    page.get_by_role("link", name="Open the other study").press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("Tarn, Ilse")
    expect(names).to_have_text(["Tarn, Ilse", "Okoro, Bram"])


def test_a_limit_on_searches_never_cuts_the_list_silently(show, orthanc):
    for _ in range(8):
        upload(orthanc, exam(PatientID="MANY"))
    page = show("studies?by=PatientID&text=MANY")
    if orthanc.full:
        expect(page.locator("tbody tr")).to_have_count(8)
    expect(page.get_by_text("LimitFindResults")).to_have_count(0 if orthanc.full else 1)


def test_a_study_that_is_accepted_leaves_the_list_and_keeps_its_finding(show, orthanc):
    upload(orthanc, exam(AccessionNumber="FROM-A-CD"))
    study = upload(orthanc, exam(BRAM, AccessionNumber="FROM-A-CD"))
    identity.expect(orthanc, study, "accession-two-patients")
    page = show(f"studies/{study}")
    page.get_by_role("button", name="Accept as it is").press("Enter")
    page.get_by_role("button", name="Accept", exact=True).press("Enter")
    expect(page.get_by_role("button", name="Accept as it is")).to_have_count(0)
    expect(page.locator(".sides")).to_be_visible()
    assert study not in orthanc.get("/conformance/studies").text
    (action,) = orthanc.get("/conformance/actions").json()["Items"]
    assert "identity-accession-two-patients" in action["Subject"]
