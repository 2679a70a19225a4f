"""These tests check that the plugin changes nothing if the Conformance section is empty."""

import pytest

from orthanc_conformance.findings.labels import ERROR_LABEL
from tests.support.faults import THERAPY, UNKNOWN_STATUS
from tests.support.files import pydicom_files, sample_files
from tests.support.senders import SENDERS, findings, instance_id, stored_bytes, storescu
from tests.support.verdicts import CATALOGUE, NEWER_GROUPS
from tools.objects import image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Several of pydicom's files share their UIDs.
OVERWRITING = {"OverwriteInstances": True, "UnknownSopClassAccepted": True}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    return start_module_orthanc(config=OVERWRITING)


@pytest.fixture(scope="module")
def stock(start_module_orthanc):
    return start_module_orthanc(config=OVERWRITING, stock=True)


@pytest.fixture(params=["pydicom", "samples"])
def real_files(request):
    if request.param == "pydicom":
        return pydicom_files()
    return sample_files(request.getfixturevalue("samples"))


def test_every_upload_that_stock_orthanc_accepts_is_stored_byte_for_byte(
    orthanc, stock, real_files
):
    accepted = 0
    for path in real_files:
        data = path.read_bytes()
        answer = orthanc.post("/instances", data)
        assert answer.status_code == stock.post("/instances", data).status_code, path.name
        if answer.ok:
            accepted += 1
            assert orthanc.get(f"/instances/{answer.json()['ID']}/file").content == data, path.name
    assert accepted > len(real_files) * 0.8
    assert orthanc.metric("internal_errors_total") == 0


def test_c_store_leaves_the_same_bytes_as_in_stock_orthanc(orthanc, stock, real_files):
    def archive_after_sending(server):
        for patient in server.get("/patients").json():
            server.delete(f"/patients/{patient}")
        storescu(server, [path.read_bytes() for path in real_files], "--propose-j2k-lossy")
        return {
            id: server.get(f"/instances/{id}/file").content
            for id in server.get("/instances").json()
        }

    ours = archive_after_sending(orthanc)
    assert len(ours) > 25
    assert ours == archive_after_sending(stock)


@pytest.mark.parametrize("send", SENDERS)
def test_a_faulty_object_is_stored_with_its_findings(orthanc, send):
    file = image(THERAPY)
    assert send(orthanc, file)
    assert findings(orthanc, file) == {"cp159-therapy-description": False}
    assert b"STENT" in stored_bytes(orthanc, file)
    assert b"CORRECT" not in stored_bytes(orthanc, file)


@pytest.mark.parametrize("rule", [r for r in CATALOGUE if r.bad], ids=lambda rule: rule.id)
def test_each_rule_finds_its_bad_example_and_spares_its_good_one(orthanc, rule):
    bad, good = image(rule.bad), image(rule.good)
    assert orthanc.post("/instances", bad).ok
    assert orthanc.post("/instances", good).ok
    # An example is only as complete as its own group needs.
    others = tuple(f"{group}-" for group in NEWER_GROUPS if group != rule.group)
    found = [
        {id: fixed for id, fixed in findings(orthanc, file).items() if not id.startswith(others)}
        for file in (bad, good)
    ]
    assert found == [{rule.id: False}, {}]


def test_a_clean_instance_costs_no_write(orthanc):
    id = orthanc.post("/instances", image()).json()["ID"]
    assert "4100" not in orthanc.get(f"/instances/{id}/metadata").json()
    assert orthanc.get(f"/conformance/instances/{id}").json() == {"Findings": []}


def test_a_study_groups_its_findings_by_rule_with_errors_first(orthanc):
    study = {"StudyInstanceUID": "1.2.3.4"}
    files = [image(study | fault) for fault in (THERAPY, THERAPY, UNKNOWN_STATUS, {})]
    (id,) = {orthanc.post("/instances", file).json()["ParentStudy"] for file in files}
    error, warning = orthanc.get(f"/conformance/studies/{id}").json()["Findings"]
    assert (error["Rule"], error["Severity"]) == ("cp159-intervention-item", "error")
    assert error["Path"] == "InterventionSequence[0].InterventionStatus"
    assert error["Instances"] == [instance_id(orthanc, files[2])]
    assert (warning["Count"], len(warning["Instances"]), warning["Fixed"]) == (2, 2, False)


@pytest.mark.full
def test_only_a_study_with_an_error_is_labelled(orthanc):
    for fault, labels in ((THERAPY, []), (UNKNOWN_STATUS, [ERROR_LABEL])):
        study = orthanc.post("/instances", image(fault)).json()["ParentStudy"]
        assert orthanc.get(f"/studies/{study}/labels").json() == labels


def test_findings_follow_an_overwritten_instance(orthanc):
    same = {"StudyInstanceUID": "1.2.5", "SeriesInstanceUID": "1.2.6", "SOPInstanceUID": "1.2.7"}
    orthanc.post("/instances", image(same | THERAPY))
    assert "cp159-therapy-description" in findings(orthanc, image(same))
    orthanc.post("/instances", image(same))
    assert "cp159-therapy-description" not in findings(orthanc, image(same))


@pytest.mark.parametrize("id", ["1.2.3", "0" * 8 + "-00000000" * 4, "..%2Fsystem"])
def test_an_unknown_id_is_404(orthanc, id):
    assert orthanc.get(f"/conformance/instances/{id}").status_code == 404
    assert orthanc.get(f"/conformance/studies/{id}").status_code == 404
