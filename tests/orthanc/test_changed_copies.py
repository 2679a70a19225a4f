"""These tests check that a copy with a new name does not have the real name as an earlier value.

The copies of Orthanc's REST jobs are in test_transparency.py.
"""

import json

import pytest

from tests.orthanc.test_transparency import HOSPITAL, NAME, REPAIRS, cyrillic
from tests.support.orthanc import wait_until
from tests.support.senders import SENDERS, quarantined, stored_bytes
from tools.objects import image

pytestmark = pytest.mark.full

# The Station Name of an object chooses the way in which a script copies it.
LUA = """
function OnStoredInstance(id, tags, metadata, origin)
  if tags.PatientName == 'Other' then return end
  local changes = {PatientName = 'Other', PatientID = 'COPY-' .. tags.PatientID}
  if tags.StationName == 'REPOST-FORCED' then changes.SOPInstanceUID = '2.25.77' end
  if tags.StationName == 'JOB' then
    ModifyInstance(id, {PatientName = 'Other', ImageComments = 'COPY'}, {}, false)
  elseif tags.StationName == 'REPOST' or tags.StationName == 'REPOST-FORCED' then
    local request = DumpJson({Replace = changes, Force = true}, true)
    RestApiPost('/instances', RestApiPost('/instances/' .. id .. '/modify', request))
  end
end
"""
PYTHON = """
import orthanc, orthanc_conformance
orthanc_conformance.register()

def copy(output, uri, **request):
    changed = orthanc.RestApiPost(f"/instances/{request['groups'][0]}/modify", request["body"])
    output.AnswerBuffer(orthanc.RestApiPost("/instances", changed), "application/json")

orthanc.RegisterRestCallback("/copy/(.*)", copy)
"""


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc, tmp_path_factory):
    lua = tmp_path_factory.mktemp("lua") / "copy.lua"
    lua.write_text(LUA)
    # `Reject` registers the HTTP filter, with which every upload counts as one.
    policy = {"Coerce": REPAIRS, "AssumeEncoding": "cp1251", "Reject": ["cp333"]}
    return start_module_orthanc(policy, script=PYTHON, config={"LuaScripts": [str(lua)]})


def store(orthanc, station="CT"):
    """Store an object whose name gets repaired. Returns its id, and the Patient ID for its copy."""
    id = orthanc.post("/instances", cyrillic({"StationName": station})).json()["ID"]
    assert NAME.encode("cp1251") in orthanc.get(f"/instances/{id}/file").content
    return id, "COPY-" + orthanc.get(f"/instances/{id}/patient").json()["MainDicomTags"][
        "PatientID"
    ]


def assert_only_the_name_is_gone(orthanc, value, keyword="PatientID"):
    query = {"Level": "Instance", "Query": {keyword: value}}
    (copy,) = wait_until(lambda: orthanc.post("/tools/find", json=query).json())
    data = orthanc.get(f"/instances/{copy}/file").content
    assert [name in data for name in (NAME.encode("cp1251"), NAME.encode())] == [False, False]
    assert HOSPITAL.encode("cp1251") in data


def test_a_copy_by_the_job_of_lua(orthanc):
    store(orthanc, "JOB")
    assert_only_the_name_is_gone(orthanc, "COPY", "ImageComments")
    wait_until(lambda: orthanc.metric("objects_total", origin="orthanc") == 1, 10)


@pytest.mark.parametrize("way", ["REPOST", "REPOST-FORCED"])
def test_a_copy_that_lua_posts(orthanc, way):
    assert_only_the_name_is_gone(orthanc, store(orthanc, way)[1])


@pytest.mark.parametrize("uid", [{}, {"SOPInstanceUID": "2.25.78"}], ids=["new", "forced"])
def test_a_copy_by_a_python_script(orthanc, uid):
    id, patient = store(orthanc)
    request = {"Replace": {"PatientName": "Other", "PatientID": patient} | uid, "Force": True}
    orthanc.post(f"/copy/{id}", json.dumps(request)).raise_for_status()
    assert_only_the_name_is_gone(orthanc, patient)


@pytest.mark.parametrize("send", SENDERS)
def test_a_modified_instance_that_a_client_sends_back(orthanc, send):
    id, patient = store(orthanc)
    request = {"Replace": {"PatientName": "Other", "PatientID": patient}, "Force": True}
    changed = orthanc.post(f"/instances/{id}/modify", json=request).content
    for file in changed, changed:
        assert send(orthanc, file)
    assert_only_the_name_is_gone(orthanc, patient)
    assert quarantined(orthanc, changed) == []


def test_an_upload_from_elsewhere_keeps_its_earlier_values(orthanc):
    earlier = {"PatientName": "Maiden"}
    entry = {"ModifyingSystem": "orthanc-conformance", "ModifiedAttributesSequence": [earlier]}
    file = image({"OriginalAttributesSequence": [entry]})
    orthanc.post("/instances", file).raise_for_status()
    assert stored_bytes(orthanc, file) == file
