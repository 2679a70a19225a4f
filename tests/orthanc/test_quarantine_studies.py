"""These tests list the quarantine by study, and apply one action to many objects."""

import io
import sqlite3
import zipfile

import pydicom
import pytest
from pydicom import uid

from tests.support.faults import THERAPY, UNKNOWN_STATUS
from tests.support.orthanc import wait_until
from tests.support.senders import by_rest, findings, stored_bytes, stored_dataset
from tools import modality
from tools.objects import image

pytestmark = pytest.mark.full

ROOT = "/conformance/quarantine"
POLICY = {"Reject": ["cp159", "cp252-invalid-text"]}
SMALL_PARTS = """
import orthanc_conformance, orthanc_conformance.quarantine.packing as packing
packing.MAX_PART_BYTES = 5000
orthanc_conformance.register()
"""


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    return start_module_orthanc(POLICY, config={"OverwriteInstances": True}, script=SMALL_PARTS)


def refused(orthanc, number, attributes=UNKNOWN_STATUS):
    """Send a study of `number` objects that are refused, and return its UID and its files."""
    study = {"StudyInstanceUID": uid.generate_uid(), "SeriesInstanceUID": uid.generate_uid()}
    files = [image(study | attributes | {"InstanceNumber": n}) for n in range(number)]
    assert not any(by_rest(orthanc, file) for file in files)
    return study["StudyInstanceUID"], files


def finished(orthanc, answer):
    """Wait for a task, and return how many of its objects were done and how many failed."""
    assert answer.ok, answer.text
    route = f"{ROOT}/tasks/{answer.json()['ID']}"
    wait_until(lambda: orthanc.get(route).json()["Finished"], 180)
    task = orthanc.get(route).json()
    return task["Done"], task["Failed"]


def listed(orthanc, search):
    answer = orthanc.get(f"{ROOT}/studies", params={"search": search}).json()
    assert answer["Total"] == len(answer["Items"])
    return answer["Items"]


def test_a_study_is_one_line_and_is_found_by_any_of_its_words(orthanc):
    patient = {
        "PatientName": "Müller^Änne",
        "PatientID": "P_77",
        "SpecificCharacterSet": "ISO_IR 192",
    }
    study = {"StudyInstanceUID": "2.25.41", "AccessionNumber": "A-9", "StudyDescription": "Thorax"}
    files = [image(patient | study | fault) for fault in (UNKNOWN_STATUS, UNKNOWN_STATUS, THERAPY)]
    assert modality.store(orthanc.dicom_port, files, "WARD_CT") == [0xA900] * 3
    refused(orthanc, 1, UNKNOWN_STATUS | {"PatientID": "PX77"})
    for search in ("muller, ANNE", "p_77", "a-9 thor", "ward_ct", "therapy-desc", "2.25.41"):
        (item,) = listed(orthanc, search)
    assert listed(orthanc, "%") == listed(orthanc, "müller zebra") == []
    keys = ("StudyInstanceUid", "PatientID", "PatientName", "AccessionNumber", "Objects")
    assert [item[key] for key in keys] == ["2.25.41", "P_77", "Müller^Änne", "A-9", 3]
    assert item["RefusedFor"] == ["cp159-intervention-item", "cp159-therapy-description"]
    assert orthanc.get(f"{ROOT}/studies?limit=1&offset=1").json()["Items"] == [item]


def test_what_a_route_does_not_read_is_refused_before_it_acts(orthanc):
    study, _ = refused(orthanc, 2)
    route = f"{ROOT}/studies/{study}"
    one = orthanc.get(route).json()["Items"][0]["ID"]
    for answer, cause in [
        (orthanc.delete(route, json={"Objects": [one]}), "nothing in the body"),
        (orthanc.post(f"{ROOT}/{one}/release", json={"Repairs": ["cp159"]}), "repairs nothing"),
        (orthanc.get(f"{route}/archive?objects={one}"), "unknown key"),
        (orthanc.post("/conformance/outbox/send-again", json={"Name": "RIS"}), "the body"),
    ]:
        assert (answer.status_code, cause in answer.text) == (400, True), answer.text
    assert orthanc.get(route).json()["Objects"] == 2


def test_spaces_in_a_list_leave_no_study_out(orthanc):
    studies = ", ".join(refused(orthanc, 1)[0] for _ in range(2))
    answer = orthanc.get(f"{ROOT}/archive", params={"studies": studies})
    assert len(zipfile.ZipFile(io.BytesIO(answer.content)).namelist()) == 2


def test_a_second_patient_and_an_object_without_a_study_are_not_hidden(orthanc):
    study, _ = refused(orthanc, 2)
    by_rest(orthanc, image(UNKNOWN_STATUS | {"StudyInstanceUID": study, "PatientID": "STRAY"}))
    assert [(each["PatientID"], each["Objects"]) for each in listed(orthanc, "stray")] == [
        ("STRAY", 1)
    ]
    others = orthanc.get(f"{ROOT}/studies/{study}").json()["OtherPatients"]
    assert [each["PatientID"] for each in others] == ["STRAY"]
    with pytest.warns(UserWarning, match="Invalid value"):
        odd = image(UNKNOWN_STATUS | {"StudyInstanceUID": uid.UID("a/b?"), "PatientID": "ODD"})
    by_rest(orthanc, odd)
    (item,) = listed(orthanc, "odd")
    assert finished(orthanc, orthanc.delete(f"{ROOT}/studies/{item['ID']}")) == (1, 0)


def test_a_study_is_released_as_it_came_and_the_others_stay(orthanc):
    (study, files), (other, _) = refused(orthanc, 5), refused(orthanc, 2)
    assert finished(orthanc, orthanc.post(f"{ROOT}/studies/{study}/release")) == (5, 0)
    assert [stored_bytes(orthanc, file) for file in files] == files
    assert [orthanc.get(f"{ROOT}/studies/{each}").status_code for each in (study, other)] == [
        404,
        200,
    ]
    assert orthanc.post(f"{ROOT}/studies/{study}/release").status_code == 404
    assert f"5 objects of study {study}" in orthanc.get("/conformance/actions").text


def test_a_selection_is_downloaded_in_parts_and_deleted(orthanc):
    (study, files), (other, others) = refused(orthanc, 5), refused(orthanc, 2)
    single = orthanc.get(f"{ROOT}/studies/{other}").json()["Items"][0]["ID"]
    route = f"{ROOT}/archive?studies={study}&objects={single}"
    assert "2 part" in orthanc.get(route).text
    parts = [zipfile.ZipFile(io.BytesIO(orthanc.get(f"{route}&part={n}").content)) for n in (1, 2)]
    assert sorted(z.read(name) for z in parts for name in z.namelist()) == sorted(
        [*files, others[0]]
    )

    (orthanc.data_directory / "quarantine" / f"{single}.dcm").unlink()
    names = zipfile.ZipFile(
        io.BytesIO(orthanc.get(f"{ROOT}/studies/{other}/archive").content)
    ).namelist()
    assert sorted(name[-4:] for name in names) == [".dcm", ".txt"]
    answer = orthanc.post(f"{ROOT}/delete", json={"Studies": [study], "Objects": [single]})
    assert finished(orthanc, answer) == (6, 0)
    assert orthanc.get(f"{ROOT}/studies/{other}").json()["Objects"] == 1


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({}, "Name from 1"),
        ({"Studies": "2.25.41"}, "a list"),
        ({"Studies": ["2.25.41"], "Repairs": ["cp195"]}, "Repairs[0]"),
        ({"Studies": ["2.25.41"], "AssumeEncoding": "klingon"}, "AssumeEncoding"),
    ],
)
def test_a_bad_order_is_refused_with_its_cause(orthanc, body, words):
    answer = orthanc.post(f"{ROOT}/release", json=body)
    assert (answer.status_code, words in answer.text) == (400, True)


def test_repairs_are_shown_and_then_made(orthanc):
    study, files = refused(orthanc, 3, THERAPY | {"InstitutionName": "Больница".encode("cp1251")})
    order = {"Studies": [study]}
    preview = orthanc.post(f"{ROOT}/preview", json=order).json()
    chosen = {each["Rule"]: each["Chosen"] for each in preview["Repairs"]}
    assert chosen == {"cp159-therapy-description": True, "cp252-invalid-text": False}
    assert [each["Rule"] for each in preview["Left"]] == ["cp252-invalid-text"]

    order["Repairs"] = list(chosen)  # Nobody has said what the text is in.
    assert finished(orthanc, orthanc.post(f"{ROOT}/release", json=order)) == (0, 3)
    order["AssumeEncoding"] = "windows-1251"
    preview = orthanc.post(f"{ROOT}/preview", json=order).json()
    changes = {each["Path"]: (each.get("After"), each["Objects"]) for each in preview["Changes"]}
    assert (changes["InstitutionName"], preview["Left"]) == (("Больница", 3), [])
    assert finished(orthanc, orthanc.post(f"{ROOT}/release", json=order)) == (3, 0)
    assert stored_dataset(orthanc, files[2]).InstitutionName == "Больница"
    assert findings(orthanc, files[2]) == dict.fromkeys(chosen, True)
    assert orthanc.get("/conformance/actions").json()["Items"][0]["Action"] == "repair-and-release"


def test_a_corrected_copy_is_shown_and_never_overwritten(orthanc):
    study, files = refused(orthanc, 2)
    assert not listed(orthanc, study)[0]["CorrectedCopy"]
    corrected, file = pydicom.dcmread(io.BytesIO(files[1])), io.BytesIO()
    del corrected.InterventionSequence
    corrected.save_as(file)
    id = orthanc.post("/instances", file.getvalue()).json()["ID"]
    assert listed(orthanc, study)[0]["CorrectedCopy"]
    items = orthanc.get(f"{ROOT}/studies/{study}").json()["Items"]
    assert [item["CorrectedCopy"] for item in items] == [None, id]
    assert finished(orthanc, orthanc.post(f"{ROOT}/studies/{study}/release")) == (1, 1)
    assert stored_bytes(orthanc, files[1]) == file.getvalue()
    assert "same UIDs" in orthanc.get(f"{ROOT}/tasks").json()["Items"][0]["Problem"]


def test_what_version_1_left_is_listed_too(orthanc):
    study, _ = refused(orthanc, 3, UNKNOWN_STATUS | {"PatientID": "EARLIER"})
    before = listed(orthanc, "")
    assert orthanc.stop() == 0
    with sqlite3.connect(orthanc.data_directory / "records.sqlite") as records:
        for table in ("listing", "tasks", "steps"):
            records.execute(f"DROP TABLE quarantine_{table}")
        for column in ("outcome", "detail"):
            records.execute(f"ALTER TABLE actions DROP COLUMN {column}")
        records.execute("DELETE FROM migrations WHERE name LIKE '0008%' OR name LIKE '0022%'")
    records.close()
    orthanc.start()
    assert orthanc.get(f"{ROOT}/studies/{study}").json()["Objects"] == 3
    wait_until(lambda: listed(orthanc, "") == before)
    assert "EARLIER" not in orthanc.log


# Orthanc dies at the seventh object, before or after a step by which that leaves the quarantine.
DYING = """
import os, pathlib, signal, orthanc_conformance
from orthanc_conformance.quarantine.contents import FileContentStore
from orthanc_conformance.quarantine.quarantine import Quarantine
step, calls, died = {step}, [], pathlib.Path("died")

def dying(*arguments):
    calls.append(None)
    if len(calls) == 7 and not died.exists():
        died.touch()
        if {after}:
            step(*arguments)
        os.kill(os.getpid(), signal.SIGKILL)
    return step(*arguments)

{step} = dying
orthanc_conformance.register()
"""
STORED = DYING.format(step="Quarantine.dismiss", after=False)


@pytest.mark.parametrize(
    ("script", "transcoding", "repairs"),
    [
        pytest.param(STORED, None, ["cp159"], id="repaired"),
        pytest.param(STORED, uid.JPEGLSLossless, [], id="lossless"),
        pytest.param(STORED, uid.JPEGExtended12Bit, [], id="lossy"),
        pytest.param(
            DYING.format(step="FileContentStore.delete", after=False), None, [], id="file left"
        ),
        pytest.param(
            DYING.format(step="FileContentStore.delete", after=True), None, [], id="file gone"
        ),
    ],
)
def test_a_release_goes_on_after_a_kill_and_doubles_nothing(
    start_orthanc, script, transcoding, repairs
):
    orthanc = start_orthanc(POLICY, config={"IngestTranscoding": transcoding}, script=script)
    study, _ = refused(orthanc, 12, THERAPY)
    answer = orthanc.post(f"{ROOT}/studies/{study}/release", json={"Repairs": repairs})
    orthanc.process.wait(120)
    orthanc.start()
    assert finished(orthanc, answer) == (12, 0)
    instances = orthanc.get("/instances?expand").json()
    assert sorted(int(each["MainDicomTags"]["InstanceNumber"]) for each in instances) == [
        *range(12)
    ]
    assert orthanc.metric("quarantine_objects") == orthanc.metric("internal_errors_total") == 0
    assert list((orthanc.data_directory / "quarantine").iterdir()) == []
