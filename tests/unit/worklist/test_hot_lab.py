import pytest

from orthanc_conformance.worklist.tags import STEP_ID
from tests.support.worklist import FDG, context_of, item
from tests.support.worklist_site import Site

AGENT, DOSE, START = "349358000", "123006", "123003"
MEASURED = {"TotalDose": "351,5 MBq", "StartDateTime": "2027-01-05T07:42:00Z"}
INJECTED = {AGENT: "35321007", DOSE: (351.5e6, "Bq"), START: "20270105084200+0100"}


@pytest.fixture
def site(database):
    return Site(database)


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
        {"Tags": item(PatientID="MERGED"), "Radiopharmaceutical": FDG},
        {"Tags": item({STEP_ID: "S9"}, StudyInstanceUID="1.9"), "Radiopharmaceutical": FDG},
        {"Tags": item(AccessionNumber="A2", PatientID="P2", StudyInstanceUID="1.9")},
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
