"""These tests check the start, the reset, and the report of which features are active."""

import pytest

from orthanc_conformance.cli.configuration import read_settings
from orthanc_conformance.cli.terminal import UsageError
from tests.support.faults import THERAPY, UNKNOWN_STATUS
from tests.support.senders import by_rest, findings, quarantined
from tests.support.verdicts import NEWER_GROUPS
from tools import modality
from tools.objects import image


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"Rejct": []}, 'unknown key "Rejct". Did you mean "Reject"?'),
        ({"Coerce": ["cp195"]}, 'unknown rule "cp195". Did you mean "cp159"?'),
        ({"Commitment": {"Duplicates": "allow"}}, 'unknown value "allow". Did you mean "Allow"?'),
    ],
)
def test_a_mistake_in_the_configuration_stops_orthanc(start_orthanc, section, message):
    assert message in start_orthanc(section, started=False).failed_start()


def test_switched_off_it_registers_nothing(start_orthanc):
    orthanc = start_orthanc({"Enable": False, "Reject": ["all"]})
    assert by_rest(orthanc, image(UNKNOWN_STATUS))
    assert orthanc.get("/conformance/status").status_code == 404


@pytest.mark.parametrize("allow_threads", [True, False])
def test_each_inactive_feature_is_named_in_the_log_the_status_and_a_gauge(
    start_orthanc, allow_threads
):
    orthanc = start_orthanc(
        {"Reject": ["errors"]}, config={"Python": {"AllowThreads": allow_threads}}
    )
    expected = set() if orthanc.full else {"Commitment", "Labels", "StowRefusal"}
    if not (orthanc.full and allow_threads):
        expected |= {"QuarantineRelease", "Audit"}
    status = orthanc.get("/conformance/status").json()
    enabled = {name: f for name, f in status["Features"].items() if f["Enabled"]}
    assert {name for name, feature in enabled.items() if not feature["Active"]} == expected
    for name, feature in enabled.items():
        assert orthanc.metric("feature_active", feature=name) == feature["Active"]
        warning = f"Feature {name} is inactive: {feature.get('Reason')}"
        assert (warning in orthanc.log) == (name in expected)
    assert status["Policy"]["Reject"] == ["errors"]
    assert status["Versions"]["Orthanc"] == orthanc.get("/system").json()["Version"]

    file = image(UNKNOWN_STATUS)
    assert modality.store(orthanc.dicom_port, [file]) == [0xA900]
    release = orthanc.post(f"/conformance/quarantine/{quarantined(orthanc, file)[0]['ID']}/release")
    assert release.status_code == (503 if "QuarantineRelease" in expected else 200)


def test_resets_keep_the_records_and_take_a_new_policy(start_orthanc):
    orthanc = start_orthanc({"Reject": ["errors"], "Ignore": list(NEWER_GROUPS)})
    refused, repaired = image(UNKNOWN_STATUS), image(THERAPY)
    assert not by_rest(orthanc, refused)
    orthanc.configure({"Coerce": ["all"]})
    orthanc.reset()
    orthanc.reset()
    assert by_rest(orthanc, repaired)
    assert findings(orthanc, repaired) == {"cp159-therapy-description": True}
    assert quarantined(orthanc, refused)


@pytest.mark.parametrize(
    ("setting", "folder"), [(None, "images-conformance"), ("records", "records")]
)
def test_relative_folders_start_at_the_configuration(start_orthanc, tmp_path, setting, folder):
    script = f"import os, orthanc_conformance as c\nos.chdir({str(tmp_path)!r})\nc.register()"
    section = {"DataDirectory": setting, "Reject": ["all"]}
    orthanc = start_orthanc(section, config={"StorageDirectory": "images"}, script=script)
    assert not by_rest(orthanc, image(UNKNOWN_STATUS))
    assert (orthanc.folder / "images").is_dir()
    assert list((orthanc.folder / folder / "quarantine").glob("*.dcm"))


def test_our_routes_are_behind_orthancs_authentication(start_orthanc):
    users = {"AuthenticationEnabled": True, "RegisteredUsers": {"admin": "secret"}}
    orthanc = start_orthanc(config=users)
    for route in ("status", "metrics", "quarantine"):
        assert orthanc.get(f"/conformance/{route}").status_code == 401
        assert orthanc.get(f"/conformance/{route}", auth=("admin", "secret")).status_code == 200


def test_the_command_line_reads_a_repeated_key_as_orthanc_does(start_orthanc, monkeypatch):
    orthanc = start_orthanc({"Reject": ["last"]}, started=False)
    file = orthanc.write_configuration()
    text = file.read_text().replace('"Reject"', '"Reject": ["first"], "Reject"')
    file.write_text(text.replace('"Conformance"', '"Conformance": {"Gone": 1}, "Conformance"'))
    monkeypatch.setattr(orthanc, "write_configuration", lambda: file)
    problem = 'unknown rule "last"'
    assert problem in orthanc.failed_start()
    with pytest.raises(UsageError, match=problem):
        read_settings(file, [])
