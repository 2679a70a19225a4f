"""These tests send the cases in ../shared/cases/orders to a real Orthanc.

`test_dose_cases.py` has the cases for the hot lab and the dose check.
"""

import json
import re

import pytest
from pydicom import Dataset
from pydicom.uid import generate_uid

from tests.support.hl7 import send
from tests.support.mpps import Scanner
from tests.support.shared import shared
from tests.support.worklist import OPEN_TO_QUERIES, STEPS, find, query

CASES = "cases/orders"
QUALIFIERS = "IssuerOfPatientIDQualifiersSequence"
DAY, TIME = "ScheduledProcedureStepStartDate", "ScheduledProcedureStepStartTime"
WORDS = "ScheduledProcedureStepDescription"
COMMENTS = "CommentsOnTheScheduledProcedureStep"
ASKED = {"IssuerOfPatientID": "", QUALIFIERS: [], "PatientSex": "", "Allergies": ""}
ASKED |= {"RequestedProcedureDescription": "", "RequestedProcedureCodeSequence": []}

# By accession number, what the only answer has; None where there is none.
RIGHT = {
    "a04-update": {},
    "a34-a18-merge": {"A7": {"PatientID": "N7"}},
    "a47-then-cancel": {"A6": None},
    "alias-first": {"A37": {"PatientName": "Varga^Ilona"}},
    "allergy-default": {"A45": {"Allergies": ["Penicillin", "Iodinated contrast"]}},
    "cancel-before-new": {"A12": None},
    "cancel-with-other-obr19": {"A53": None},
    "changed-code-stale-text": {
        "A34": {
            "RequestedProcedureDescription": "MR knee right",
            "RequestedProcedureCodeSequence": [],
        }
    },
    "completed-then-other-patient": {"A49": {"PatientID": "Q49"}},
    "hl7-section-id-as-modality": {"A47": {"Modality": "MR"}, "A48": {WORDS: "Chest"}},
    "hold": {"A35": {"PatientID": "P35"}},
    "id-in-pid-2": {"A17": {"PatientID": "P17"}},
    "issuer-absent-in-order": {"A3": {"PatientName": "Varga^Ilona", "IssuerOfPatientID": ""}},
    "issuer-by-oid": {"A1": {"PatientName": "Varga^Ilona", "UniversalEntityID": "2.999.1"}},
    "merge-keeps-issuer": {"A11": {"PatientID": "N11", "IssuerOfPatientID": "", QUALIFIERS: []}},
    "minor-field-refuses-order": {"A38": {"PatientSex": ""}}
    | {f"A{n}": {"PatientWeight": None} for n in range(39, 44)},
    "mpps-for-other-patient": {"A50": {"ScheduledProcedureStepStatus": "SCHEDULED"}},
    "new-with-corrected-side": {"A33": {WORDS: "MR knee right"}},
    "older-change-last": {"A13": {DAY: "20261223", TIME: "140000"}},
    "order-after-merge": {"A9": None},
    "pid3-other-order": {"A8": {"PatientID": "N8", "PatientName": "Kovacs^Ilona"}},
    "side-cut-off": {
        "A51": {
            WORDS: "MR arthrography of the shoulder with intra-ar...rast agent, LEFT",
            COMMENTS: "MR arthrography of the shoulder with intra-articular contrast agent, LEFT",
        }
    },
    "start-in-obr-6-or-7": {key: {DAY: "20261223", TIME: "140000"} for key in ("A31", "A32")},
    "status-only-new-order": {"A46": {DAY: "20261221", "Modality": "CR"}},
    "test-message": {"A36": {"PatientID": "P36"}},
    "weights-newest-first": {"A44": {"PatientWeight": 61}},
}
# Glucose in mg/dL is converted, and needs none.
WARNED = {"minor-field-refuses-order": 5, "test-message": 1, "hl7-section-id-as-modality": 1}
FOUND = {"mpps-for-other-patient": ["identity-step-of-other-patient"]}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    section = json.loads((shared(CASES) / "conformance.json").read_text())
    return start_module_orthanc(section, config=OPEN_TO_QUERIES)


def play(orthanc, folder):
    """Send a case's files, and return their journal entries and the findings on the
    performed step.
    """
    scanner, uid, entries = Scanner(orthanc.mpps_port), generate_uid(None), []
    for file in sorted(
        (shared(CASES) / folder).iterdir(), key=lambda f: int(re.match(r"\d+", f.name)[0])
    ):
        if file.suffix == ".hl7":
            assert send(orthanc.hl7_port, file.read_bytes()).code == "AA", file.name
            entries += orthanc.get("/conformance/hl7/messages?limit=1").json()["Items"]
        elif "n-create" in file.name:
            assert scanner.create(Dataset.from_json(file.read_text()), uid).Status == 0
        else:
            assert scanner.set(uid, Dataset.from_json(file.read_text())).Status == 0
    step = orthanc.get(f"/conformance/mpps/{uid}").json()
    return entries, [finding["Rule"] for finding in step.get("Findings", [])]


@pytest.mark.parametrize("folder", RIGHT)
def test_a_case_gives_its_right_result(orthanc, folder):
    entries, findings = play(orthanc, folder)
    assert findings == FOUND.get(folder, [])
    if folder in WARNED:
        assert sum(bool(entry["Warnings"]) for entry in entries) == WARNED[folder]
    for accession, right in RIGHT[folder].items():
        found = find(orthanc.dicom_port, query({COMMENTS: ""}, AccessionNumber=accession, **ASKED))
        if right is None:
            assert found.accessions == []
        else:
            values = {element.keyword: element.value for element in found.only.iterall()}
            assert {keyword: values[keyword] for keyword in right} == right


SMITH, JONES = ("P100", "Smith^John"), ("P200", "Jones^Mary")
OKAFOR = ("T100", "Okafor^David")
# These cases share their numbers. Each has the Patient ID, the name and the Requested Procedure of
# its steps, and words that a warning or an answer must have.
HEAD = "CT head"
CASES_THAT_NEED_AN_EMPTY_LIST = {
    "merged-id-given-to-a-stranger": ([(*JONES, HEAD), (*OKAFOR, HEAD)], "another person"),
    "merged-id-with-prior-name": ([(*OKAFOR, HEAD)], "another person"),
    "merge-undone": ([(*SMITH, HEAD)] * 2, "A1 returns to P100"),
    "id-type-first": ([], "set Hl7.Fields.PatientID to PID-2.2"),
    "expired-name": ([("P101", "Jones^Mary", HEAD)], ""),
    "name-not-to-use": ([("P101", "Jones^Mary", HEAD)], ""),
    "procedure-text-lost": ([(*SMITH, "CT abdomen and pelvis with contrast")], ""),
    "second-procedure": ([(*SMITH, "XR knee left"), (*SMITH, "XR shoulder right")], ""),
    "stale-orc-15": ([(*SMITH, HEAD)], "has no start"),
    "long-filler-number": ([(*SMITH, HEAD)], "too long for an accession number"),
    "no-procedure": ([(*SMITH, "")], "names no procedure"),
    "untyped-mrg": ([(*JONES, HEAD)], ""),
    "accent-in-a-note": ([(*SMITH, HEAD)], "NTE-3: some text is not utf-8"),
}


@pytest.mark.parametrize("folder", CASES_THAT_NEED_AN_EMPTY_LIST)
def test_a_case_on_an_empty_list_gives_its_right_result(start_orthanc, folder):
    path = shared(CASES) / folder
    settings = next(path.glob("conformance.json"), shared(CASES) / "conformance.json")
    orthanc = start_orthanc(json.loads(settings.read_text()), config=OPEN_TO_QUERIES)
    answers = [send(orthanc.hl7_port, file.read_bytes()) for file in sorted(path.glob("*.hl7"))]
    steps, words = CASES_THAT_NEED_AN_EMPTY_LIST[folder]
    assert {answer.code for answer in answers} == {"AA" if steps else "AE"}
    found = find(orthanc.dicom_port, query({DAY: "20261220"}, **ASKED)).answers
    shown = [(a.PatientID, str(a.PatientName), a.RequestedProcedureDescription) for a in found]
    assert sorted(shown) == steps
    entries = orthanc.get("/conformance/hl7/messages").json()["Items"]
    said = [text for entry in entries for text in entry["Warnings"]]
    said += filter(None, (answer.field("MSA", 3) for answer in answers))
    assert words in " ".join(said)
    assert bool(said) == bool(words)


def test_discontinued_without_series(orthanc):
    assert "mpps-discontinued-without-series" in play(orthanc, "discontinued-without-series")[1]


def test_unlabelled_latin1(orthanc):
    ack = send(orthanc.hl7_port, (shared(CASES) / "unlabelled-latin1/1.hl7").read_bytes())
    assert (ack.code, ack.field("MSA", 3)) == ("AE", ack.problem)
    assert ack.problem.endswith("Hl7.DefaultCharacterSet")


def test_night_range(start_orthanc):
    # An Orthanc of its own, since another case uses the same numbers.
    orthanc = start_orthanc(
        json.loads((shared(CASES) / "conformance.json").read_text()), config=OPEN_TO_QUERIES
    )
    play(orthanc, "night-range")
    for days in ("", "20261221-20261222"):
        step = {DAY: days, TIME: "2200-0600"}
        _, answers = Scanner(orthanc.mpps_port).find(**{STEPS: [step]})
        assert [each[STEPS][0][TIME].value for each in answers] == ["233000", "013000"]
        assert find(orthanc.dicom_port, query(step)).status == 0xC000
