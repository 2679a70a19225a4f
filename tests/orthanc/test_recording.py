"""These tests check how findings and labels are kept in Orthanc."""

import json

import pytest
from pydicom.uid import generate_uid

from orthanc_conformance.findings.labels import ERROR_LABEL, STANDARD_ERROR_LABEL
from tests.support.faults import THERAPY, UNITY, UNKNOWN_STATUS
from tests.support.orthanc import wait_until
from tools.modality import store
from tools.objects import image

NO_DATE = {"ContentDate": b"20261301"}
FAULTS = UNITY | UNKNOWN_STATUS | NO_DATE


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    named = {"Match": {"StationName": "NAMED"}, "Reject": ["value"]}
    config = {"CheckRevisions": True, "UserMetadata": {"Theirs": 4102}}
    return start_module_orthanc({"Overrides": [named]}, config=config)


def series(**tags):
    return {"StudyInstanceUID": generate_uid(), "SeriesInstanceUID": generate_uid(), **tags}


def upload(orthanc, tags):
    return orthanc.post("/instances", image(tags)).json()["ID"]


def findings(orthanc, id, route=""):
    return orthanc.get(f"/conformance/instances/{id}{route}").json()["Findings"]


def size(orthanc, id):
    return len(orthanc.get(f"/instances/{id}/metadata/4100").content)


def labels(orthanc, id):
    return orthanc.get(f"/instances/{id}/study").json()["Labels"]


def test_slices_share_their_findings_and_outlast_the_first(orthanc):
    tags = series(**FAULTS)
    first, *others = (upload(orthanc, tags) for _ in range(4))
    expected = findings(orthanc, first)
    assert len(expected) >= 3
    assert size(orthanc, first) > 500
    orthanc.delete(f"/instances/{first}")
    assert [findings(orthanc, id) for id in others] == [expected] * 3
    assert max(size(orthanc, id) for id in others) < 50


def test_unchecked_objects_of_several_patients_each_keep_their_finding(start_orthanc):
    script = """
import orthanc_conformance, orthanc_conformance.dicom.scan
orthanc_conformance.dicom.scan.MAX_ELEMENTS = 5
orthanc_conformance.register()
"""
    orthanc = start_orthanc(script=script)
    ids = [upload(orthanc, series(PatientID=patient)) for patient in "ABC"]
    assert [findings(orthanc, id)[0]["Rule"] for id in ids] == ["input-limit"] * 3


def test_every_slice_reads_as_it_was_found_however_they_differ(orthanc):
    tags = series()
    kinds = [THERAPY, UNITY, UNKNOWN_STATUS, NO_DATE, {"AcquisitionDate": b"20261302"}]
    for number in [*range(32), *range(31, 0, -3)]:
        faults = {
            k: v for bit, kind in enumerate(kinds) if number >> bit & 1 for k, v in kind.items()
        }
        for _ in range(2):
            id = upload(orthanc, tags | faults)
            assert findings(orthanc, id) == findings(orthanc, id, "/check")
    assert (
        "Theirs"
        not in orthanc.get(
            f"/series/{orthanc.get(f'/instances/{id}').json()['ParentSeries']}/metadata"
        ).json()
    )
    assert orthanc.metric("internal_errors_total") == 0


def test_each_slice_is_counted(orthanc):
    tags = series(**FAULTS)
    assert store(orthanc.dicom_port, [image(tags) for _ in range(5)], "COUNTED") == [0] * 5
    assert orthanc.metric("findings_total", rule="cp323-unity-meaning", sender="COUNTED") == 5
    study = orthanc.post("/tools/lookup", tags["StudyInstanceUID"]).json()[0]["ID"]
    rules = orthanc.get(f"/conformance/studies/{study}").json()["Findings"]
    assert {len(rule["Instances"]) for rule in rules} == {5}


def test_one_series_uid_under_two_patients(orthanc):
    tags = series(**FAULTS)
    ids = [upload(orthanc, tags | {"PatientID": id}) for id in ("ONE", "ONE", "TWO", "ONE")]
    for id in ids:
        assert {"cp323-unity-meaning"} < {each["Rule"] for each in findings(orthanc, id)}
        assert not orthanc.full or ERROR_LABEL in labels(orthanc, id)


def test_a_series_that_is_deleted_while_it_arrives(orthanc):
    tags = series(**FAULTS)
    ids = [upload(orthanc, tags) for _ in range(3)]
    expected = findings(orthanc, ids[0])
    orthanc.delete(f"/studies/{orthanc.get(f'/instances/{ids[0]}/study').json()['ID']}")
    last = upload(orthanc, tags)
    wait_until(lambda: findings(orthanc, last) == expected)
    wait_until(lambda: not orthanc.full or ERROR_LABEL in labels(orthanc, last))


def test_format_1_is_read(orthanc):
    finding = {"Rule": "cp252-x", "Severity": "error", "Path": "", "Message": "Old."}
    finding |= {"Fixed": False, "Count": 1, "Changes": []}
    id = upload(orthanc, {})
    content = json.dumps({"Version": 1, "Findings": [finding]}, separators=(",", ":"))
    for slot in 4100, 4101:
        orthanc.put(f"/instances/{id}/metadata/{slot}", content).raise_for_status()
    orthanc.put(f"/instances/{id}/metadata/Theirs", "The site's own").raise_for_status()
    assert findings(orthanc, id) == [finding] * 2


@pytest.mark.full
def test_a_newer_rule_gives_the_old_label_only_where_the_policy_names_it(orthanc):
    id = upload(orthanc, NO_DATE)
    assert labels(orthanc, id) == [STANDARD_ERROR_LABEL]
    change = {"Replace": {"StationName": "NAMED"}}  # Orthanc's own copies are never refused.
    study = orthanc.get(f"/instances/{id}/study").json()["ID"]
    copy = orthanc.post(f"/studies/{study}/modify", json=change).json()["ID"]
    assert orthanc.get(f"/studies/{copy}/labels").json() == [ERROR_LABEL]


def test_findings_need_no_records_and_outlast_a_kill(start_orthanc):
    orthanc = start_orthanc({"Database": "postgresql://nobody@127.0.0.1:1/none"})
    tags = series(**FAULTS)
    ids = [upload(orthanc, tags) for _ in range(3)]
    orthanc.kill()
    orthanc.start()
    for id in ids:
        answer = orthanc.get(f"/conformance/instances/{id}").json()
        assert answer["Findings"] == findings(orthanc, id, "/check")
        assert "identity checks' findings cannot be read" in answer["Warnings"][0]
