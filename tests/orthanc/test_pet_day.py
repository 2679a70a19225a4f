"""This test runs a day of PET exams, from the orders to Storage Commitment."""

import datetime
import json

import pytest
from pydicom.uid import generate_uid

from tests.support import hl7
from tests.support.docs import code_blocks
from tests.support.mpps import Scanner, finished, scheduled
from tests.support.orthanc import free_port, wait_until
from tests.support.pet import ENHANCED_PET, PET, injection, pet_image
from tests.support.verdicts import NEWER_GROUPS
from tests.support.worklist import STEPS, context_of, find, query
from tools import modality

TODAY = f"{datetime.date.today():%Y%m%d}"
TOTAL_DOSE, START = "123006", "123003"
# The class of image that each patient's scan yields, and the dose typed at the scanner.
TYPED = {"A1": (PET, "295000000"), "A2": (ENHANCED_PET, "295"), "A3": (PET, "2950000000")}


def statuses(orthanc):
    answers = find(orthanc.dicom_port).answers
    return {each.AccessionNumber: each[STEPS][0].ScheduledProcedureStepStatus for each in answers}


def labels(orthanc, studies):
    return [orthanc.get(f"/studies/{study}").json()["Labels"] for study in studies]


def scan(orthanc, accession, requester):
    """Play the scanner for one patient, from its worklist query to Storage Commitment."""
    scanner = Scanner(orthanc.mpps_port)
    entry = find(orthanc.mpps_port, query(AccessionNumber=accession)).only
    context = context_of(entry)
    assert context[TOTAL_DOSE] == (295e6, "Bq")
    step_id = entry[STEPS][0].ScheduledProcedureStepID
    reference = scheduled(entry.StudyInstanceUID, step_id, accession)
    uid = scanner.begin(reference, PatientID=entry.PatientID)
    assert statuses(orthanc)[accession] == "STARTED"

    sop_class, dose = TYPED[accession]
    given = injection(dose, RadiopharmaceuticalStartDateTime=context[START][:14])
    series = {"StudyInstanceUID": entry.StudyInstanceUID, "SeriesInstanceUID": generate_uid(None)}
    patient = {key: entry.get(key) for key in ("SpecificCharacterSet", "PatientID", "PatientName")}
    files = [pet_image(given, sop_class=sop_class, **patient, **series) for _ in range(3)]
    assert modality.store(orthanc.dicom_port, files, "PET1") == [0, 0, 0]
    assert scanner.set(uid, finished(files=files)).Status == 0
    assert accession not in statuses(orthanc)

    references = list(map(modality.reference, files))
    assert requester.request(orthanc.dicom_port, references) == [(i, 0) for _, i in references]
    return orthanc.post("/tools/lookup", data=entry.StudyInstanceUID).json()[0]["ID"]


@pytest.mark.full
def test_only_the_mistyped_dose_of_the_day_is_reported(start_orthanc):
    documented = json.loads(code_blocks("guides/mpps.md", "json")[0])
    conformance = documented["Conformance"] | {"Hl7": {"Enable": True}}
    conformance["Ignore"] = list(NEWER_GROUPS)  # The images are not complete ones.
    conformance["Mpps"]["Port"], report_port = free_port(), free_port()
    config = {"DicomModalities": {"pet": ["PET1", "127.0.0.1", report_port]}}
    orthanc = start_orthanc(conformance, config=config)

    # The RIS plans 370 MBq, and the hot lab gives less.
    for accession in TYPED:
        order = hl7.fdg_order(accession, patient_id=f"P{accession}")
        assert hl7.send(orthanc.hl7_port, order).code == "AA"
        tracer = {"TotalDose": "295 MBq", "StartDateTime": f"{TODAY} 08:30"}
        measured = {"AccessionNumber": accession, "Radiopharmaceutical": tracer}
        orthanc.post("/conformance/worklist/hot-lab", json=measured).raise_for_status()
    assert statuses(orthanc) == dict.fromkeys(TYPED, "SCHEDULED")

    with modality.CommitmentRequester("PET1", report_port) as requester:
        studies = [scan(orthanc, accession, requester) for accession in TYPED]

    wait_until(lambda: orthanc.metric("dose_checks_total") == 3)
    assert orthanc.metric("dose_checks_total", result="match") == 2
    wait_until(lambda: labels(orthanc, studies) == [[], [], ["conformance-dose-mismatch"]])
    assert "10 times the order's" in orthanc.get(f"/conformance/studies/{studies[2]}").text
    assert orthanc.metric("findings_total") == 1
    assert orthanc.get("/conformance/mpps?Status=COMPLETED").json()["Total"] == 3
    assert orthanc.metric("mpps_requests_total", result="success") == 6
    assert orthanc.metric("internal_errors_total") == 0
    assert "ller^Anna" not in orthanc.log
