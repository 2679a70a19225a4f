"""These tests use the page on an Orthanc whose authorization plugin wants a token everywhere."""

import pytest
from playwright.sync_api import expect

from tests.support import identity
from tests.support.authorization import CONFIG, SCRIPT, as_admin, label
from tests.support.browser import settled
from tests.support.faults import IMAGE_TYPE
from tests.support.identity import BRAM, exam, upload
from tools.objects import image

pytestmark = pytest.mark.full

REFUSED = image(IMAGE_TYPE)


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    section = {"Reject": ["cp333", "identity-id-two-people"], "Access": {"Quarantine": ["admin"]}}
    orthanc = as_admin(start_module_orthanc(section, config=CONFIG, script=SCRIPT))
    label(orthanc, upload(orthanc, exam(BRAM, PatientID="P1")), "south")
    study = label(orthanc, upload(orthanc, exam(PatientID="P1")), "north")
    identity.expect(orthanc, study, "id-two-people")
    assert orthanc.post("/instances", REFUSED).status_code == 400
    return orthanc


@pytest.fixture
def sign_in(page, show):
    """Return a function that leaves a token in the browser, as Orthanc Explorer 2 does."""
    show("status")
    return lambda token: page.evaluate("token => localStorage.setItem('vue-token', token)", token)


def downloaded(page, control):
    with page.expect_download() as download:
        control.click()
    return download.value.suggested_filename, download.value.path().read_bytes()


def test_views_and_downloads_carry_the_token_of_explorer_2(orthanc, page, show, sign_in):
    expect(page.get_by_role("alert")).to_contain_text("signed out")
    sign_in("admin")
    asked = []
    page.on("request", lambda request: asked.append(request.url))

    entry = orthanc.get("/conformance/quarantine").json()[0]["ID"]
    name, data = downloaded(page, show(f"quarantine/{entry}").get_by_role("link", name="Download"))
    assert (name.endswith(".dcm"), data) == (True, REFUSED)

    device = orthanc.get("/conformance/devices").json()["Devices"][0]["ID"]
    name, data = downloaded(page, show(f"devices/{device}").get_by_role("link", name="Export CSV"))
    assert (name, b"," in data) == (f"device-{device}.csv", True)

    show("quarantine").get_by_role("checkbox").first.check()
    page.get_by_role("button", name="Download").first.click()
    _, data = downloaded(page, page.get_by_role("dialog").get_by_role("button", name="Download"))
    assert data.startswith(b"PK")
    assert [url for url in asked if "admin" in url] == []


def test_a_download_after_the_token_has_expired_says_so(orthanc, page, show, sign_in):
    sign_in("admin")
    show(f"quarantine/{orthanc.get('/conformance/quarantine').json()[0]['ID']}")
    sign_in("expired")
    page.get_by_role("link", name="Download").click()
    expect(page.get_by_role("status")).to_contain_text("The download failed.")


def test_a_token_in_the_address_lasts_until_another_user_signs_in(orthanc, page, sign_in):
    sign_in("expired")
    page.goto(f"{orthanc.url}/conformance/app/?token=admin#/status")
    assert settled(page).url == f"{orthanc.url}/conformance/app/#/status"
    page.reload()
    expect(page.locator(".facts div", has_text="Signed in as")).to_contain_text("admin")
    sign_in("north")
    page.reload()
    expect(page.locator(".facts div", has_text="Signed in as")).to_contain_text("north")


def test_the_links_to_and_from_explorer_carry_the_token(orthanc, page):
    # The stand-in has no standard configuration that leaves Explorer's own files unchecked.
    files = f"{orthanc.url}/{{app,plugins}}/**"
    page.route(files, lambda route: route.continue_(headers={"token": "admin"}))
    page.goto(f"{orthanc.url}/app/explorer.html?token=north")
    page.get_by_role("link", name="Conformance").click()
    expect(page.locator("#concern-WrongPatients")).to_be_visible()
    explorer = page.get_by_role("link", name="Orthanc Explorer")
    assert "north" not in explorer.get_attribute("href")
    explorer.click()
    expect(page).to_have_url(f"{orthanc.url}/app/explorer.html?token=north")


def test_a_limited_user_is_told_the_limit_and_sees_no_other_patient(page, show, sign_in):
    sign_in("north")
    show("overview")
    expect(page.get_by_text("only the studies that have the label north")).to_be_visible()
    expect(page.get_by_label("Sections").get_by_role("link")).to_have_text(
        ["Overview", "Studies", "Status"]
    )
    page.locator("#concern-WrongPatients").click()
    page.get_by_role("link", name="Tarn, Ilse").click()
    expect(page.get_by_role("heading", name="identity-id-two-people")).to_be_visible()
    expect(page.get_by_text("a study that you may not see")).to_be_visible()
    expect(settled(page).locator("body")).not_to_contain_text("Okoro")
    expect(page.get_by_role("alert")).to_have_count(0)
    expect(show("actions").get_by_role("alert")).to_contain_text("may see all studies")


@pytest.mark.parametrize(
    ("user", "text"), [("admin", "No study has arrived"), ("north", "only by your own labels")]
)
def test_the_list_of_errors_is_not_refused_by_the_authorization_plugin(show, sign_in, user, text):
    sign_in(user)
    expect(show("studies").locator("main")).to_contain_text(text)


def test_status_shows_a_selector_that_has_no_effect(show, sign_in):
    sign_in("admin")
    expect(show("status").locator("main .notice")).to_contain_text(
        'Reject[1]: "identity-id-two-people" has no effect'
    )
