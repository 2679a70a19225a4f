import contextlib
import json
import math
import time
from datetime import timedelta

import pytest

from orthanc_conformance.dicom.keyword_tags import START_DATE, START_TIME, STEP_ID, to_dataset
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist.hot_lab import plausibility
from orthanc_conformance.worklist.item import ItemSource
from orthanc_conformance.worklist.protocols import for_new_start
from tests.support.docs import code_blocks
from tests.support.worklist import FDG, context_of, item
from tests.support.worklist_site import Site

AGENT, DOSE, START = "349358000", "123006", "123003"
MEASURED = {"TotalDose": "351,5 MBq", "StartDateTime": "2027-01-05T07:42:00Z"}
INJECTED = {AGENT: "35321007", DOSE: (351.5e6, "Bq"), START: "20270105084200+0100"}


@pytest.fixture(autouse=True)
def any_date(monkeypatch):
    """Accept the fixed dates of these tests, whether or not they have come yet."""
    monkeypatch.setattr(plausibility, "_CLOCK_TOLERANCE_SECONDS", math.inf)


@pytest.fixture
def site(database):
    return Site(database)


@pytest.fixture
def lone(tmp_path):
    """On SQLite alone, for what does not depend on the records."""
    with contextlib.closing(Database(tmp_path)) as database:
        yield Site(database)


def enter(site, tracer=MEASURED, **more):
    body = {"AccessionNumber": "A1", "Radiopharmaceutical": tracer, **more}
    return site.call("POST", "/hot-lab", body)


def doses(site):
    rows = site.ok("GET")["Items"]
    return {row["StepID"]: (row["Radiopharmaceutical"] or {}).get("TotalDoseBq") for row in rows}


def test_the_entry_replaces_the_planned_dose_and_time(site):
    site.create(item(PatientWeight="80"), Radiopharmaceutical=FDG)
    status, answer = enter(site, PatientWeight="72,5")
    assert status == 200
    assert answer["Items"][0]["Radiopharmaceutical"]["StartDateTime"] == "2027-01-05T08:42:00+01:00"
    assert context_of(site.find().only).items() >= INJECTED.items()
    assert site.worklist.orders("1.2.3.1")[0].tags["PatientWeight"] == "72.5"


@pytest.mark.parametrize(
    "changed",
    [
        {"Tags": item(PatientName="Roe^Jane"), "Radiopharmaceutical": FDG},
        {"Tags": item({START_TIME: "103000"}), "Radiopharmaceutical": {"Agent": "FDG"}},
        {"Tags": item({STEP_ID: "S9"}, StudyInstanceUID="1.9"), "Radiopharmaceutical": FDG},
        {"Tags": item(AccessionNumber="A2", StudyInstanceUID="1.9")},
    ],
)
def test_a_later_change_does_not_erase_the_entry(site, changed):
    id = site.create(item(), Radiopharmaceutical=FDG)
    enter(site)
    site.ok("PUT", f"/{id}", changed)
    assert context_of(site.find().only).items() >= INJECTED.items()


def test_an_order_that_is_cancelled_and_placed_anew_keeps_the_entry(site):
    id = site.create(item(), Radiopharmaceutical=FDG)
    enter(site)
    site.ok("DELETE", f"/{id}")
    site.create(item(StudyInstanceUID="1.9"), Radiopharmaceutical=FDG)
    assert doses(site) == {"S1": 351.5e6}


@pytest.mark.parametrize("patient", ["P1", "P2"])
def test_another_study_under_the_same_number_does_not_get_the_entry(site, patient):
    site.create(item(), Radiopharmaceutical=FDG)
    enter(site)
    site.create(item({STEP_ID: "S2"}, PatientID=patient, StudyInstanceUID="1.9"))
    assert doses(site) == {"S1": 351.5e6, "S2": None}


def test_without_an_accession_number_the_patients_next_order_inherits_nothing(site):
    id = site.create(item(AccessionNumber=None), Radiopharmaceutical=FDG)
    enter(site, AccessionNumber="", ID=id)
    assert doses(site) == {"S1": 351.5e6}
    site.ok("DELETE", f"/{id}")
    site.create(item(AccessionNumber=None, StudyInstanceUID="1.9"), Radiopharmaceutical=FDG)
    assert doses(site) == {"S1": 370e6}


def test_a_correction_keeps_what_it_does_not_name(site):
    site.create(item(), Radiopharmaceutical=FDG)
    enter(site)
    enter(site, {"TotalDose": "10 mCi"})
    assert context_of(site.find().only).items() >= (INJECTED | {DOSE: (370e6, "Bq")}).items()


def test_a_deleted_entry_uncovers_the_order(site):
    id = site.create(item(), Radiopharmaceutical=FDG)
    enter(site)
    site.ok("DELETE", f"/{id}/hot-lab")
    assert doses(site) == {"S1": 370e6}


def test_an_accession_number_of_two_patients_is_refused_until_an_item_is_named(site):
    first = site.create(item(), Radiopharmaceutical=FDG)
    other = item({STEP_ID: "S2"}, PatientID="P2", StudyInstanceUID="1.9")
    second = site.create(other, Radiopharmaceutical=FDG)
    status, answer = enter(site)
    assert (status, {row["ID"] for row in answer["Items"]}) == (409, {first, second})
    assert doses(site) == {"S1": 370e6, "S2": 370e6}
    enter(site, ID=second)
    assert doses(site) == {"S1": 370e6, "S2": 351.5e6}


def test_all_steps_of_one_injection_get_the_entry_and_others_do_not(site):
    for step_id in ("EARLY", "LATE"):
        site.create(item({STEP_ID: step_id}), Radiopharmaceutical=FDG)
    site.create(item({STEP_ID: "CT", "Modality": "CT"}))
    enter(site)
    assert doses(site) == {"EARLY": 351.5e6, "LATE": 351.5e6, "CT": None}


def test_an_order_with_two_injections_needs_the_item(site):
    site.create(item({STEP_ID: "REST"}), Radiopharmaceutical=FDG)
    id = site.create(item({STEP_ID: "STRESS"}), Radiopharmaceutical=FDG | {"TotalDose": "1 GBq"})
    assert enter(site)[0] == 409
    enter(site, ID=id)
    assert doses(site) == {"REST": 370e6, "STRESS": 351.5e6}


@pytest.mark.parametrize(
    ("tracer", "field"),
    [
        ({"Agent": "FDG", "TotalDose": 370}, "TotalDose"),
        ({"Agent": "FDG", "StartDateTime": "2027-01-05"}, "StartDateTime"),
        ({"Agent": "FDG", "StartDateTime": "2027-10-31 02:30"}, "StartDateTime"),
        (MEASURED, "Agent"),
    ],
)
def test_a_bad_entry_names_its_field_and_is_not_kept(site, tracer, field):
    site.create(item())
    status, answer = enter(site, tracer)
    assert (status, answer["Field"]) == (400, f"Radiopharmaceutical.{field}")
    assert not site.ok("GET")["Items"][0]["HotLab"]


def test_an_unknown_accession_number_is_not_found(site):
    assert enter(site)[0] == 404


def test_a_step_that_is_added_later_shares_only_an_injection_that_it_plans_too(site):
    site.create(item({STEP_ID: "REST"}), Radiopharmaceutical=FDG)
    enter(site)
    site.create(item({STEP_ID: "LATE"}), Radiopharmaceutical=FDG)
    site.create(item({STEP_ID: "STRESS"}), Radiopharmaceutical=FDG | {"TotalDose": "1 GBq"})
    site.create(item({STEP_ID: "CT", "Modality": "CT"}))
    assert doses(site) == {"REST": 351.5e6, "LATE": 351.5e6, "STRESS": 1e9, "CT": None}


GALLIUM = {"CodeValue": "GAPSMA", "CodingSchemeDesignator": "99L", "CodeMeaning": "Ga-68 PSMA"}
LEFT = MEASURED | {"ResidualDose": "1 MBq"}
NEXT_DAY = {START_DATE: "20270106"}


def only(site):
    (row,) = site.ok("GET")["Items"]
    return row


@pytest.mark.parametrize(
    ("tags", "tracer", "reason"),
    [
        (item(PatientID="P2"), {"Agent": "FDG"}, "patient"),
        (item(IssuerOfPatientID="SOUTH"), {"Agent": "FDG"}, "patient"),
        (item(), {"Agent": GALLIUM}, "radiopharmaceutical"),
        (item(), {"Agent": "Sodium fluoride F^18^"}, "radiopharmaceutical"),
        (item(NEXT_DAY), {"Agent": "FDG"}, "appointment"),
        (item({START_TIME: "160000"}), {"Agent": "FDG"}, "appointment"),
        (item({START_DATE: "20270104"}), {"Agent": "FDG"}, "appointment"),
    ],
)
def test_an_entry_is_void_once_what_it_belongs_to_changes(site, tags, tracer, reason):
    id = site.create(item(IssuerOfPatientID="NORTH"), Radiopharmaceutical=FDG)
    enter(site, PatientWeight=54, Glucose={"Value": 5.1, "Unit": "mmol/l"})
    site.ok("PUT", f"/{id}", {"Tags": tags, "Radiopharmaceutical": tracer})
    answer, row = site.find().only, only(site)
    assert (context_of(answer).keys(), answer.PatientWeight) == ({AGENT}, None)
    assert (row["HotLab"], row["VoidHotLab"]["Reason"]) == (False, reason)
    assert ("351500000" in str(row)) == (reason != "patient")

    # A new entry takes nothing over from the void one.
    enter(site, None, PatientWeight=96)
    assert context_of(site.find().only).keys() == {AGENT}
    assert "VoidHotLab" not in only(site)


def test_a_delay_across_midnight_is_no_change(site):
    id = site.create(item({START_TIME: "233000"}), Radiopharmaceutical={"Agent": "FDG"})
    enter(site, MEASURED | {"StartDateTime": "2027-01-05 22:30"})
    later = item(NEXT_DAY | {START_TIME: "003000"})
    site.ok("PUT", f"/{id}", {"Tags": later, "Radiopharmaceutical": {"Agent": "FDG"}})
    assert doses(site) == {"S1": 351.5e6}


def test_another_procedure_voids_an_entry_where_no_order_names_the_tracer(site):
    def ordered(value):
        code = {"CodeValue": value, "CodingSchemeDesignator": "99L", "CodeMeaning": value}
        return item(RequestedProcedureCodeSequence=[code])

    id = site.create(ordered("PETFDG"))
    enter(site, MEASURED | {"Agent": "FDG"})
    site.ok("PUT", f"/{id}", {"Tags": ordered("PETGA")})
    assert only(site)["VoidHotLab"]["Reason"] == "radiopharmaceutical"


def test_an_entry_follows_a_merge_and_so_does_the_patient_id(site):
    id = site.create(item(), Radiopharmaceutical=FDG)
    enter(site)
    with site.worklist.edit() as store:
        store.merge(Patient.stated("P1"), Patient.stated("P2"), time.time())
    site.ok("PUT", f"/{id}", {"Tags": item(PatientID="P2"), "Radiopharmaceutical": FDG})
    assert doses(site) == {"S1": 351.5e6}
    assert [enter(site, PatientID=each)[0] for each in ("P1", "P2", "P3")] == [200, 200, 409]


def test_the_patient_id_tells_two_orders_apart_and_cannot_be_forced(site):
    site.create(item(), Radiopharmaceutical=FDG)
    site.create(item({STEP_ID: "S2"}, PatientID="P2", StudyInstanceUID="1.9"))
    assert enter(site, PatientID="P3", Force=True)[0] == 409
    enter(site, PatientID=" P1 ")
    assert doses(site) == {"S1": 351.5e6, "S2": None}


def test_a_step_on_another_day_gets_no_injection_of_today(site):
    site.create(item(), Radiopharmaceutical={"Agent": "FDG"})
    site.create(item(NEXT_DAY | {STEP_ID: "S2"}), Radiopharmaceutical={"Agent": "FDG"})
    enter(site)
    assert doses(site) == {"S1": 351.5e6, "S2": None}


def test_an_ordered_injection_of_an_earlier_visit_is_not_offered(site):
    site.create(item({START_DATE: "20270112"}), Radiopharmaceutical=FDG)
    assert context_of(site.find().only).keys() == {AGENT, DOSE}


def test_another_agent_takes_over_neither_the_ordered_dose_nor_the_earlier_entrys(site):
    site.create(item(), Radiopharmaceutical=FDG)
    enter(site)
    _, answer = enter(site, {"Agent": GALLIUM})
    assert answer["Warnings"] == ["Radiopharmaceutical.Agent: is not the one that was ordered"]
    assert context_of(site.find().only) == {AGENT: "GAPSMA"}


def test_an_agent_whose_code_lacks_its_meaning_takes_an_entry(lone):
    id = lone.create(item(), Radiopharmaceutical={"Agent": GALLIUM})
    tags = lone.ok("GET", f"/{id}")["Tags"]
    with lone.worklist.edit() as store:
        faulty = json.loads(json.dumps(tags).replace(GALLIUM["CodeMeaning"], ""))
        store.put(id, ItemSource.REST, faulty)
    assert enter(lone)[0] == 200
    assert context_of(lone.find().only).items() >= (INJECTED | {AGENT: "GAPSMA"}).items()


ADULT, INFANT = {"PatientBirthDate": "19610304"}, {"PatientBirthDate": "20261101"}
PLAIN, TECHNETIUM = {"Agent": "FDG"}, {"Agent": GALLIUM | {"CodeMeaning": "99mTc-MDP"}}
LUTETIUM = {"Agent": GALLIUM | {"CodeMeaning": "Lu-177 PSMA"}}
ZIRCONIUM = {"Agent": GALLIUM | {"CodeMeaning": "Zr-89 trastuzumab"}}


def tracer(**given):
    return {"Radiopharmaceutical": given}


def call(site, patient, ordered, given):
    site.create(item(**patient), Radiopharmaceutical=ordered)
    return site.call("POST", "/hot-lab", {"AccessionNumber": "A1"} | given)


@pytest.mark.parametrize(
    ("patient", "ordered", "given", "field"),
    [
        *(
            (ADULT, plan, tracer(TotalDose=dose), "TotalDose")
            for plan in (FDG, PLAIN)
            for dose in ("370 mCi", "10 MBq", "370 GBq", "370 Bq", "370 kBq", "1.370 MBq")
        ),
        (INFANT, PLAIN, tracer(TotalDose="26 kBq"), "TotalDose"),
        (ADULT, TECHNETIUM | {"TotalDose": "740 MBq"}, tracer(TotalDose="20 MBq"), "TotalDose"),
        (ADULT, LUTETIUM, tracer(TotalDose="7.400 MBq"), "TotalDose"),
        (ADULT, {"Agent": GALLIUM}, tracer(TotalDose="4 MBq"), "TotalDose"),
        (ADULT, FDG, tracer(StartDateTime="2026-01-05 08:30"), "StartDateTime"),
        (ADULT, LUTETIUM, tracer(StartDateTime="2026-01-05 08:30"), "StartDateTime"),
        (ADULT, FDG, tracer(StartDateTime="2027-01-04 08:30"), "StartDateTime"),
        (ADULT, FDG, tracer(StartDateTime="2027-05-01 08:30"), "StartDateTime"),
        (ADULT, FDG, tracer(StopDateTime="2027-01-05 08:29"), "StopDateTime"),
        (ADULT, FDG, tracer(Radionuclide="Ga-68"), "Radionuclide"),
        (ADULT, {"Agent": GALLIUM}, tracer(Radionuclide="F-18"), "Radionuclide"),
        ({"PatientWeight": "70"}, FDG, {"PatientWeight": 154}, "PatientWeight"),
        (ADULT, FDG, {"PatientWeight": 7.2}, "PatientWeight"),
        (ADULT, FDG, {"PatientWeight": 720}, "PatientWeight"),
        (ADULT, FDG, {"Glucose": {"Value": 98, "Unit": "mmol/l"}}, "Glucose"),
        (ADULT, FDG, {"Glucose": {"Value": 5.4, "Unit": "mg/dl"}}, "Glucose"),
    ],
)
def test_what_cannot_be_is_refused_unless_forced(lone, patient, ordered, given, field):
    status, answer = call(lone, patient, ordered, given)
    assert (status, answer["Field"].rpartition(".")[2], answer["CanForce"]) == (400, field, True)
    assert not only(lone)["HotLab"]
    forced = lone.ok("POST", "/hot-lab", {"AccessionNumber": "A1", "Force": True} | given)
    assert forced["Warnings"] == [answer["Message"]]
    assert only(lone)["HotLab"]
    # What was forced does not stand in the way of a later addition.
    assert enter(lone, {"Volume": "4 ml"})[1]["Warnings"] == []


@pytest.mark.parametrize(
    ("patient", "ordered", "given", "warnings"),
    [
        (ADULT, FDG, {"Radiopharmaceutical": MEASURED, "PatientWeight": 70}, 0),
        (ADULT, PLAIN, tracer(TotalDose="10 mCi", Radionuclide="F-18"), 0),
        (ADULT, LUTETIUM, tracer(TotalDose="7.1 GBq"), 0),
        (ADULT, ZIRCONIUM, tracer(TotalDose="37 MBq", StartDateTime="2026-12-31 08:30"), 0),
        (ADULT, PLAIN | {"TotalDose": "12 MBq"}, tracer(TotalDose="11 MBq"), 0),
        (INFANT, PLAIN, tracer(TotalDose="14 MBq"), 1),
        (INFANT, FDG, tracer(TotalDose="14 MBq"), 1),
        ({}, PLAIN, tracer(TotalDose="18 MBq") | {"PatientWeight": 4.5}, 1),
        (INFANT, FDG, tracer(TotalDose="370 MBq") | {"PatientWeight": 4.5}, 1),
        ({}, PLAIN, tracer(TotalDose="180 MBq") | {"PatientWeight": 35}, 0),
        (ADULT, PLAIN, tracer(TotalDose="40 MBq"), 1),
        (ADULT, TECHNETIUM, tracer(TotalDose="10 MBq"), 1),
        (ADULT, FDG, tracer(TotalDose="250 MBq"), 1),
        (ADULT, FDG, tracer(StartDateTime="2027-01-05 20:30"), 1),
        (ADULT, PLAIN, tracer(TotalDose="370 MBq", ResidualDose="120 MBq"), 1),
        ({"PatientWeight": "54"}, FDG, {"PatientWeight": 96}, 1),
        (ADULT, FDG, {"Glucose": {"Value": 250, "Unit": "mg/dl"}}, 1),
    ],
)
def test_what_is_only_unusual_is_taken_with_a_warning(lone, patient, ordered, given, warnings):
    status, answer = call(lone, patient, ordered, given)
    assert (status, len(answer.get("Warnings", ()))) == (200, warnings), answer


def test_the_manuals_example_is_taken(lone):
    lone.create(item(), Radiopharmaceutical=FDG)
    (command,) = code_blocks("guides/dose-check.md", "sh")
    answer = lone.ok("POST", "/hot-lab", command.split("'")[1].encode())
    assert answer["Warnings"] == []
    assert doses(lone) == {"S1": pytest.approx(352.7e6, abs=0.1e6)}


def test_a_residual_is_taken_off_as_it_was_at_the_injection(site):
    site.create(item(), Radiopharmaceutical=FDG)
    enter(site, {"TotalDose": "370 MBq", "ResidualDose": "12 MBq"})
    assert doses(site) == {"S1": 358e6}
    enter(site, {"StartDateTime": "2027-01-05 08:00", "ResidualDateTime": "2027-01-05 09:49:46"})
    assert doses(site) == {"S1": pytest.approx(346e6, abs=1e3)}
    assert only(site)["Residual"]["DrawnBq"] == 370e6
    enter(site, {"ResidualDose": "0 MBq"})
    assert doses(site) == {"S1": 370e6}


@pytest.mark.parametrize(
    ("given", "field"),
    [
        ({"ResidualDose": "12 MBq"}, "ResidualDose"),
        (MEASURED | {"ResidualDose": 12}, "ResidualDose"),
        (MEASURED | {"ResidualDose": "12 mCi"}, "ResidualDose"),
        (MEASURED | {"ResidualDateTime": "2027-01-05 08:45"}, "ResidualDose"),
        (LEFT | {"ResidualDateTime": "2027-01-05 08:30"}, "ResidualDateTime"),
        (LEFT | {"ResidualDateTime": "2028-01-05 08:30"}, "ResidualDose"),
        ({"TotalDose": "0 MBq"}, "TotalDose"),
    ],
)
def test_what_gives_no_dose_cannot_be_forced(lone, given, field):
    lone.create(item(), Radiopharmaceutical=FDG)
    status, answer = enter(lone, given, Force=True)
    assert (status, answer["Field"]) == (400, f"Radiopharmaceutical.{field}")


@pytest.mark.parametrize(("hours", "kept"), [(1, True), (-2, True), (5, False), (24, False)])
def test_an_ordered_time_and_glucose_hold_for_their_own_appointment(lone, hours, kept):
    glucose = {"Value": 5.1, "Unit": "mmol/l"}
    lone.create(item(), Radiopharmaceutical=FDG | TECHNETIUM, Glucose=glucose)
    (order,), zone = lone.worklist.orders("1.2.3.1"), lone.worklist.zone
    moved = for_new_start(order.tags, order.start(zone) + timedelta(hours=hours), zone)
    assert context_of(to_dataset(moved)).keys() == {AGENT, DOSE, *([START, "14749-6"] * kept)}


@pytest.mark.parametrize(("name", "kept"), [("Tarn^Ilse", False), ("Unknown^Patient", True)])
def test_another_person_under_the_same_id_gets_nothing_unless_just_identified(lone, name, kept):
    first = item(PatientName=name, PatientBirthDate="19600101", PatientSex="F")
    id = lone.create(first, Radiopharmaceutical=FDG)
    enter(lone)
    second = item(PatientName="Okoro^Bram", PatientBirthDate="19910708", PatientSex="M")
    order = {"Tags": second, "Radiopharmaceutical": FDG}
    assert lone.call("PUT", f"/{id}", order)[0] == (200 if kept else 400)
    with lone.worklist.edit() as store:  # A confirmed HL7 message can still make this change.
        (stored,) = store.orders("1.2.3.1")
        store.put(id, stored.source, stored.tags | Patient.of(second).tags())
    assert doses(lone) == {"S1": 351.5e6 if kept else 370e6}
