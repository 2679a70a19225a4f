"""These tests check PET and NM series against their orders, in a real Orthanc."""

import contextlib
import json
import sqlite3

import pytest
from pydicom.uid import generate_uid

from orthanc_conformance.dicom.keyword_tags import STEP_ID
from tests.support.docs import code_blocks
from tests.support.orthanc import wait_until
from tests.support.pet import ENHANCED_PET, NM, PET, injection, pet_image
from tests.support.worklist import FDG, item
from tools import modality, objects

RULE = "cp326-dose-mismatch"
LABEL = "conformance-dose-mismatch"
WORKLIST_ON = {"Worklist": {"Enable": True}}
RIGHT, TENFOLD = injection(), injection("3700000000")
STRESS = {"TotalDose": "1110 MBq"}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    overrides = [{"Match": {"CallingAet": "RESEARCH"}, "Ignore": [RULE]}]
    conformance = WORKLIST_ON | {"Reject": ["cp326"], "Overrides": overrides}
    return start_module_orthanc(conformance, config={"CheckRevisions": True})


def order(orthanc):
    """Order 370 MBq of FDG, and return the attributes of a series for it."""
    study = generate_uid(None)
    tags = item(StudyInstanceUID=study, AccessionNumber=study[-12:], PatientWeight="70")
    body = {"Tags": tags | {"PatientID": "P1001"}, "Radiopharmaceutical": FDG}
    orthanc.post("/conformance/worklist", json=body).raise_for_status()
    return {"StudyInstanceUID": study, "SeriesInstanceUID": generate_uid(None)}


def upload(orthanc, file):
    response = orthanc.post("/instances", data=file)
    response.raise_for_status()
    return response.json()["ID"]


def settle(orthanc):
    """Wait for all dose checks so far, by waiting for one more. The checks run in order."""
    before = orthanc.metric("dose_checks_total", result="no_order")
    upload(orthanc, pet_image())
    wait_until(lambda: orthanc.metric("dose_checks_total", result="no_order") > before)


def messages(orthanc, id):
    findings = orthanc.get(f"/conformance/instances/{id}").json()["Findings"]
    return [finding["Message"] for finding in findings if finding["Rule"] == RULE]


def test_a_dose_ten_times_too_high_is_stored_and_reported_once(orthanc):
    series = order(orthanc)
    before = orthanc.metric("dose_checks_total", result="mismatch")
    files = [pet_image(TENFOLD, **series) for _ in range(4)]
    assert modality.store(orthanc.dicom_port, files + files, "PET9") == [0] * 8
    settle(orthanc)

    ids = [upload(orthanc, file) for file in files]
    assert [messages(orthanc, id) for id in ids] == [
        ["Radionuclide Total Dose is 10 times the order's. See PS3.16 TID 15101."],
        *[[]] * 3,
    ]
    assert orthanc.metric("findings_total", rule=RULE, sender="PET9") == 1
    assert orthanc.metric("dose_checks_total", result="mismatch") == before + 1
    assert orthanc.metric("internal_errors_total") == 0
    if orthanc.full:
        wait_until(lambda: LABEL in orthanc.get(f"/instances/{ids[0]}/study").json()["Labels"])
    assert f"Series {series['SeriesInstanceUID']} disagrees with its order" in orthanc.log


@pytest.mark.parametrize(
    ("sop_class", "dose"), [(PET, "3.7e8"), (ENHANCED_PET, "370"), (NM, "370")]
)
def test_the_right_dose_in_the_unit_of_its_class_is_not_reported(orthanc, sop_class, dose):
    before = orthanc.metric("dose_checks_total", result="match")
    id = upload(orthanc, pet_image(injection(dose), sop_class=sop_class, **order(orthanc)))
    settle(orthanc)
    assert messages(orthanc, id) == []
    assert orthanc.metric("dose_checks_total", result="match") == before + 1


def test_the_order_is_found_by_accession_number_and_patient(orthanc):
    accession = order(orthanc)["StudyInstanceUID"][-12:]
    id = upload(orthanc, pet_image(TENFOLD, AccessionNumber=accession))
    settle(orthanc)
    assert len(messages(orthanc, id)) == 1


def test_the_step_that_the_image_names_is_the_one_compared(orthanc):
    series = order(orthanc)
    study = series["StudyInstanceUID"]
    tags = item({STEP_ID: "S2"}, StudyInstanceUID=study, AccessionNumber=study[-12:])
    body = {"Tags": tags | {"PatientID": "P1001"}, "Radiopharmaceutical": FDG | STRESS}
    orthanc.post("/conformance/worklist", json=body).raise_for_status()
    files = [
        pet_image(injection("1110e6"), StudyInstanceUID=study, RequestAttributesSequence=named)
        for named in ([{STEP_ID: "S1"}], [{STEP_ID: "S2"}], None)
    ]
    ids = [upload(orthanc, file) for file in files]
    settle(orthanc)
    assert [len(messages(orthanc, id)) for id in ids] == [1, 0, 0]


@pytest.mark.parametrize("other", [{"PatientID": "P2"}, {"PatientID": ""}])
def test_another_patients_series_is_neither_a_match_nor_compared(orthanc, other):
    before = orthanc.metric("dose_checks_total", result="skipped")
    ids = [upload(orthanc, pet_image(each, **order(orthanc) | other)) for each in (TENFOLD, RIGHT)]
    settle(orthanc)
    assert [messages(orthanc, id) for id in ids] == [[], []]
    assert orthanc.metric("dose_checks_total", result="skipped") == before + 2


def test_a_series_that_is_deleted_and_sent_again_is_reported_again(orthanc):
    file = pet_image(TENFOLD, **order(orthanc))
    id = upload(orthanc, file)
    settle(orthanc)
    orthanc.delete(f"/instances/{id}").raise_for_status()
    upload(orthanc, file)
    settle(orthanc)
    assert len(messages(orthanc, id)) == 1


def test_other_modalities_and_ignored_senders_are_not_checked(orthanc):
    before = orthanc.metric("dose_checks_total")
    ct = objects.image(order(orthanc) | {"PatientWeight": "700"})
    assert modality.store(orthanc.dicom_port, [ct]) == [0]
    pet = pet_image(TENFOLD, **order(orthanc))
    assert modality.store(orthanc.dicom_port, [pet], "RESEARCH") == [0]
    settle(orthanc)
    assert orthanc.metric("dose_checks_total") == before + 1


def test_a_check_that_waits_for_a_locked_database_survives_a_kill(start_orthanc):
    orthanc = start_orthanc(WORKLIST_ON)
    series = order(orthanc)
    with contextlib.closing(sqlite3.connect(orthanc.data_directory / "records.sqlite")) as lock:
        lock.execute("BEGIN IMMEDIATE")
        id = upload(orthanc, pet_image(TENFOLD, **series))
        assert modality.store(orthanc.dicom_port, [pet_image(TENFOLD, **series)]) == [0]
        assert orthanc.metric("dose_checks_total") == 0
        orthanc.kill()
    orthanc.start()
    wait_until(lambda: len(messages(orthanc, id)) == 1)


def test_a_restart_neither_loses_a_finding_nor_repeats_it(start_orthanc):
    orthanc = start_orthanc(
        json.loads(code_blocks("guides/dose-check.md", "json")[0])["Conformance"]
    )
    series = order(orthanc)
    first = upload(orthanc, pet_image(TENFOLD, **series))
    orthanc.restart()
    second = upload(orthanc, pet_image(TENFOLD, **series))
    settle(orthanc)
    assert [len(messages(orthanc, id)) for id in (first, second)] == [1, 0]


def test_a_series_spread_over_two_nodes_is_reported_by_one(start_orthanc, postgres):
    conformance = WORKLIST_ON | {"Database": postgres.new_database()}
    nodes = [start_orthanc(conformance) for _ in range(2)]
    series = order(nodes[0])
    for node in reversed(nodes):
        upload(node, pet_image(TENFOLD, **series))
        settle(node)
    assert [node.metric("findings_total", rule=RULE) for node in nodes] == [0, 1]
