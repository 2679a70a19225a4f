"""Faults by attribute: which are new, which are known, and how to have one repaired."""

import csv
import io
import json
import time

import pytest

from orthanc_conformance import schema
from orthanc_conformance.devices import tally
from orthanc_conformance.devices.gauge import MAX_SERIES, DeviceGauges
from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.rules.rule import Severity
from tests.support.devices import Site
from tests.support.verdicts import CATALOGUE
from tools.objects import image

RULE, OTHER = "cp323-unity-meaning", "cp159-therapy-description"
DAY = 86_400


@pytest.fixture
def site(database):
    return Site(database)


@pytest.fixture
def wait(site, monkeypatch):
    def days(number):
        site.totals.flush()
        later = time.time() + number * DAY
        monkeypatch.setattr(time, "time", lambda: later)

    return days


def faults(site):
    rules = json.loads(site.report())["Rules"]
    return {fault["Attribute"]: fault for rule in rules for fault in rule["Faults"]}


def states(site):
    return {attribute: fault["State"] for attribute, fault in faults(site).items()}


def act(site, verb, **body):
    return site.post(f"/{site.devices()[0]['ID']}/{verb}", **body)


def test_an_object_counts_once_for_each_attribute_and_once_for_the_rule(site):
    site.receive("CT1", RULE, path=["PatientSex", "A[0].CodeValue", "B[3].CodeValue"])
    site.receive("CT1", RULE, path="PatientSex")
    assert json.loads(site.report())["Rules"][0]["Objects"] == 2
    rows = csv.DictReader(io.StringIO(site.report("/csv").decode("utf-8-sig")))
    assert [(r["AttributeName"], r["Tag"], r["Objects"], r["ExamplePath"]) for r in rows] == [
        ("Patient's Sex", "(0010,0040)", "2", "PatientSex"),
        ("Code Value", "(0008,0100)", "1", "A[0].CodeValue"),
    ]


def test_counts_from_before_attributes_stay_in_the_export(site, database):
    site.receive("CT1", RULE, day="2020-01-01")
    site.totals.flush()
    with database.write(tally.TOPIC) as transaction:
        transaction.run("DELETE FROM device_faults")
    site.receive("CT1", RULE, path="PatientSex")
    rows = csv.DictReader(io.StringIO(site.report("/csv").decode("utf-8-sig")))
    assert [(row["Attribute"], row["Objects"]) for row in rows] == [("", "2"), ("PatientSex", "1")]


def test_a_device_has_a_bounded_number_of_faults(site, monkeypatch):
    monkeypatch.setattr(tally, "MAX_FAULTS_OF_A_DEVICE", 3)
    for number in range(6):
        site.receive("CT1", RULE, path=f"(0009,100{number})")
        site.totals.flush()
    assert [fault["Objects"] for fault in faults(site).values()] == [3, 1, 1, 1]


def test_nothing_is_new_while_a_device_is_learnt(site, wait):
    site.receive("CT1", RULE, path="PatientSex")
    wait(6)
    site.receive("CT1", RULE, path=["PatientSex", "StudyID"])
    wait(2)
    site.receive("CT1", RULE, path=["PatientSex", "StudyID", "Rows"])
    assert states(site) == {"PatientSex": "Unreviewed", "StudyID": "Unreviewed", "Rows": "New"}
    assert [device["NewFaults"] for device in site.devices(faults="new")] == [1]


def test_a_device_that_an_earlier_release_knew_is_learnt_anew(site, database, wait):
    site.receive("CT1", day="2020-01-01")
    wait(100)
    with database.write(tally.TOPIC) as transaction:
        transaction.run("DELETE FROM watched_devices")
    site.receive("CT1", RULE, path="PatientSex")
    assert states(site) == {"PatientSex": "Unreviewed"}


def test_a_rule_that_has_just_come_finds_no_new_faults(site, database, wait):
    site.receive("CT1")
    wait(100)
    upgraded = Site(database, more_rules=["site-x"])
    upgraded.receive("CT1", "site-x", path="PatientSex")
    upgraded.receive("CT1", RULE, path="Rows")
    assert states(upgraded) == {"PatientSex": "Unreviewed", "Rows": "New"}


@pytest.mark.parametrize("flush_between", [False, True])
def test_a_fault_after_an_update_is_new_and_names_both_versions(site, flush_between):
    site.receive("CT1", RULE, path="PatientSex", software="VA10")
    if flush_between:
        site.totals.flush()
    site.receive("CT1", RULE, path=["PatientSex", "Rows"], software="VB20")
    assert states(site) == {"PatientSex": "Unreviewed", "Rows": "New"}
    rows = faults(site)["Rows"]
    assert (rows["SoftwareBefore"], rows["SoftwareAfter"]) == ("VA10", "VB20")


def test_an_update_of_long_ago_is_not_blamed(site, wait):
    site.receive("CT1", software="VA10")
    site.receive("CT1", software="VB20")
    wait(40)
    site.receive("CT1", RULE, path="Rows", software="VB20")
    assert faults(site)["Rows"]["SoftwareBefore"] == "VB20"


def test_a_known_fault_is_still_counted_and_can_be_reopened(site):
    site.receive("CT1", RULE, path=["PatientSex", "Rows"])
    answer = act(site, "accept", Rule=RULE, Attribute="Rows", Reason=" Ticket 7 ")
    assert json.loads(answer.body) == {"Accepted": 1}
    site.receive("CT1", RULE, path="Rows")
    rows = faults(site)["Rows"]
    assert (rows["State"], rows["Objects"], rows["Accepted"]["Reason"]) == ("Known", 2, "Ticket 7")
    assert site.devices()[0]["UnreviewedFaults"] == 1
    assert b"Ticket" not in site.report("/csv")
    act(site, "reopen", Rule=RULE, Attribute="Rows")
    assert states(site)["Rows"] == "Unreviewed"


def test_a_baseline_is_of_one_device_and_ends_its_learning(site):
    site.receive("CT1", RULE, path="PatientSex")
    site.receive("CT2", OTHER, path="PatientSex")
    act(site, "accept", Reason="As delivered")
    for aet in "CT1", "CT2":
        site.receive(aet, RULE, path="Rows")
    counts = {d["CallingAet"]: (d["NewFaults"], d["UnreviewedFaults"]) for d in site.devices()}
    assert counts == {"CT1": (1, 0), "CT2": (0, 2)}


def test_the_baseline_of_all_devices_includes_a_clean_one(site):
    site.receive("CT1", RULE)
    site.receive("CLEAN")
    assert json.loads(site.post("/accept", Reason="Day one").body) == {"Accepted": 1}
    assert site.fault_acceptance.devices_with(FaultState.UNREVIEWED) == 0
    site.receive("CLEAN", RULE)
    assert [device["CallingAet"] for device in site.devices(faults="new")] == ["CLEAN"]


def test_notes_and_troubles_of_one_study_are_only_counted(site, wait):
    site.receive("CT1")
    wait(8)
    site.receive("CT1", RULE, path="Rows", severity=Severity.NOTE)
    site.receive("CT1", "identity-uid-reused", path="SOPInstanceUID")
    site.receive("CT1", "cp326-dose-mismatch", path="PatientWeight")
    assert set(states(site).values()) == {"Counted"}


def test_a_fault_that_stops_leaves_and_comes_back_with_the_next_object(site, wait):
    site.receive("CT1")
    wait(8)
    site.receive("CT1", RULE)
    wait(9)
    assert site.devices(faults="new") == []
    site.receive("CT1", RULE)
    assert len(site.devices(faults="new")) == 1


@pytest.mark.parametrize(
    ("body", "status", "word"),
    [
        ({"Rule": RULE}, 400, "Reason"),
        ({"Reason": "x" * 301}, 400, "300"),
        ({"Attribute": "Rows", "Reason": "x"}, 400, "Rule"),
        ({"Rule": OTHER, "Reason": "x"}, 404, "not shown"),
        ({"Rule": RULE, "Attribute": "Columns", "Reason": "x"}, 404, "not shown"),
    ],
)
def test_a_bad_acceptance_changes_nothing(site, body, status, word):
    site.receive("CT1", RULE, path="Rows")
    answer = act(site, "accept", **body)
    assert (answer.status, word in answer.body.decode()) == (status, True)
    assert states(site) == {"Rows": "Unreviewed"}


def test_the_gauge_is_bounded_and_follows_the_records(site, wait):
    metrics = Metrics()
    gauge = DeviceGauges(site.fault_acceptance, metrics)
    for software, rules in ('1"\n', []), ("2", [RULE]):
        for number in range(MAX_SERIES + 5):
            site.receive(f"CT{number}", *rules, software=software)
    site.totals.flush()
    gauge.update()
    text = metrics.exposition().decode()
    assert text.count('software_after="2",software_before="1\\"?"} 1.0') == MAX_SERIES
    assert f"new_fault_devices {MAX_SERIES + 5}.0" in text
    site.post("/accept", Reason="Serviced")
    gauge.update()
    assert "software_after" not in metrics.exposition().decode()


def test_the_offered_lines_repair_that_fault_of_that_device_and_keep_its_policy(database):
    policy = {
        "Coerce": [OTHER],
        "Overrides": [{"Match": {"CallingAet": "CT1"}, "Reject": ["cp333"]}],
    }
    site = Site(database, policy)
    site.receive("CT1", RULE, path="A[0].CodeMeaning", maker="Müller [X]")
    remedy = json.loads(site.report("/repair", rule=RULE, attribute="CodeMeaning"))
    assert remedy["Active"] is False

    policy["Overrides"].insert(0, json.loads(remedy["Configuration"]))
    changed = Policy(schema.read(PolicySettings, policy), CATALOGUE)
    ours = changed.for_object(InstanceInfo(modality="CT", manufacturer="Müller [X]"), "CT1")
    assert ours.coerces(RULE, "CodeMeaning")
    assert ours.coerces(OTHER)
    assert ours.rejects("cp333-image-type")
    assert not changed.for_object(InstanceInfo(modality="CT")).coerces(RULE, "CodeMeaning")
    again = Site(database, policy).report("/repair", rule=RULE, attribute="CodeMeaning")
    assert json.loads(again)["Active"] is True


@pytest.mark.parametrize(
    ("spacing", "repaired"), [(b"0,25\\0,25 ", True), (b"wide\\wide ", False), (b"1\\1 ", None)]
)
def test_a_repair_is_tried_on_the_example(site, spacing, repaired):
    site.example = image({"PixelSpacing": spacing})
    site.receive("CT1", "value-number", path="PixelSpacing")
    remedy = json.loads(site.report("/repair", rule="value-number", attribute="PixelSpacing"))
    assert remedy.get("RepairsExample") is repaired


def test_a_rule_with_no_repair_offers_no_lines(site):
    site.receive("CT1", "input-unreadable", path="")
    remedy = json.loads(site.report("/repair", rule="input-unreadable"))
    assert (remedy["Repair"], "Configuration" in remedy) == ("", False)
