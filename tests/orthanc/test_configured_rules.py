"""These tests run the setting `Rules` in a real Orthanc, starting with the guide's recipes."""

import json

import pytest
from pydicom import uid

from tests.support.configured import earlier
from tests.support.docs import code_blocks
from tests.support.senders import (
    SENDERS,
    by_dcmtk,
    by_rest,
    findings,
    quarantined,
    stored_bytes,
    stored_dataset,
)
from tests.support.shared import shared
from tests.support.verdicts import NEWER_GROUPS
from tools import modality
from tools.objects import image

FIRST, *OTHERS = code_blocks("guides/writing-rules.md", "jsonc")
GUIDE = json.loads(f"{{{FIRST}}}")["Conformance"]
RECIPES = [*GUIDE["Rules"], *map(json.loads, OTHERS)]
MORE = [
    {
        "Id": "site-wanted",
        "When": {"StationName": "F36"},
        "Unless": {"InstitutionName": "General"},
        "Set": {"InstitutionName": "General"},
        "Remove": ["VOILUTSequence"],
    },
    {"Id": "site-accent", "When": {"StationName": "ACCENT"}, "Set": {"InstitutionName": "Hôpital"}},
    {"Id": "ward-unnamed", "Severity": "error", "When": {"PatientName": ""}},
]
SOUND = {"StationName": "ROOM1", "AccessionNumber": "A1"}
LUT = {"Modality": "DX", "VOILUTSequence": [{"LUTDescriptor": [2, 0, 16], "LUTData": [0, 65535]}]}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    section = {
        "Rules": RECIPES + MORE,
        "Reject": ["errors"],
        "Ignore": list(NEWER_GROUPS),
    }
    return start_module_orthanc(GUIDE | section)


@pytest.mark.parametrize(
    ("rule", "sent", "key", "stored"),
    [
        ("site-institution", {"StationName": "CT2"}, "InstitutionName", "General Hospital"),
        ("site-no-lut", LUT | {"WindowCenter": 40}, "VOILUTSequence", None),
        (
            "site-accession",
            {"AccessionNumber": "", "RequestAttributesSequence": [{"AccessionNumber": "A7"}]},
            "AccessionNumber",
            "A7",
        ),
        ("site-outside-ids", {"InstitutionName": "Riverside"}, "PatientID", "RIV-PHANTOM-1"),
        ("site-body-parts", {"BodyPartExamined": "THORAX"}, "BodyPartExamined", "CHEST"),
    ],
    ids=[recipe["Id"] for recipe in RECIPES],
)
@pytest.mark.parametrize("send", SENDERS)
def test_each_recipe_does_what_the_guide_says(orthanc, send, rule, sent, key, stored):
    file = image(SOUND | sent)
    assert send(orthanc, file)
    assert findings(orthanc, file) == {rule: True}
    result = stored_dataset(orthanc, file)
    assert result.get(key) == stored
    assert bool(earlier(result)[key].value) is bool(sent.get(key, key == "PatientID"))
    assert orthanc.metric("repairs_total", rule=rule) >= 1


def test_an_object_that_needs_none_is_stored_as_it_came(orthanc):
    file = image(SOUND | LUT)
    assert by_rest(orthanc, file)
    assert (stored_bytes(orthanc, file), findings(orthanc, file)) == (file, {})


def test_what_comes_back_repaired_is_not_repaired_again(orthanc):
    file = image(SOUND | {"InstitutionName": "Riverside", "PatientID": "77"})
    path = orthanc.post("/instances", file).json()["Path"]
    assert orthanc.get(f"{path}/patient").json()["MainDicomTags"]["PatientID"] == "RIV-77"
    repaired = stored_bytes(orthanc, file)
    orthanc.delete(path).raise_for_status()
    assert orthanc.post("/instances", repaired).json()["Path"] == path
    assert stored_bytes(orthanc, file) == repaired


@pytest.mark.parametrize("sent", [{"InstitutionName": "Riverside"}, LUT | {"StationName": "F36"}])
def test_sending_it_again_is_no_reused_uid(orthanc, sent):
    file = image(SOUND | sent | {"AccessionNumber": ""})  # Other patients here have A1.
    assert by_dcmtk(orthanc, file)
    first = findings(orthanc, file)
    assert by_dcmtk(orthanc, file)
    assert (findings(orthanc, file), quarantined(orthanc, file)) == (first, [])


def test_every_slice_of_a_series_is_repaired_around_its_own_values(orthanc):
    same = {f"{level}UID": uid.generate_uid() for level in ("StudyInstance", "SeriesInstance")}
    same |= SOUND | LUT | {"StationName": "F36", "FrameOfReferenceUID": "2.25.7"}
    files = [image(same | {"InstanceNumber": number}) for number in range(12)]
    assert modality.store(orthanc.dicom_port, files) == [0] * 12
    for number, file in enumerate(files):
        result = stored_dataset(orthanc, file)
        assert (result.InstanceNumber, result.InstitutionName) == (number, "General")
        assert ("VOILUTSequence" in result, "VOILUTSequence" in earlier(result)) == (False, True)


def test_the_shared_case(orthanc):
    file = shared("cases/objects/wants-tags-changed.dcm").read_bytes()
    assert by_dcmtk(orthanc, file)
    result = stored_dataset(orthanc, file)
    assert (result.InstitutionName, "VOILUTSequence" in result) == ("General", False)
    assert earlier(result).InstitutionName == "Default Hospital"
    assert earlier(result).VOILUTSequence[0].LUTData == [0, 65535]


@pytest.mark.parametrize(("label", "fixed"), [("ISO_IR 100", True), ("ISO_IR 144", False)])
def test_an_accent_in_the_configuration_is_set_where_it_fits(orthanc, label, fixed):
    file = image(SOUND | {"StationName": "ACCENT", "SpecificCharacterSet": label})
    study = orthanc.post("/instances", file).json()["ParentStudy"]
    tags = orthanc.get(f"/studies/{study}").json()["MainDicomTags"]
    assert findings(orthanc, file) == {"site-accent": fixed}
    assert tags.get("InstitutionName") == ("Hôpital" if fixed else None)


def test_a_rule_without_a_repair_can_refuse(orthanc):
    file = image(SOUND | {"PatientName": ""})
    assert not by_dcmtk(orthanc, file)
    (entry,) = quarantined(orthanc, file)
    assert [finding["Rule"] for finding in entry["Findings"]] == ["ward-unnamed"]


def test_the_status_shows_the_rules(orthanc):
    shown = orthanc.get("/conformance/status").json()["Policy"]["Rules"]
    assert shown == [{"Severity": "warning"} | rule for rule in RECIPES + MORE]


def test_a_wrong_keyword_stops_orthanc(start_orthanc):
    rule = {"Id": "site-typo", "Set": {"InstitutonName": "General"}}
    log = start_orthanc({"Rules": [rule]}, started=False).failed_start()
    assert "Conformance.Rules[0].Set.InstitutonName: unknown keyword" in log
    assert 'Did you mean "InstitutionName"?' in log
