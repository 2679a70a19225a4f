"""These tests check that a dose mismatch follows the copies that a real Orthanc makes."""

import pytest
from pydicom.uid import generate_uid

from tests.orthanc.test_dose_check import LABEL, RULE, TENFOLD, settle
from tests.support.orthanc import wait_until
from tests.support.pet import pet_image
from tests.support.worklist import FDG, item
from tools import modality, objects

DESCRIPTION = {"Replace": {"StudyDescription": "Corrected"}}
# An image from the station LUA makes this script replace the instance that its description names.
SCRIPT = """
function OnStoredInstance(id, tags)
  if tags.StationName == 'LUA' then
    ModifyInstance(tags.SeriesDescription, {ImageComments = 'New'}, {}, false)
    Delete(tags.SeriesDescription)
  end
end
"""


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc, tmp_path_factory):
    script = tmp_path_factory.mktemp("lua") / "copy.lua"
    script.write_text(SCRIPT)
    overrides = [{"Match": {"CallingAet": "RESEARCH"}, "Ignore": [RULE]}]
    return start_module_orthanc(
        {"Worklist": {"Enable": True}, "Overrides": overrides}, config={"LuaScripts": [str(script)]}
    )


class Exam:
    """An `Exam` is a new patient's order, with a PET series whose dose is ten times too high."""

    def __init__(self, orthanc, calling_aet="PET1"):
        self.orthanc, self.patient = orthanc, generate_uid(None)[-12:]
        keys = {"PatientID": self.patient, "StudyInstanceUID": generate_uid(None)}
        body = {"Tags": item(AccessionNumber=self.patient, **keys), "Radiopharmaceutical": FDG}
        orthanc.post("/conformance/worklist", json=body).raise_for_status()
        uid = generate_uid(None)
        files = [pet_image(TENFOLD, SeriesInstanceUID=uid, **keys) for _ in range(2)]
        assert modality.store(orthanc.dicom_port, files, calling_aet) == [0, 0]
        (self.study,) = self.studies()
        (self.series,) = orthanc.get(f"/studies/{self.study}").json()["Series"]
        settle(orthanc)

    def studies(self):
        query = {"Level": "Study", "Query": {"PatientID": self.patient}}
        return self.orthanc.post("/tools/find", json=query).json()

    def call(self, route, body):
        response = self.orthanc.post(route, json=body)
        assert response.ok, response.text
        settle(self.orthanc)
        return response.json()

    def reported(self, study):
        """Return how many series of a study have the finding, once the study's label agrees."""
        series = self.orthanc.get(f"/studies/{study}/series").json()
        found = sum(
            RULE in self.orthanc.get(f"/conformance/instances/{id}").text
            for each in series
            for id in each["Instances"]
        )
        if self.orthanc.full:
            labels = f"/studies/{study}/labels"
            wait_until(lambda: (LABEL in self.orthanc.get(labels).json()) == bool(found))
        return found


def counts(orthanc):
    mismatches = orthanc.metric("dose_checks_total", result="mismatch")
    return mismatches, orthanc.metric("findings_total", rule=RULE)


def modify_study(exam, keep):
    return exam.call(f"/studies/{exam.study}/modify", DESCRIPTION | keep)["ID"]


def modify_series(exam, keep):
    exam.call(f"/series/{exam.series}/modify", {"Replace": {"SeriesDescription": "New"}} | keep)
    return exam.study


def modify_in_bulk(exam, keep):
    exam.call(
        "/tools/bulk-modify", DESCRIPTION | keep | {"Resources": [exam.study], "Level": "Study"}
    )
    return next(id for id in exam.studies() if id != exam.study)


def split(exam, keep):
    return exam.call(f"/studies/{exam.study}/split", {"Series": [exam.series]} | keep)[
        "TargetStudy"
    ]


def merge(exam, keep):
    ct = objects.image({"PatientID": exam.patient, "StudyInstanceUID": generate_uid(None)})
    target = exam.orthanc.post("/instances", data=ct).json()["ParentStudy"]
    exam.call(f"/studies/{target}/merge", {"Resources": [exam.study]} | keep)
    return target


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("copy", [modify_study, modify_series, modify_in_bulk, split, merge])
def test_the_mismatch_follows_the_copy_and_is_counted_once(orthanc, copy, keep):
    exam = Exam(orthanc)
    before = counts(orthanc)
    study = copy(exam, {"KeepSource": keep})
    assert exam.reported(study) == (2 if keep and study == exam.study else 1)
    if keep:
        assert exam.reported(exam.study)
    assert counts(orthanc) == before
    assert orthanc.metric("internal_errors_total") == 0


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("anonymize", {}),
        ("anonymize", {"Keep": ["PatientID", "PatientName", "FrameOfReferenceUID"], "Force": True}),
        ("modify", {"Replace": {"PatientID": "OTHER", "PatientName": "Roe^Ann"}, "Force": True}),
    ],
)
def test_an_anonymized_copy_and_another_patient_get_no_finding(orthanc, route, body):
    if "Keep" in body and not orthanc.full:
        pytest.skip("This Orthanc cannot keep the Patient ID when it anonymizes")
    exam = Exam(orthanc)
    patient = orthanc.get(f"/studies/{exam.study}").json()["ParentPatient"]
    copied = exam.call(f"/patients/{patient}/{route}", body)["ID"]
    studies = orthanc.get(f"/patients/{copied}").json()["Studies"]
    assert {*studies} - {exam.study}
    assert [exam.reported(id) for id in studies] == [id == exam.study for id in studies]


@pytest.mark.parametrize("keep", [True, False])
def test_copies_within_the_same_series_leave_one_finding(orthanc, keep):
    exam = Exam(orthanc)
    before = counts(orthanc)
    body = {"Resources": [exam.study], "Level": "Instance", "KeepSource": keep}
    exam.call("/tools/bulk-modify", body | {"Replace": {"ImageComments": "New"}})
    wait_until(lambda: exam.reported(exam.study) == 1)
    assert counts(orthanc) == before


def test_the_copy_of_an_exempt_devices_series_is_exempt(orthanc):
    exam = Exam(orthanc, "RESEARCH")
    assert exam.reported(modify_study(exam, {})) == 0


def test_a_late_entry_clears_the_copy_of_a_copy(orthanc):
    exam = Exam(orthanc)
    for _ in range(2):
        exam.study = modify_study(exam, {"KeepSource": False})
    assert exam.reported(exam.study) == 1
    entry = {"Radiopharmaceutical": {"TotalDose": "3700 MBq"}, "Force": True}
    exam.call("/conformance/worklist/hot-lab", {"AccessionNumber": exam.patient} | entry)
    wait_until(lambda: LABEL not in orthanc.get(f"/studies/{exam.study}").text)
    assert exam.reported(exam.study) == 0


def test_the_mismatch_follows_a_copy_by_lua(orthanc):
    exam = Exam(orthanc)
    before = counts(orthanc)
    for id in orthanc.get(f"/series/{exam.series}").json()["Instances"]:
        trigger = objects.image({"StationName": "LUA", "SeriesDescription": id})
        orthanc.post("/instances", data=trigger).raise_for_status()
        wait_until(lambda id=id: orthanc.get(f"/instances/{id}").status_code == 404)
    settle(orthanc)
    wait_until(lambda: exam.reported(exam.study) == 1)
    assert counts(orthanc) == before
