import json
from pathlib import Path

import pytest

from tools.objects import image
from tools.runtime.steps import CHECKOUT

RETIRED = "cp159-therapy-description"
POLICY = """{
  "Name": "Zürich // not a comment, }",
  "Conformance": {
    "Overrides": [{"Match": {"StationName": "CT*"}, "Reject": ["cp159"]}]
  }
}
"""


@pytest.fixture
def check(cli, save):
    save("a", image({"TherapyDescription": "STENT"}))
    return lambda *more: cli("check", "a", "--format", "json", "--config", *more)


def section(**settings):
    return json.dumps({"Conformance": settings})


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(POLICY.encode("utf-8-sig"), id="BOM"),
        pytest.param(POLICY.replace("\n", "\r\n").encode("utf-16"), id="UTF-16"),
        pytest.param(POLICY.encode("utf-16-be"), id="UTF-16 without BOM"),
        pytest.param(POLICY.encode("cp1252"), id="code page"),
        pytest.param(POLICY.replace("{\n", '{ // 3.5" ${X}\n/* a\n"b */'), id="comments"),
        pytest.param(POLICY.replace("]}]", "],},], // more\n"), id="trailing commas"),
        pytest.param(POLICY.replace("cp159", "${REFUSED}"), id="variable"),
        pytest.param(POLICY.replace("cp159", "${UNSET:-cp159}"), id="default"),
        pytest.param(POLICY.replace("cp159", '${UNSET:-"cp159"}'), id="quoted default"),
        pytest.param(
            POLICY.replace('"Name"', '"HttpPort": ${UNSET}, "Name"'), id="unset elsewhere"
        ),
        pytest.param(POLICY.replace('"Over', '"Database": "${UNSET}", "Over'), id="unset database"),
    ],
)
def test_a_configuration_as_people_save_it(check, save, monkeypatch, content):
    monkeypatch.setenv("REFUSED", "cp159")
    save("orthanc.json", content)
    result = check("orthanc.json")
    assert (result.status, result.files["a"]["RefusedFor"]) == (1, [RETIRED])


def test_a_folder_of_configuration_files(check, save):
    save("etc/orthanc.json", '{"HttpPort": 8042}')
    save("etc/conformance.json", POLICY)
    save("etc/conformance.json.bak", "{")
    assert check("etc").files["a"]["RefusedFor"] == [RETIRED]

    save("etc/copy.json", POLICY)
    assert "etc/conformance.json and etc/copy.json both have" in check("etc").err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('/* a\nb */ {"A": 1\n"B": 2}', "line 3, column 1"),
        ("", "line 1"),
        (POLICY.replace("Zürich", "表示").encode("cp932"), "save it as UTF-8"),
        ("[]", "must be a JSON object"),
        ("[" * 100_000, "nested too deeply"),
        ('{"conformance": {}}', 'Did you mean "Conformance"'),
        (section(Rejekt=[]), 'Did you mean "Reject"'),
        (section(Reject=["cp2522"]), 'Did you mean "cp252"'),
        (section(Reject=["${UNSET}"]), "environment variable UNSET"),
        (POLICY.replace("CT*", "Zürich").encode("cp1252"), "Save the file as UTF-8"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_a_faulty_configuration_names_its_fault(check, save, content, cause):
    save("orthanc.json", content)
    result = check("orthanc.json")
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


def test_a_missing_configuration_or_section_is_said(check, save):
    assert "nowhere.json: No such file" in check("nowhere.json").err
    save("orthanc.json", "{}")
    assert "has no Conformance section" in check("orthanc.json").err


def test_what_the_policy_repairs_is_not_refused_and_shows_no_values(check):
    before = Path("a").read_bytes()
    result = check(str(CHECKOUT / "orthanc.json"))
    (finding,) = result.files["a"]["Findings"]
    assert (result.status, finding["Fixed"], result.files["a"]["RefusedFor"]) == (0, True, [])
    assert "STENT" not in result.out
    assert Path("a").read_bytes() == before


def test_the_calling_ae_title_chooses_the_override(check, save):
    overrides = [{"Match": {"CallingAet": "OLD_*"}, "Ignore": ["cp159"]}]
    save("orthanc.json", section(Reject=["cp159"], Overrides=overrides))
    assert check("orthanc.json", "--calling-aet", "NEW_CT").files["a"]["RefusedFor"] == [RETIRED]
    old = check("orthanc.json", "--calling-aet", "OLD_CT")
    assert (old.status, old.rules("a")) == (0, [])


def test_fix_follows_the_configuration_unless_coerce_is_given(cli, check, save):
    save("orthanc.json", section(Overrides=[{"Match": {"Modality": "CT"}, "Coerce": ["cp323"]}]))
    dry_run = ["fix", "a", "--dry-run", "--config", "orthanc.json"]
    assert "would be repaired" not in cli(*dry_run).out
    assert "1 would be repaired" in cli(*dry_run, "--coerce", "cp159").out
