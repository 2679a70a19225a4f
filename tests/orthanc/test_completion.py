"""These tests check that a stable study completes its worklist item."""

import pytest

from tests.support.hl7 import fdg_order, send
from tests.support.orthanc import wait_until
from tests.support.ris import Hl7Ris
from tools.modality import store
from tools.objects import image

pytestmark = pytest.mark.full

ANNA = {"PatientID": "P1001", "PatientName": "Muller^Anna", "PatientBirthDate": "19600214"}
SECONDARY_CAPTURE = "1.2.840.10008.5.1.4.1.1.7"


def order(orthanc, accession, *modalities):
    for number, modality in enumerate(modalities, 1):
        text = fdg_order(accession, observations=(), study_uid=f"2.25.{accession}")
        text = text.replace(f"S{accession}", f"S{number}").replace("|PT|", f"|{modality}|")
        assert send(orthanc.hl7_port, text).code == "AA"


def scan(orthanc, accession, modality, step=None, sender="OLD", **more):
    keys = {"StudyInstanceUID": f"2.25.{accession}", "AccessionNumber": accession}
    named = {"RequestAttributesSequence": [{"ScheduledProcedureStepID": step}]} if step else {}
    file = image(ANNA | keys | {"Modality": modality, "PatientSex": "F"} | named | more)
    assert store(orthanc.dicom_port, [file], sender) == [0]


def completed(orthanc):
    items = orthanc.get("/conformance/worklist?state=COMPLETED").json()["Items"]
    return {f"{each['AccessionNumber']} {each['StepID']}" for each in items}


def section(senders, **hl7):
    return {
        "Worklist": {"Enable": True, "CompleteOnStableStudy": senders},
        "Hl7": {"Enable": True, **hl7},
    }


def test_only_the_step_that_the_images_show_is_completed(start_orthanc):
    with Hl7Ris().start() as ris:
        orthanc = start_orthanc(section(["old"], Status=ris.settings()), config={"StableAge": 1})
        for accession in "123456":
            order(orthanc, accession, "PT")
        scan(orthanc, "1", "PT", PatientID="P2")
        other_patient = {
            "PatientName": "Brandt^Otto",
            "PatientBirthDate": "19991231",
            "PatientSex": "M",
        }
        scan(orthanc, "2", "PT", **other_patient)
        scan(orthanc, "3", "CT")
        scan(orthanc, "4", "PT", SOPClassUID=SECONDARY_CAPTURE)
        scan(orthanc, "5", "PT", sender="HAS_MPPS")
        scan(orthanc, "6", "NM", StudyInstanceUID="2.25.600")
        for accession in "78":
            order(orthanc, accession, "PT", "PT")
        scan(orthanc, "7", "PT")
        scan(orthanc, "8", "PT", step="S2")
        order(orthanc, "9", "CT", "MR")
        scan(orthanc, "9", "MR")
        wait_until(lambda: ris.of("9"))
        scan(orthanc, "9", "CT")
        wait_until(lambda: len(ris.of("9")) == 2)

        assert completed(orthanc) == {"6 S1", "8 S2", "9 S1", "9 S2"}
        told = sorted((each.accession, each.code) for each in ris.taken)
        assert told == [("6", "CM"), ("8", "IP"), ("9", "CM"), ("9", "IP")]
        assert orthanc.metric("worklist_completions_total") == 4
        # Orthanc 1.13.0 aborts if one becomes stable while it stops, with any OnChange script.
        wait_until(lambda: all(each["IsStable"] for each in orthanc.get("/patients?expand").json()))


def test_frame_laterality_keeps_the_order_of_the_other_side_open(start_orthanc):
    orthanc = start_orthanc(section(True), config={"StableAge": 1})
    for accession, side in ("1", "left"), ("2", "right"):
        step = {
            "Modality": "MR",
            "ScheduledProcedureStepID": "S1",
            "ScheduledProcedureStepStartDate": "20990105",
            "ScheduledProcedureStepDescription": f"Knee {side}",
        }
        keys = {"AccessionNumber": accession, "StudyInstanceUID": f"2.25.{accession}"}
        tags = ANNA | keys | {"ScheduledProcedureStepSequence": [step]}
        orthanc.post("/conformance/worklist", json={"Tags": tags}).raise_for_status()
    right = [{"FrameAnatomySequence": [{"FrameLaterality": "R"}]}]
    for accession in "12":
        scan(orthanc, accession, "MR", SharedFunctionalGroupsSequence=right)
    # The first study became stable before the second.
    wait_until(lambda: "2 S1" in completed(orthanc))
    assert completed(orthanc) == {"2 S1"}
    wait_until(lambda: all(each["IsStable"] for each in orthanc.get("/patients?expand").json()))


def test_a_study_that_was_not_yet_stable_at_a_restart_is_not_forgotten(start_orthanc):
    orthanc = start_orthanc(section(True), config={"StableAge": 5})
    order(orthanc, "1", "PT")
    scan(orthanc, "1", "PT")
    orthanc.restart()
    wait_until(lambda: completed(orthanc) == {"1 S1"})
