"""These tests check that Orthanc's own features work the same with and without the plugin.

Run them on every version of Orthanc.
"""

import io

import pydicom
import pytest
from pydicom import uid

from tests.support.faults import THERAPY, UNKNOWN_STATUS
from tests.support.orthanc import wait_until
from tests.support.senders import (
    SENDERS,
    by_pynetdicom,
    by_rest,
    findings,
    instance_id,
    quarantined,
    stored_dataset,
)
from tests.support.shared import shared
from tools.objects import image

REPAIRED = {"cp159-therapy-description": True}
LATIN_1_USER = {"X-Forwarded-User": "Müller".encode("latin-1")}
REPAIRS = ["cp159", "cp252-invalid-text"]
NAME, HOSPITAL = "Иванов^Иван", "Больница"

# The authorization plugin with EnableAuditLogs, and a route by which a site stores its own.
ROUTES = """
import orthanc, orthanc_conformance
orthanc_conformance.register()

def forward(to):
    def route(output, uri, **request):
        try:
            answer = orthanc.RestApiPost(to or uri, request["body"])
        except orthanc.OrthancException:
            return output.SendHttpStatusCode(400)
        output.AnswerBuffer(answer, "application/json")
    return route

again, own = forward(None), forward("/instances")
orthanc.RegisterRestCallback("/instances", again)
orthanc.RegisterRestCallback("/studies/[^/]+/modify", again)
orthanc.RegisterRestCallback("/site", own)
"""

LUA_FILTER = """
function ReceivedInstanceFilter(dicom, origin, info)
  return dicom.Manufacturer ~= 'Unwanted'
end
"""


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc, tmp_path_factory):
    lua = tmp_path_factory.mktemp("lua") / "filter.lua"
    lua.write_text(LUA_FILTER)
    policy = {
        "Coerce": REPAIRS,
        "AssumeEncoding": "cp1251",
        "Overrides": [{"Match": {"CallingAet": "STRICT"}, "Reject": ["errors"]}],
    }
    config = {"OverwriteInstances": True, "LuaScripts": [str(lua)]}
    return start_module_orthanc(policy, config=config)


def feature(orthanc, name):
    return orthanc.get("/conformance/status").json()["Features"][name]


def cyrillic(attributes=THERAPY, **options):
    """Return an image with Cyrillic text and a new Patient ID.

    The ID is new because Orthanc does not rename a patient who has other studies.
    """
    text = {"PatientName": NAME.encode("cp1251"), "InstitutionName": HOSPITAL.encode("cp1251")}
    return image(text | {"PatientID": uid.generate_uid()[-12:]} | attributes, **options)


def copy_of(orthanc, file, operation, body):
    """Store the file, run a job on its study, and return the id and the bytes of the job's copy."""
    study = orthanc.post("/instances", file).json()["ParentStudy"]
    answer = orthanc.post(f"/studies/{study}/{operation}", json=body)
    assert answer.ok, answer.text
    (instance,) = orthanc.get(f"/studies/{answer.json()['ID']}/instances").json()
    return instance["ID"], orthanc.get(f"/instances/{instance['ID']}/file").content


def test_a_header_that_is_not_utf8_does_no_harm(orthanc):
    file = image(THERAPY)
    assert orthanc.get("/system", headers=LATIN_1_USER).ok
    assert orthanc.post("/instances", file, headers=LATIN_1_USER).ok
    assert (findings(orthanc, file), feature(orthanc, "HttpFilter")["Active"]) == (REPAIRED, False)


def test_the_status_tells_of_an_orthanc_that_does_not_name_its_threads(start_orthanc):
    script = """
import orthanc_conformance, orthanc_conformance.host.origins
orthanc_conformance.host.origins._HTTP_THREAD = b"another name"
orthanc_conformance.register()
"""
    orthanc = start_orthanc(script=script)
    wait_until(lambda: "does not name" in feature(orthanc, "HttpFilter")["Reason"])


def test_a_site_can_refuse_uploads_without_the_filter(start_orthanc):
    first, second = image(UNKNOWN_STATUS), image(UNKNOWN_STATUS)
    quarantine = {"HttpFilter": False, "MaximumSizeMb": 1.5 * len(first) / 2**20}
    orthanc = start_orthanc({"Reject": ["cp159"], "Quarantine": quarantine})
    assert orthanc.post("/instances", first, headers=LATIN_1_USER).status_code == 400
    assert len(quarantined(orthanc, first)) == 1
    assert by_rest(orthanc, second)  # It might be in a ZIP, and there is no room for a copy.
    assert findings(orthanc, second)


@pytest.mark.parametrize("send", SENDERS)
def test_without_the_filter_each_way_in_is_repaired(orthanc, send):
    file = image(THERAPY)
    assert send(orthanc, file)
    assert findings(orthanc, file) == REPAIRED


def test_without_the_filter_orthancs_own_work_is_not(orthanc):
    tags = {"PatientID": "X", "0018,0039": "STENT"}
    created = orthanc.post("/tools/create-dicom", json={"Tags": tags}).json()["ID"]
    modified, _ = copy_of(orthanc, image(), "modify", {"Replace": {"0018,0039": "STENT"}})
    for id in created, modified:
        assert orthanc.get(f"/instances/{id}/tags?short").json()["0018,0039"] == "STENT"


@pytest.mark.full
@pytest.mark.parametrize("reject", [[], ["cp159"]], ids=["no filter", "filter"])
def test_an_upload_that_a_plugin_posts_again_passes_the_gate(start_orthanc, reject):
    policy = {"Coerce": REPAIRS, "AssumeEncoding": "cp1251", "Reject": reject}
    orthanc = start_orthanc(policy, script=ROUTES)
    upload, own, faulty = image(THERAPY), image(THERAPY), image(UNKNOWN_STATUS)
    assert by_rest(orthanc, upload)
    assert orthanc.post("/site", own).ok
    assert findings(orthanc, upload) == REPAIRED
    assert findings(orthanc, own) == {"cp159-therapy-description": False}
    assert (by_rest(orthanc, faulty), len(quarantined(orthanc, faulty))) == (
        not reject,
        len(reject),
    )
    assert ("not UTF-8" in feature(orthanc, "HttpFilter")["Reason"]) == bool(reject)
    _, data = copy_of(orthanc, cyrillic(), "modify", {"Replace": {"PatientName": "Other"}})
    assert NAME.encode("cp1251") not in data


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
@pytest.mark.parametrize(
    ("operation", "body", "left"),
    [
        ("modify", {"Replace": {"StudyID": "7"}}, {NAME, HOSPITAL, "STENT"}),
        ("modify", {"Replace": {"PatientName": "Other"}}, {HOSPITAL, "STENT"}),
        ("modify", {"Remove": ["InstitutionName", "InterventionSequence"]}, {NAME}),
        ("anonymize", {"DicomVersion": "2008", "Remove": ["InterventionSequence"]}, set()),
    ],
    ids=["something else", "replaced", "removed", "anonymized"],
)
def test_what_a_job_changes_leaves_no_earlier_value(orthanc, operation, body, left, syntax):
    file = cyrillic(transfer_syntax=syntax)
    _, data = copy_of(orthanc, file, operation, body)
    assert {text for text in (NAME, HOSPITAL, "STENT") if text.encode("cp1251") in data} == left
    (entry,) = pydicom.dcmread(io.BytesIO(data)).OriginalAttributesSequence
    assert entry.ModifyingSystem.startswith("orthanc-conformance")
    assert stored_dataset(orthanc, file).PatientName == NAME


def test_another_systems_earlier_values_are_left_alone(orthanc):
    theirs = {"ModifyingSystem": "RIS", "ModifiedAttributesSequence": [{"PatientName": "Maiden"}]}
    file = cyrillic({"OriginalAttributesSequence": [theirs]})
    _, data = copy_of(orthanc, file, "modify", {"Replace": {"PatientName": "Other"}})
    assert (b"Maiden" in data, NAME.encode("cp1251") in data) == (True, False)


@pytest.mark.full
@pytest.mark.parametrize("patient", ["OWN-1", "OWN-2"], ids=["same id", "new id"])
def test_a_modification_in_place_keeps_the_findings_but_not_the_old_name(orthanc, patient):
    file = cyrillic({"TherapyDescription": "STENT", "PatientID": "OWN-1"} | UNKNOWN_STATUS)
    assert by_rest(orthanc, file)
    before = findings(orthanc, file)
    assert set(before.values()) == {True, False}
    body = {
        "Replace": {"PatientName": "Other", "PatientID": patient},
        "Keep": ["StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"],
        "Force": True,
        "KeepSource": patient == "OWN-1",
    }
    id, _ = copy_of(orthanc, file, "modify", body)
    after = orthanc.get(f"/conformance/instances/{id}").json()["Findings"]
    assert {finding["Rule"]: finding["Fixed"] for finding in after} == before
    changed = {change["Path"] for finding in after for change in finding["Changes"]}
    assert ("InstitutionName" in changed, "PatientName" in changed) == (True, False)
    orthanc.delete(f"/instances/{id}")


@pytest.mark.parametrize("send", [by_pynetdicom, by_rest])
@pytest.mark.parametrize("missing", [{"StudyInstanceUID": None}, {"SeriesInstanceUID": ""}])
def test_what_orthanc_fails_is_an_error_of_its_device(orthanc, send, missing):
    station = uid.generate_uid()[-12:]
    before = orthanc.metric("findings_total", rule="identity-uid-missing", severity="error")
    assert not send(orthanc, image(missing | {"StationName": station}))
    assert orthanc.metric("findings_total", rule="identity-uid-missing") == before + 1
    wait_until(lambda: station in orthanc.get("/conformance/devices").text)


@pytest.mark.full
def test_an_upload_that_orthanc_cannot_parse_is_counted(orthanc):
    assert not by_rest(orthanc, image()[:-10])
    wait_until(lambda: orthanc.metric("findings_total", rule="input-unreadable") == 1)


def test_the_shared_case(orthanc):
    before = orthanc.metric("findings_total", rule="identity-uid-missing")
    assert not by_rest(orthanc, shared("cases/objects/no-study-uid.dcm").read_bytes())
    assert orthanc.metric("findings_total", rule="identity-uid-missing") == before + 1


def test_what_a_lua_filter_drops_is_neither_stored_nor_repaired_in_our_counts(orthanc):
    def counts():
        return [orthanc.metric(f"{name}_total") for name in ("objects", "repairs", "findings")]

    before, unstored = counts(), orthanc.metric("unstored_objects_total")

    def counted():  # An object is given up when its thread takes the next.
        for send in by_pynetdicom, by_rest:
            assert send(orthanc, file := image(THERAPY | {"Manufacturer": "Unwanted"}))
            assert instance_id(orthanc, file) is None
        return orthanc.metric("unstored_objects_total") > unstored

    wait_until(counted)
    assert (counts(), orthanc.metric("internal_errors_total")) == (before, 0)


@pytest.mark.full
def test_release_after_transcoding_at_ingest_and_under_read_only(start_orthanc):
    orthanc = start_orthanc(config={"IngestTranscoding": uid.JPEGLSLossless})
    stored, new = image(UNKNOWN_STATUS), image(UNKNOWN_STATUS)
    assert by_rest(orthanc, stored)
    orthanc.configure({"Reject": ["errors"]}, config={"ReadOnly": False})
    orthanc.restart()
    assert not by_rest(orthanc, stored)
    assert not by_rest(orthanc, new)
    paths = [f"/conformance/quarantine/{quarantined(orthanc, f)[0]['ID']}" for f in (stored, new)]
    assert orthanc.post(f"{paths[0]}/release").json()["Status"] == "AlreadyStored"

    orthanc.configure(config={"ReadOnly": True})
    orthanc.restart()
    assert "ReadOnly" in feature(orthanc, "QuarantineRelease")["Reason"]
    assert orthanc.post(f"{paths[1]}/release").status_code == 503
    assert [orthanc.get(path).status_code for path in paths] == [404, 200]
