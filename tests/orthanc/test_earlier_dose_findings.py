"""This test reads a dose mismatch that release 1.0.0 wrote into metadata 4101."""

import contextlib
import json
import sqlite3

from tests.support.orthanc import wait_until
from tests.support.pet import injection, pet_image
from tests.support.worklist import FDG, item

LABEL = "conformance-dose-mismatch"
FINDING = {
    "Rule": "cp326-dose-mismatch",
    "Severity": "warning",
    "Path": "RadiopharmaceuticalInformationSequence[0].RadionuclideTotalDose",
    "Message": "As 1.0.0 put it.",
    "Fixed": False,
    "Count": 1,
    "Changes": [],
}


def test_it_shows_until_a_corrected_order_withdraws_it(start_orthanc):
    orthanc = start_orthanc(
        {"Worklist": {"Enable": True}, "DoseCheck": {"Enable": False}},
        config={"CheckRevisions": True},
    )
    tags = item(PatientID="P1001", PatientWeight="70")
    file = pet_image(injection("185000000"), StudyInstanceUID=tags["StudyInstanceUID"])
    stored = orthanc.post("/instances", file).json()
    instance, study = stored["ID"], stored["ParentStudy"]
    content = json.dumps({"Version": 1, "Findings": [FINDING]}, separators=(",", ":"))
    orthanc.put(f"/instances/{instance}/metadata/4101", content).raise_for_status()
    orthanc.put(f"/studies/{study}/labels/{LABEL}")

    def mismatches():
        findings = orthanc.get(f"/conformance/instances/{instance}").json()["Findings"]
        return [each for each in findings if each["Rule"] == FINDING["Rule"]]

    assert mismatches() == [FINDING]
    orthanc.stop()
    with contextlib.closing(sqlite3.connect(orthanc.data_directory / "records.sqlite")) as records:
        records.execute("INSERT INTO dose_checks VALUES ('1.2', ?, 0)", [instance])
        records.commit()
    orthanc.configure({"DoseCheck": {"Enable": True}})
    orthanc.start()
    wait_until(
        lambda: mismatches() == [FINDING] and orthanc.get("/conformance/studies").json()["Total"]
    )

    order = {"Tags": tags, "Radiopharmaceutical": FDG | {"TotalDose": "185 MBq"}}
    orthanc.post("/conformance/worklist", json=order).raise_for_status()
    wait_until(lambda: not mismatches())
    wait_until(lambda: LABEL not in orthanc.get(f"/studies/{study}").json().get("Labels", []))
    assert orthanc.metric("findings_total", rule=FINDING["Rule"]) == 0
