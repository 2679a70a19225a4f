"""These tests change, replace and remove the hot lab's entries in a browser."""

import datetime
import re

import pytest
from playwright.sync_api import expect

from tests.orthanc.page.test_worklist import ZONE, row, save, today
from tests.support.worklist import item

NOW = datetime.datetime.now(ZONE)
YESTERDAY = NOW - datetime.timedelta(days=1)
FDG = {"Agent": "FDG"}


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded({"Worklist": {"Enable": True, "TimeZone": ZONE.key}})


def order(orthanc, accession, tracer=FDG, name="Whole body", start=None):
    day, time = f"{start:%Y%m%d %H%M}".split() if start else (today(), "0930")
    step = {
        "ScheduledProcedureStepStartDate": day,
        "ScheduledProcedureStepStartTime": time,
        "ScheduledProcedureStepID": name,
        "ScheduledProcedureStepDescription": name,
    }
    study = f"2.25.{int.from_bytes(accession.encode())}"
    tags = item(step, AccessionNumber=accession, StudyInstanceUID=study, PatientWeight="80")
    created = orthanc.post(
        "/conformance/worklist", json={"Tags": tags, "Radiopharmaceutical": tracer}
    )
    route = "/conformance/worklist/" + created.json()["ID"]
    return lambda: orthanc.get(route).json()


def enter(orthanc, accession, dose, **more):
    tracer = {"TotalDose": f"{dose} MBq", "StartDateTime": f"{today()} 08:42"} | more
    body = {"AccessionNumber": accession, "Radiopharmaceutical": tracer}
    orthanc.post("/conformance/worklist/hot-lab", json=body).raise_for_status()


def dose(step):
    return step()["Radiopharmaceutical"]["TotalDoseBq"]


def edit(page, text):
    row(page, text).first.get_by_role("button").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    return page


def search(page, accession):
    page.get_by_role("button", name="Enter an injection").click()
    page.get_by_label("Accession number").fill(accession)
    expect(page.get_by_role("dialog")).to_contain_text("Doe, Jane")
    return page


def compared(page, label):
    return page.get_by_role("dialog").last.get_by_role("row", name=label).get_by_role("cell")


def closed(page):
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_emptied_fields_are_saved_as_empty(show, orthanc):
    step = order(orthanc, "EMPTIED")
    page = edit(show("worklist"), "EMPTIED")
    page.get_by_label("Left in the syringe").fill("10.5")
    page.get_by_label("Measured at").fill("08:47")
    page.get_by_label("Weight in kg").fill("72.5")
    save(page, "353")
    expect(row(page, "EMPTIED")).to_contain_text("342.2 MBq")

    expect(edit(page, "EMPTIED").get_by_label("Weight in kg")).to_have_value("72.5")
    expect(page.get_by_role("dialog")).not_to_contain_text("replaces")
    page.get_by_label("Measured at").fill("")
    save(page, "353")
    expect(row(page, "EMPTIED")).to_contain_text("342.5 MBq")

    edit(page, "EMPTIED").get_by_label("Measured at").fill("08:47")
    page.get_by_label("Left in the syringe").fill("")
    page.get_by_label("Weight in kg").fill("")
    expect(compared(page, "Left in the syringe")).to_have_text(
        ["Left in the syringe", "10.5 MBq", "none"]
    )
    save(page, "353")
    expect(row(page, "EMPTIED")).to_contain_text("353.0 MBq")
    assert (step()["PatientWeight"], "Residual" in step()) == ("80", False)


def test_the_form_shows_only_what_was_entered_and_keeps_what_it_does_not_show(show, orthanc):
    step = order(orthanc, "PARTIAL", FDG | {"TotalDose": "370 MBq"})
    body = {"AccessionNumber": "PARTIAL", "Glucose": {"Value": 5.1, "Unit": "mmol/l"}}
    orthanc.post("/conformance/worklist/hot-lab", json=body).raise_for_status()
    page = edit(show("worklist"), "PARTIAL")
    expect(page.get_by_label("Dose", exact=True)).to_have_value("")
    save(page, "360")
    closed(page)
    assert (dose(step), "14749-6" in str(step()["Tags"])) == (360e6, True)


def test_an_everyday_name_is_taken_can_be_corrected_and_is_never_guessed(show, orthanc):
    step = order(orthanc, "NAMES", None)
    page = edit(show("worklist"), "NAMES")
    page.get_by_label("Radiopharmaceutical").fill("PSMA")
    save(page, "200")
    expect(page.get_by_role("alert")).to_contain_text(re.compile("PSMA-1007.*PSMA-11"))
    expect(page.get_by_label("Radiopharmaceutical")).to_be_focused()
    page.get_by_label("Radiopharmaceutical").fill("mdp")
    save(page, "700")
    expect(row(page, "NAMES")).to_contain_text("medronate")
    edit(page, "NAMES").get_by_label("Radiopharmaceutical").fill("HDP")
    page.keyboard.press("Enter")
    expect(row(page, "NAMES")).to_contain_text("oxidronate")
    assert dose(step) == 700e6


@pytest.mark.parametrize("accession", ["FIRSTENTRY", "SECONDEDIT"])
def test_the_second_person_sees_the_newer_values_before_replacing_them(show, orthanc, accession):
    step = order(orthanc, accession)
    if accession == "SECONDEDIT":
        enter(orthanc, accession, 300)
    page = edit(show("worklist"), accession)
    enter(orthanc, accession, 310)
    with page.expect_response("**/worklist/hot-lab") as response:
        save(page, "320")
    expect(page.get_by_role("alert")).to_contain_text("somebody has saved other values")
    expect(compared(page, "Dose")).to_have_text(["Dose", "310 MBq", "320 MBq"])
    assert (response.value.status, dose(step)) == (409, 310e6)
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("status")).to_contain_text("replaces the earlier entry of 310.0 MBq")
    assert dose(step) == 320e6


def test_a_removal_stops_if_the_entry_has_changed(show, orthanc):
    step = order(orthanc, "REMOVAL")
    enter(orthanc, "REMOVAL", 300)
    page = edit(show("worklist"), "REMOVAL")
    page.get_by_role("button", name="Remove this entry").click()
    expect(compared(page, "Dose")).to_have_text(["Dose", "300 MBq"])
    enter(orthanc, "REMOVAL", 310)
    page.get_by_role("button", name="Remove", exact=True).click()
    expect(page.get_by_role("alert")).to_contain_text("Not removed")
    expect(compared(page, "Dose")).to_have_text(["Dose", "310 MBq"])
    assert dose(step) == 310e6
    page.get_by_role("button", name="Remove", exact=True).click()
    closed(page)
    assert not step()["HotLab"]


def test_an_entry_by_accession_number_shows_the_one_that_it_replaces(show, orthanc):
    step = order(orthanc, "REPLACED")
    enter(orthanc, "REPLACED", 353, ResidualDose="10 MBq")
    page = search(show("worklist"), "REPLACED")
    page.get_by_label("Dose", exact=True).fill("360")
    expect(page.get_by_role("dialog")).to_contain_text("Saving replaces the earlier entry")
    expect(compared(page, "Dose")).to_have_text(["Dose", "353 MBq", "360 MBq"])
    save(page, "360", "08:50")
    expect(page.get_by_role("status")).to_contain_text(re.compile("360.0 MBq.*343.0 MBq at 08:42"))
    assert dose(step) == 360e6


def test_a_time_in_the_future_needs_a_tick(show, orthanc):
    step = order(orthanc, "FUTURE", start=NOW)
    page = edit(show("worklist"), "FUTURE")
    save(page, "300", f"{NOW + datetime.timedelta(hours=3):%H:%M}")
    expect(page.get_by_role("alert")).to_contain_text("Time of injection: is 3 hours in the future")
    assert not step()["HotLab"]
    page.get_by_label("I have checked this").check()
    page.get_by_role("button", name="Save").click()
    expect(row(page, "FUTURE")).to_contain_text("time is in the future")


@pytest.mark.parametrize(("injected", "measured"), [("22:50", "00:05"), ("23:55", "01:10")])
def test_a_residual_after_midnight_belongs_to_the_next_day(show, orthanc, injected, measured):
    step = order(orthanc, f"NIGHT{injected}", start=YESTERDAY.replace(hour=23))
    page = edit(show(f"worklist?day={YESTERDAY:%Y-%m-%d}"), f"NIGHT{injected}")
    page.get_by_label("Left in the syringe").fill("5")
    page.get_by_label("Measured at").fill(measured)
    page.get_by_label("Day", exact=True).fill(f"{YESTERDAY:%Y-%m-%d}")
    save(page, "300", injected)
    closed(page)
    assert step()["Residual"]["DateTime"].startswith(f"{NOW:%Y-%m-%d}T{measured}")
    assert dose(step) == pytest.approx(300e6 - 5e6 * 2 ** (75 / 109.77))


def test_a_residual_shortly_before_the_injection_is_refused_and_not_moved(show, orthanc):
    order(orthanc, "EARLY")
    page = edit(show("worklist"), "EARLY")
    page.get_by_label("Left in the syringe").fill("5")
    page.get_by_label("Measured at").fill("08:30")
    save(page, "300")
    expect(page.get_by_role("alert")).to_contain_text("Measured at: is before the injection")


def test_a_residual_of_a_later_day_keeps_its_day(show, orthanc):
    step = order(orthanc, "LATER", {"Agent": "Octreoscan"})
    start, measured = f"{YESTERDAY:%Y%m%d} 08:42", f"{today()} 09:00"
    enter(
        orthanc, "LATER", 200, StartDateTime=start, ResidualDose="5 MBq", ResidualDateTime=measured
    )
    before = step()["Residual"]["DateTime"]
    page = edit(show("worklist"), "LATER")
    save(page, "210", "08:40")
    closed(page)
    assert step()["Residual"] == {"DrawnBq": 210e6, "ResidualBq": 5e6, "DateTime": before}


@pytest.mark.parametrize("open_form", [edit, search])
def test_one_injection_reaches_both_steps_and_is_removed_from_both(show, orthanc, open_form):
    accession = f"BOTH{open_form.__name__}"
    steps = [order(orthanc, accession, name=name) for name in ("Early", "Delayed")]
    page = open_form(show("worklist"), accession)
    save(page, "300")
    expect(row(page, accession)).to_contain_text(["300.0 MBq"] * 2)
    edit(page, accession).get_by_role("button", name="Remove this entry").click()
    page.get_by_role("button", name="Remove", exact=True).click()
    closed(page)
    assert [step()["HotLab"] for step in steps] == [False, False]


def test_rest_and_stress_get_an_injection_each(show, orthanc):
    steps = [order(orthanc, "HEART", {"Agent": "MIBI"}, name) for name in ("Rest", "Stress")]
    page = edit(show("worklist"), re.compile("Rest.*HEART"))
    save(page, "300")
    closed(page)
    save(search(page, "HEART"), "900")
    expect(page.get_by_role("alert")).to_contain_text("Tick the steps")
    page.get_by_role("checkbox", name="Stress").check()
    save(page, "900")
    closed(page)
    assert list(map(dose, steps)) == [300e6, 900e6]
