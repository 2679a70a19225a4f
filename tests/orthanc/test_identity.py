"""These tests run the identity check in a real Orthanc. `tests/records` has each rule's details."""

import contextlib
import json
import sqlite3

import pytest
from pydicom.uid import generate_uid

from tests.support import hl7
from tests.support.identity import BRAM, ILSE, LABEL, exam, expect, rules, settle, upload
from tests.support.orthanc import wait_until
from tests.support.postgres import USER
from tests.support.shared import shared
from tests.support.worklist import item
from tools.modality import store
from tools.objects import image


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    conformance = {"Worklist": {"Enable": True}, "Hl7": {"Enable": True}, "Reject": ["identity"]}
    config = {"CheckRevisions": True, "OverwriteInstances": True}
    server = start_module_orthanc(conformance, config=config)
    yield server
    assert server.metric("internal_errors_total") == 0


def two_people_under_one_id(orthanc):
    first = exam()
    return upload(orthanc, first), upload(orthanc, exam(BRAM, PatientID=first["PatientID"]))


def modify(orthanc, study, action="modify", **request):
    answer = orthanc.post(f"/studies/{study}/{action}", json={"Force": True, **request})
    assert answer.ok, answer.text
    return answer.json()["ID"]


@pytest.mark.parametrize(
    ("case", "rule"),
    [
        ("empty-patient-id", "placeholder-id"),
        ("one-id-two-people", "id-two-people"),
        ("study-of-two-patients", "study-two-patients"),
    ],
)
def test_the_reported_cases(orthanc, case, rule):
    files = [(shared("cases") / f"objects/{case}-{n}.dcm").read_bytes() for n in (1, 2)]
    first, second = (orthanc.post("/instances", file).json()["ParentStudy"] for file in files)
    expect(orthanc, second, rule)
    assert rules(orthanc, first) == []


def test_the_reported_case_of_another_patients_order(orthanc):
    file = (shared("cases") / "objects/not-the-ordered-patient.dcm").read_bytes()
    order = item(StudyInstanceUID="2.25.12170709216", AccessionNumber="OTHER")
    orthanc.post("/conformance/worklist", json={"Tags": order}).raise_for_status()
    expect(orthanc, orthanc.post("/instances", file).json()["ParentStudy"], "not-ordered-patient")
    assert orthanc.metric("dose_checks_total", result="match") == 0


def test_a_second_person_is_reported_once_for_the_series_and_without_values(orthanc):
    first = exam()
    second = exam(BRAM, PatientID=first["PatientID"])
    before = orthanc.metric("identity_checks_total", result="conflict")
    files = [image(tags) for tags in (first, second, second, second)]
    assert store(orthanc.dicom_port, files, "CT7") == [0] * 4
    study = orthanc.post("/tools/lookup", second["StudyInstanceUID"]).json()[0]["ID"]
    expect(orthanc, study, "id-two-people")

    (finding,) = orthanc.get(f"/conformance/studies/{study}").json()["Findings"]
    assert finding["Message"].startswith(
        "Another study has the same Patient ID, but Patient's Name, Patient's Birth Date and "
        "Patient's Sex differ."
    )
    (instance,) = finding["Instances"]
    (own,) = orthanc.get(f"/conformance/instances/{instance}").json()["Findings"]
    assert own["Path"] == "PatientID"
    wait_until(lambda: orthanc.metric("identity_checks_total", result="conflict") == before + 1)
    assert orthanc.metric("findings_total", rule="identity-id-two-people", sender="CT7") == 1
    listed = orthanc.get("/conformance/studies?rule=identity").json()
    assert listed["Items"][0]["ID"] == study
    assert orthanc.metric("identity_studies") == listed["Total"]
    public = orthanc.log + orthanc.get("/conformance/metrics").text + json.dumps(finding)
    assert not [word for word in ("Okoro", "Tarn", "19910708") if word in public]


def test_a_slice_of_another_patient_within_a_series(orthanc):
    tags = exam()
    study = upload(orthanc, tags)
    upload(orthanc, tags)
    upload(orthanc, tags | BRAM)
    expect(orthanc, study, "study-disagrees")
    (finding,) = orthanc.get(f"/conformance/studies/{study}").json()["Findings"]
    orthanc.delete(f"/instances/{finding['Instances'][0]}").raise_for_status()
    expect(orthanc, study)


def test_deleting_the_other_study_withdraws_the_finding(orthanc):
    first, second = two_people_under_one_id(orthanc)
    expect(orthanc, second, "id-two-people")
    orthanc.delete(f"/studies/{first}").raise_for_status()
    expect(orthanc, second)


@pytest.mark.full
def test_giving_the_second_person_his_own_id_leaves_nothing_open(orthanc):
    before = orthanc.get("/conformance/studies?rule=identity").json()["Total"]
    _, second = two_people_under_one_id(orthanc)
    expect(orthanc, second, "id-two-people")
    corrected = modify(orthanc, second, Replace={"PatientID": "BRAM"}, KeepSource=False)
    settle(orthanc)
    expect(orthanc, corrected)
    wait_until(lambda: orthanc.get("/conformance/studies?rule=identity").json()["Total"] <= before)
    assert second not in orthanc.get("/conformance/studies").text


@pytest.mark.full
def test_a_correction_in_place_withdraws_the_finding(orthanc):
    tags = exam()
    study = upload(orthanc, tags)
    for _ in range(3):
        upload(orthanc, tags | {"SeriesInstanceUID": "2.25.77", "PatientSex": "M"})
    expect(orthanc, study, "study-disagrees")
    keep = ["StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"]
    assert modify(orthanc, study, Replace={"PatientSex": "F"}, Keep=keep, KeepSource=True) == study
    expect(orthanc, study)


@pytest.mark.full
def test_orthancs_own_copies_raise_no_alarm(orthanc):
    study = upload(orthanc, exam())
    copies = [
        modify(orthanc, study, Replace={"PatientID": "COPY", "PatientName": "Other^Name"}),
        modify(orthanc, study, "anonymize"),
        modify(orthanc, study, "anonymize", Keep=["PatientID", "AccessionNumber"]),
        modify(orthanc, study, "anonymize", Keep=["StudyInstanceUID", "SeriesInstanceUID"]),
    ]
    settle(orthanc)
    assert [rules(orthanc, each) for each in (study, *copies)] == [[]] * 5


def test_an_order_that_comes_late_raises_the_finding_and_a_merge_withdraws_it(orthanc):
    tags = exam(Modality="PT")
    study = upload(orthanc, tags)
    settle(orthanc)
    order = item(StudyInstanceUID=tags["StudyInstanceUID"], PatientID="SURVIVOR", **ILSE)
    orthanc.post("/conformance/worklist", json={"Tags": order}).raise_for_status()
    expect(orthanc, study, "not-ordered-patient")
    (conflict,) = orthanc.get(f"/conformance/studies/{study}/conflicts").json()["Items"]
    assert [side["Tags"]["PatientID"] for side in conflict["Sides"]] == [
        tags["PatientID"],
        "SURVIVOR",
    ]
    pid, mrg = hl7.segment("PID", f3="SURVIVOR", f5="Tarn^Ilse"), f"MRG|{tags['PatientID']}"
    assert hl7.send(orthanc.hl7_port, hl7.message("ADT^A40", pid, mrg)).field("MSA", 1) == "AA"
    expect(orthanc, study)


def test_an_emergency_patient_who_is_named_after_the_exam_is_no_conflict(orthanc):
    tags = exam(Modality="PT")
    id, number, uid = (tags[key] for key in ("PatientID", "AccessionNumber", "StudyInstanceUID"))
    order = item(StudyInstanceUID=uid, AccessionNumber=number, PatientID=id, **ILSE)
    order["IssuerOfPatientID"] = "NORTH"  # Which the scanner drops.
    orthanc.post("/conformance/worklist", json={"Tags": order}).raise_for_status()
    study = upload(orthanc, tags)
    settle(orthanc)
    pid = hl7.segment("PID", f3=f"{id}^^^NORTH", f5="Marsh^Eva", f7="19900909")
    assert hl7.send(orthanc.hl7_port, hl7.message("ADT^A08", pid)).code == "AA"
    assert "Marsh" in orthanc.get(f"/conformance/worklist?accession={number}").text
    settle(orthanc)
    assert rules(orthanc, study) == []


def test_what_waits_for_locked_records_survives_a_kill(start_orthanc):
    orthanc = start_orthanc()
    settle(orthanc)
    with contextlib.closing(sqlite3.connect(orthanc.data_directory / "records.sqlite")) as lock:
        lock.execute("BEGIN IMMEDIATE")
        first, second = two_people_under_one_id(orthanc)
        orthanc.kill()
    expect(orthanc.start(), second, "id-two-people")
    assert rules(orthanc, first) == []


@pytest.mark.full
def test_an_archive_from_before_the_plugin(start_orthanc):
    orthanc = start_orthanc({"Enable": False})
    known, split = exam(), exam()
    upload(orthanc, known)
    upload(orthanc, split)
    pair = two_people_under_one_id(orthanc)
    orthanc.configure({"Enable": True})
    orthanc.restart()

    expect(orthanc, upload(orthanc, exam(BRAM, PatientID=known["PatientID"])), "id-two-people")
    moved = split | {"StudyInstanceUID": generate_uid()}
    expect(orthanc, upload(orthanc, moved), "series-two-studies")
    assert [rules(orthanc, study) for study in pair] == [[], []]

    for _ in range(2):
        orthanc.post("/conformance/audit").raise_for_status()
        wait_until(lambda: orthanc.get("/conformance/audit").json()["State"] == "Finished")
        assert orthanc.get("/conformance/audit").json()["WithFindings"] == 3
        (device,) = orthanc.get("/conformance/devices?source=audit").json()["Devices"]
        assert {each["Rule"]: each["Objects"] for each in device["Rules"]} == {
            "identity-id-two-people": 2,
            "identity-series-two-studies": 1,
        }
    # They arrived within a second, which is all that Orthanc remembers of their order.
    assert sorted(rules(orthanc, study) for study in pair) == [[], ["identity-id-two-people"]]
    assert not [s for s in pair if LABEL in orthanc.get(f"/studies/{s}").json()["Labels"]]
    assert orthanc.metric("findings_total", rule="identity-id-two-people") == 1


def test_two_nodes_on_one_archive(start_orthanc, postgres):
    url = postgres.new_database()
    index = {"EnableIndex": True, "EnableStorage": True, "Lock": False, "Host": "127.0.0.1"}
    index |= {"Port": postgres.port, "Database": url.rpartition("/")[2], "Username": USER}
    options = {
        "config": {"PostgreSQL": index},
        "plugins": ["postgresql-index", "postgresql-storage"],
    }
    one, other = (start_orthanc({"Database": url}, **options) for _ in range(2))
    tags = exam()
    first = upload(one, tags)
    second = upload(other, exam(BRAM, PatientID=tags["PatientID"]))
    expect(one, second, "id-two-people")
    expect(one, first)
    wait_until(lambda: other.metric("findings_total", rule="identity-id-two-people") == 1)

    other.kill()
    one.delete(f"/studies/{first}").raise_for_status()
    expect(one, second)
