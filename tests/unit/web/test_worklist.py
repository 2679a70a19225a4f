import json
import time

import pytest

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOL_CONTEXT,
    PROTOCOLS,
    START_DATE,
    START_TIME,
    STATIONS,
    STEP_ID,
)
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.worklist.item import ItemState
from tests.support.worklist import FDG, STEPS, context_of, item
from tests.support.worklist_site import Site


@pytest.fixture
def site(database):
    return Site(database)


def test_an_item_is_created_read_replaced_and_deleted(site):
    id = site.create(item(), Radiopharmaceutical=FDG)
    row = site.ok("GET", f"/{id}")
    assert (row["State"], row["Start"]) == ("SCHEDULED", "2027-01-05T09:30:00+01:00")
    assert row["Radiopharmaceutical"] == {
        "Agent": "Fluorodeoxyglucose F^18^",
        "Radionuclide": "F-18",
        "HalfLifeSeconds": pytest.approx(6586.2, abs=1),
        "TotalDoseBq": 370e6,
        "StartDateTime": "2027-01-05T08:30:00+01:00",
    }
    site.ok("PUT", f"/{id}", {"Tags": row["Tags"] | {"PatientName": "Roe"}})
    assert site.ok("GET", f"/{id}")["Tags"] == row["Tags"] | {"PatientName": "Roe"}
    site.ok("DELETE", f"/{id}")
    methods = ("GET", "PUT", "DELETE")
    assert [site.call(method, f"/{id}", {"Tags": item()})[0] for method in methods] == [404] * 3


def test_missing_identifiers_are_made_up_once(site):
    tags = item({STEP_ID: None}, StudyInstanceUID=None)
    id = site.create(tags)
    before = site.ok("GET", f"/{id}")
    assert before["StudyInstanceUID"].startswith("2.25.")
    assert before["StepID"]
    assert site.create(tags) == id
    site.ok("PUT", f"/{id}", {"Tags": tags | {"PatientID": "MERGED"}})
    after = site.ok("GET", f"/{id}")
    assert all(after[key] == before[key] for key in ("StudyInstanceUID", "StepID"))


def test_the_same_step_sent_again_replaces_itself(site):
    assert site.create(item()) == site.create(item({START_TIME: "1100"}))
    assert site.find().only[STEPS][0].ScheduledProcedureStepStartTime == "1100"


def test_orders_with_no_number_are_never_taken_for_one_another(site):
    tags = item(AccessionNumber=None, StudyInstanceUID=None)
    assert site.create(tags) != site.create(tags)
    assert len({answer.StudyInstanceUID for answer in site.find().answers}) == 2


def test_contrast_premedication_and_jj1017_become_content_items(site):
    iohexol = {"Agent": "Iohexol", "Route": "Intravenous route"}
    drug = {"CodeValue": "D1", "CodingSchemeDesignator": "99LOCAL", "CodeMeaning": "Prednisone"}
    plain = {"ContrastAgents": [iohexol], "PreMedication": [{"Agent": drug}]}
    site.create(item(), **plain, Jj1017={"ImagingConditions": "0000010000000000"})
    assert context_of(site.find().only) == {
        "123011": "109218004",
        "410675002": "47625008",
        "123012": "D1",
        "123016": "0000010000000000",
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_real_systems_send_it_gives_the_clean_item(site, encoding):
    step = {"modality": "pt", START_DATE: "5.1.2027", START_TIME: "9:30", STATIONS: ["A", " B"]}
    given = {"0010,0010": " Mu\u0308ller ", "patientid": 42, "PatientWeight": "70,5", STEPS: step}
    given |= {"PatientSex": "female", "PatientSize": None, "SpecificCharacterSet": "ISO_IR 100"}
    body = json.dumps({"tags": given}, ensure_ascii=False).encode(encoding)
    tags = site.ok("GET", "/" + site.ok("POST", body=body)["ID"])["Tags"]
    clean = {"PatientName": "Müller", "PatientID": "42", "PatientWeight": "70.5", "PatientSex": "F"}
    assert tags.items() >= clean.items()
    clean = {"Modality": "PT", START_DATE: "20270105", START_TIME: "093000", STATIONS: "A\\B"}
    assert tags[STEPS][0].items() >= clean.items()


def nested(depth):
    return {"ContentSequence": [nested(depth - 1)]} if depth else {}


@pytest.mark.parametrize(
    ("tags", "field", "cause"),
    [
        ([], "Tags", "expected an object"),
        (item(PatientNam="x"), "Tags.PatientNam", 'Did you mean "PatientName"'),
        (item(**{"0009,0010": "x"}), "Tags.0009,0010", "private"),
        (item(**{"0010,0020": "x"}), "Tags.PatientID", "twice"),
        (item(PatientID="a\\b"), "Tags.PatientID", "one value"),
        (item(PatientID="a\0"), "Tags.PatientID", "control"),
        (item(PatientID={"a": 1}), "Tags.PatientID", "expected text"),
        (item(AccessionNumber="A" * 17), "Tags.AccessionNumber", "longer than 16"),
        (item(StudyInstanceUID="1.02"), "Tags.StudyInstanceUID", "a UID"),
        (item(PatientBirthDate="01/02/1960"), "Tags.PatientBirthDate", "either way"),
        (item(PatientWeight="heavy"), "Tags.PatientWeight", "a number"),
        (item(PregnancyStatus=70000), "Tags.PregnancyStatus", "out of range"),
        (item(PatientID=None, PatientName=""), "Tags.PatientID", "required"),
        (item(**{STEPS: [{}, {}]}), f"Tags.{STEPS}", "one step"),
        (item({"Modality": None}), f"Tags.{STEPS}[0].Modality", "required"),
        (item({START_TIME: 830}), f"Tags.{STEPS}[0].{START_TIME}", "expected text"),
        (item(**nested(20)), "Tags.ContentSequence[0]", "nested"),
        (item({PROTOCOLS: [{PROTOCOL_CONTEXT: [{"ValueType": "X"}]}]}), f"Tags.{STEPS}[0]", ""),
    ],
)
def test_a_bad_attribute_is_named_and_nothing_is_kept(site, tags, field, cause):
    status, answer = site.call("POST", body={"Tags": tags})
    assert status == 400
    assert answer["Field"].startswith(field)
    assert cause in answer["Message"]
    assert site.ok("GET")["Total"] == 0


def test_force_takes_an_incomplete_item(site):
    site.create({"PatientID": "P1"}, Force=True)
    assert site.find().only.PatientID == "P1"


def test_the_list_filters_and_pages_in_order_of_start(site):
    site.create(item({START_TIME: "1400"}, AccessionNumber="LATE", StudyInstanceUID="1.8"))
    site.create(item())
    other = {START_DATE: "20270106", "Modality": "CT", STATIONS: "CT1\\CT2"}
    site.create(item(other, AccessionNumber="CT", PatientID="P2", StudyInstanceUID="1.9"))
    site.mark(ItemState.COMPLETED)

    def listed(**filters):
        return [row["AccessionNumber"] for row in site.ok("GET", **filters)["Items"]]

    assert listed(source="rest") == ["A1", "LATE", "CT"]
    assert listed(since="1", limit="1") == ["LATE"]
    assert site.ok("GET", limit="1")["Total"] == 3
    assert listed(day="2027-01-05") == ["A1", "LATE"]
    assert listed(state="completed") == listed(accession="A1") == ["A1"]
    assert listed(station="CT2") == listed(modality="ct") == listed(patientid="P2") == ["CT"]
    assert listed(station="CT%") == listed(source="hl7") == listed(accession="' OR ''='") == []


@pytest.mark.parametrize("filters", [{"day": "soon"}, {"limit": "0"}, {"accession": "\0"}])
def test_a_bad_filter_is_refused(site, filters):
    assert site.call("GET", **filters)[0] == 400


def test_an_order_under_a_merged_id_is_the_survivor_s(site):
    with site.worklist.edit() as store:
        store.merge(Patient.stated("P1"), Patient.stated("P2", "NORTH"), time.time())
    tags = site.ok("GET", f"/{site.create(item())}")["Tags"]
    assert (tags["PatientID"], tags["IssuerOfPatientID"]) == ("P2", "NORTH")
