"""The day's worklist and the hot lab's form."""

import datetime
import re
import zoneinfo

import pytest
from playwright.sync_api import expect

from tests.support.mpps import Scanner, finished, scheduled
from tests.support.worklist import OPEN_TO_QUERIES, item

# A zone in which it is now about noon, so that no test runs into midnight.
ZONE = zoneinfo.ZoneInfo(f"Etc/GMT{datetime.datetime.now(datetime.UTC).hour - 12:+}")
F18_HALF_LIFE = 6586.2


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded(
        {"Worklist": {"Enable": True, "TimeZone": ZONE.key}, "Mpps": {"Enable": True}},
        config=OPEN_TO_QUERIES,
    )


def today():
    return f"{datetime.datetime.now(ZONE):%Y%m%d}"


def order(orthanc, accession, tracer=None, **tags):
    step = {"ScheduledProcedureStepStartDate": today()}
    tags = item(step, AccessionNumber=accession, StudyInstanceUID=None, **tags)
    body = {"Tags": tags, "Radiopharmaceutical": tracer or {"Agent": "FDG"}}
    return "/conformance/worklist/" + orthanc.post("/conformance/worklist", json=body).json()["ID"]


def row(page, accession):
    return page.locator("tbody tr", has_text=accession)


def save(page, dose, time="08:42"):
    page.get_by_label("Dose", exact=True).fill(dose)
    page.get_by_label("Time of injection").fill(time)
    page.keyboard.press("Enter")


def test_an_entry_reaches_the_order_and_its_activity_decays(show, orthanc):
    route = order(orthanc, "DECAY")
    injected = datetime.datetime.now(ZONE).replace(second=0, microsecond=0)
    injected -= datetime.timedelta(minutes=110)
    page = show("worklist")
    expect(row(page, "DECAY")).to_contain_text(re.compile("09:30.*Doe, Jane.*Scheduled"))
    row(page, "DECAY").get_by_role("button").press("Enter")
    page.get_by_label("Weight in kg").fill("72,5")
    save(page, "351,5", f"{injected:%H:%M}")
    expect(row(page, "DECAY")).to_contain_text(f"351.5 MBq at {injected:%H:%M}")
    expect(row(page, "DECAY").get_by_role("button", name="Change")).to_be_focused()

    saved = orthanc.get(route).json()
    assert saved["PatientWeight"] == "72.5"
    assert saved["Radiopharmaceutical"]["TotalDoseBq"] == 351.5e6
    assert saved["Radiopharmaceutical"]["StartDateTime"] == injected.isoformat()
    shown = row(page, "DECAY").locator("[data-title='Activity now']").inner_text()
    left, minutes = map(
        float, re.fullmatch(r"(\S+) MBq\s1 h (\d+) min after injection", shown).groups()
    )
    assert minutes >= 50
    assert left == pytest.approx(351.5 * 0.5 ** ((60.5 + minutes) * 60 / F18_HALF_LIFE), abs=0.7)


def test_a_planned_dose_is_marked_and_not_offered_as_measured(show, orthanc):
    later = datetime.datetime.now(ZONE) + datetime.timedelta(hours=3)
    planned = {"Agent": "FDG", "TotalDose": "370 MBq", "StartDateTime": f"{later:%Y%m%d%H%M}"}
    order(orthanc, "PLANNED", planned)
    page = show("worklist")
    expect(row(page, "PLANNED")).to_contain_text("as ordered")
    expect(row(page, "PLANNED").locator("[data-title='Activity now']")).to_be_empty()
    row(page, "PLANNED").get_by_role("button").click()
    expect(page.get_by_label("Dose", exact=True)).to_have_value("")


def test_a_dose_that_reads_two_ways_is_refused_at_its_field(show, orthanc):
    route = order(orthanc, "COMMA")
    page = show("worklist")
    row(page, "COMMA").get_by_role("button").click()
    save(page, "1,250")
    expect(page.get_by_role("alert")).to_contain_text("Dose: the comma may mark thousands")
    expect(page.get_by_label("Dose", exact=True)).to_be_focused()
    assert not orthanc.get(route).json()["HotLab"]


def test_an_ambiguous_accession_number_asks_for_the_patient(show, orthanc):
    first, second = (order(orthanc, "TWICE", PatientID=id) for id in ("FIRST", "SECOND"))
    page = show("worklist")
    page.get_by_role("button", name="Enter an injection").click()
    page.get_by_label("Accession number").fill("TWICE")
    page.get_by_label("Unit").select_option("mCi")
    page.get_by_role("radio", name="SECOND").check()
    save(page, "10")
    expect(page.get_by_role("status")).to_contain_text("370.0 MBq at 08:42")
    assert [orthanc.get(each).json()["HotLab"] for each in (first, second)] == [False, True]


def test_an_entry_for_the_wrong_patient_is_removed(show, orthanc):
    route = order(orthanc, "WRONG", PatientName="<b>Doe</b>")
    entry = {"TotalDose": "200 MBq", "StartDateTime": f"{today()} 08:42:30"}
    body = {"AccessionNumber": "WRONG", "Radiopharmaceutical": entry}
    orthanc.post("/conformance/worklist/hot-lab", json=body).raise_for_status()
    page = show("worklist")
    row(page, "<b>Doe</b>").get_by_role("button", name="Change").click()
    expect(page.get_by_label("Dose", exact=True)).to_have_value("200")
    expect(page.get_by_label("Time of injection")).to_have_value("08:42:30")
    page.get_by_role("button", name="Remove this entry").click()
    page.get_by_role("button", name="Remove", exact=True).click()
    expect(row(page, "WRONG").get_by_role("button")).to_have_text("Enter dose")
    assert not orthanc.get(route).json()["HotLab"]


def test_nothing_is_saved_by_accession_number_before_its_patient_was_shown(show, page, orthanc):
    route = order(orthanc, "WHOSE", PatientName="Varga^Ilona")
    show("worklist").get_by_role("button", name="Enter an injection").click()
    page.clock.install()
    page.clock.pause_at(datetime.datetime.now() + datetime.timedelta(seconds=5))
    page.get_by_label("Accession number").fill("WHOSE")
    save(page, "300")
    expect(page.get_by_role("alert")).to_contain_text("Check that this is your patient")
    expect(page.get_by_role("dialog")).to_contain_text("Varga, Ilona")
    assert not orthanc.get(route).json()["HotLab"]
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("status")).to_contain_text("Saved for Varga, Ilona")


def test_an_order_that_went_to_another_patient_meanwhile_takes_no_entry(show, orthanc):
    route = order(orthanc, "SWAPPED")
    page = show("worklist")
    row(page, "SWAPPED").get_by_role("button").click()
    expect(page.get_by_role("dialog")).to_contain_text("Doe, Jane")
    tags = orthanc.get(route).json()["Tags"] | {"PatientID": "OTHER"}
    orthanc.put(route, json={"Tags": tags}).raise_for_status()
    save(page, "300")
    expect(page.get_by_role("alert")).to_contain_text("now for Doe, Jane (OTHER")


def test_what_cannot_be_needs_a_tick_and_what_is_unusual_is_shown(show, orthanc):
    route = order(orthanc, "SLIP")
    page = show("worklist")
    row(page, "SLIP").get_by_role("button").click()
    save(page, "10")
    expect(page.get_by_role("alert")).to_contain_text("Dose: 10 MBq cannot be")
    page.get_by_label("I have checked this").check()
    save(page, "11")
    expect(page.get_by_role("alert")).to_contain_text("Dose: 11 MBq cannot be")
    page.get_by_label("I have checked this").check()
    page.get_by_role("button", name="Save").click()
    row(page, "SLIP").get_by_role("button", name="Change").click()
    assert orthanc.get(route).json()["Radiopharmaceutical"]["TotalDoseBq"] == 11e6
    save(page, "60")
    expect(page.get_by_role("dialog", name="please check")).to_contain_text("Dose: 60 MBq is not")


def test_a_residual_is_taken_off_once_however_often_the_form_is_saved(show, orthanc):
    route = order(orthanc, "RESIDUAL")
    page = show("worklist")
    row(page, "RESIDUAL").get_by_role("button").click()
    page.get_by_label("Left in the syringe").fill("12")
    page.get_by_label("Measured at").fill("08:42")
    save(page, "370")
    row(page, "RESIDUAL").get_by_role("button", name="Change").click()
    expect(page.get_by_label("Dose", exact=True)).to_have_value("370")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert orthanc.get(route).json()["Radiopharmaceutical"]["TotalDoseBq"] == 358e6


def test_a_void_entry_shows_as_void_and_is_not_filled_in(show, orthanc):
    route = order(orthanc, "CHANGED")
    tags = orthanc.get(route).json()["Tags"]
    body = {"AccessionNumber": "CHANGED", "Radiopharmaceutical": {"TotalDose": "301 MBq"}}
    orthanc.post("/conformance/worklist/hot-lab", json=body).raise_for_status()
    changed = {"Tags": tags, "Radiopharmaceutical": {"Agent": "Ammonia N^13^"}}
    orthanc.put(route, json=changed).raise_for_status()
    page = show("worklist")
    words = "301.0 MBq is void: the radiopharmaceutical has changed"
    expect(row(page, "CHANGED")).to_contain_text(words)
    row(page, "CHANGED").get_by_role("button", name="Enter dose").click()
    expect(page.get_by_label("Dose", exact=True)).to_have_value("")
    show("worklist").get_by_role("button", name="Enter an injection").click()
    page.get_by_label("Accession number").fill("CHANGED")
    expect(page.get_by_role("dialog")).to_contain_text(words)


def test_the_list_follows_the_scanners_mpps_by_itself(show, page, orthanc):
    study = orthanc.get(order(orthanc, "SCANNED")).json()["StudyInstanceUID"]
    scanner = Scanner(orthanc.mpps_port)
    step = scanner.begin(scheduled(study, "S1", "SCANNED"), PatientID="P1")
    page.clock.install()
    expect(row(show("worklist?station=PET1"), "SCANNED")).to_contain_text("In progress")
    scanner.set(step, finished())
    page.clock.fast_forward(21_000)
    expect(row(page, "SCANNED")).to_contain_text("Completed")


def test_a_day_without_steps_says_so(show):
    expect(show("worklist?day=2001-02-03").locator("main")).to_contain_text("No step on 3 Feb 2001")
