"""This module stores images of two people in a real Orthanc, and reads the identity findings."""

import itertools

from pydicom.uid import generate_uid

from tests.support.orthanc import wait_until
from tools.objects import image

ILSE = {"PatientName": "Tarn^Ilse", "PatientBirthDate": "19700203", "PatientSex": "F"}
BRAM = {"PatientName": "Okoro^Bram", "PatientBirthDate": "19910708", "PatientSex": "M"}
LABEL = "conformance-identity"

_numbers = itertools.count(1000)


def exam(person=ILSE, **tags):
    """Return the attributes of a new series of a new study, under a new Patient ID."""
    number = next(_numbers)
    return {
        "PatientID": f"P{number}",
        "AccessionNumber": f"A{number}",
        "StudyInstanceUID": generate_uid(),
        "SeriesInstanceUID": generate_uid(),
        **person,
        **tags,
    }


def upload(orthanc, tags):
    """Upload an image with these attributes, and return Orthanc's id of its study."""
    answer = orthanc.post("/instances", image(tags))
    answer.raise_for_status()
    return answer.json()["ParentStudy"]


def settle(orthanc):
    """Wait until the identity check has handled every series that has arrived so far.

    This stores two people under one Patient ID, waits for that finding, and deletes them.
    """
    first = exam()
    upload(orthanc, first)
    study = upload(orthanc, exam(BRAM, PatientID=first["PatientID"]))
    wait_until(lambda: rules(orthanc, study))
    orthanc.delete(f"/patients/{orthanc.get(f'/studies/{study}').json()['ParentPatient']}")


def rules(orthanc, study):
    """Return the ids of the identity rules that the study breaks."""
    findings = orthanc.get(f"/conformance/studies/{study}").json()["Findings"]
    return sorted(each["Rule"] for each in findings if each["Rule"].startswith("identity-"))


def expect(orthanc, study, *wanted):
    """Wait until the study has exactly these findings, and has the label only if it has any."""

    def holds():
        labelled = not orthanc.full or bool(wanted) == (
            LABEL in orthanc.get(f"/studies/{study}").json()["Labels"]
        )
        return rules(orthanc, study) == [f"identity-{name}" for name in wanted] and labelled

    wait_until(holds, message=f"the findings {wanted}")
