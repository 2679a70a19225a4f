"""These tests send the cases in ../shared/cases/orders that have an injection to Orthanc."""

import json

import pytest

from tests.support import hl7
from tests.support.orthanc import wait_until
from tests.support.pet import pet_image
from tests.support.shared import shared
from tests.support.worklist import OPEN_TO_QUERIES, context_of, find, query

CASES = "cases/orders"
AGENT, DOSE, START, GLUCOSE = "349358000", "123006", "123003", "14749-6"
RULE, LABEL = "cp326-dose-mismatch", "conformance-dose-mismatch"


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    section = json.loads((shared(CASES) / "conformance.json").read_text())
    return start_module_orthanc(section, config=OPEN_TO_QUERIES)


class Case:
    """A `Case` sends the numbered files of one case's folder to Orthanc."""

    def __init__(self, orthanc, folder, accession):
        self._orthanc, self._folder, self._accession = orthanc, shared(CASES) / folder, accession

    def answer(self):
        return find(self._orthanc.dicom_port, query(AccessionNumber=self._accession)).only

    def play(self, *numbers):
        """Send each numbered file, and return its ACK code, HTTP status or dose check result."""
        return [self._play(next(self._folder.glob(f"{number}[-.]*"))) for number in numbers]

    def _play(self, file):
        if file.suffix == ".hl7":
            return hl7.send(self._orthanc.hl7_port, file.read_bytes()).code
        if file.name.endswith("image.json"):
            return self._scan(json.loads(file.read_text()))
        self.entered = self._orthanc.post("/conformance/worklist/hot-lab", file.read_bytes())
        return self.entered.status_code

    def _scan(self, values):
        answer = self.answer()
        del values["identity"]
        given = {key: values.pop(key) for key in list(values) if key.startswith("Radio")}
        keys = ("PatientID", "PatientName", "AccessionNumber", "StudyInstanceUID")
        file = pet_image(given, **values, **{key: answer.get(key) for key in keys})
        before = self._counts()
        self.stored = self._orthanc.post("/instances", file).json()
        wait_until(lambda: self._counts() != before)
        return next(each for each, count in self._counts().items() if count > before[each])

    def _counts(self):
        results = ("match", "mismatch", "skipped", "no_order")
        return {each: self._orthanc.metric("dose_checks_total", result=each) for each in results}

    def is_reported(self):
        """Return whether the latest image has the finding, or None until the study's
        label agrees.
        """
        found = RULE in self._orthanc.get(f"/conformance/instances/{self.stored['ID']}").text
        study = self._orthanc.get(f"/studies/{self.stored['ParentStudy']}").json()
        return found if not self._orthanc.full or (LABEL in study["Labels"]) == found else None


def test_hot_lab_to_other_patient(orthanc):
    case = Case(orthanc, "hot-lab-to-other-patient", "A17")
    assert case.play(1, 2, 3, 4) == ["AA", 200, "AA", "AA"]
    answer = case.answer()
    assert (answer.PatientID, answer.PatientWeight) == ("Q17", 96)
    assert not context_of(answer).keys() & {DOSE, START, GLUCOSE}


def test_hot_lab_after_tracer_change(orthanc):
    case = Case(orthanc, "hot-lab-after-tracer-change", "A16")
    assert case.play(1, 2, 3) == ["AA", 200, "AA"]
    context = context_of(case.answer())
    assert (context[AGENT], context[DOSE], START in context) == ("GAPSMA", (150e6, "Bq"), False)


def test_hot_lab_after_reschedule(orthanc):
    case = Case(orthanc, "hot-lab-after-reschedule", "A15")
    assert case.play(1, 2, 3, 4, 5) == ["AA", 200, "AA", "mismatch", "mismatch"]
    assert not context_of(case.answer()).keys() & {DOSE, START}


def test_ordered_injection_after_reschedule(orthanc):
    case = Case(orthanc, "ordered-injection-after-reschedule", "A19")
    assert case.play(1, 2, 3) == ["AA", "AA", "match"]
    context = context_of(case.answer())
    assert (context[DOSE], START in context) == ((370e6, "Bq"), False)


def test_hot_lab_implausible(orthanc):
    case = Case(orthanc, "hot-lab-implausible", "A20")
    assert case.play(1, 2, 3, 4, 5, 6, 7, 9, 10, 11) == ["AA", *[400] * 9]
    assert case.play(8) == [200]
    assert "11 hours after the appointment" in case.entered.json()["Warnings"][0]
    assert case.play(12, 13) == [200, 200]
    assert context_of(case.answer())[DOSE] == (358e6, "Bq")


def test_late_hot_lab_missed(orthanc):
    case = Case(orthanc, "late-hot-lab-missed", "A21")
    assert case.play(1, 2, 3) == ["AA", "match", 200]
    wait_until(case.is_reported)
    right = {"TotalDose": "370 MBq", "StartDateTime": "2026-12-21 08:30"}
    body = {"AccessionNumber": "A21", "Radiopharmaceutical": right}
    orthanc.post("/conformance/worklist/hot-lab", json=body).raise_for_status()
    wait_until(lambda: case.is_reported() is False)


@pytest.mark.parametrize(
    ("folder", "accession", "results"),
    [
        ("blank-dose-counts-as-match", "A24", ["AA", 200, "mismatch", "mismatch"]),
        ("errors-add-up", "A25", ["AA", 200, "mismatch"]),
        ("clock-change", "A27", ["AA", 400, 200, "match", "match", "AA", "AA", "AA"]),
    ],
)
def test_the_check_gives_the_right_result(orthanc, folder, accession, results):
    assert Case(orthanc, folder, accession).play(*range(1, len(results) + 1)) == results
