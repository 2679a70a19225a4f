"""These tests cover the warnings about selectors that can have no effect."""

import pytest

from orthanc_conformance.config import read_config
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.web.policy_warnings import policy_warnings

MPPS = {"Mpps": {"Enable": True}}
WORKLIST = {"Worklist": {"Enable": True}}
STEP = "identity-step-of-other-patient"
NOTE = {"Id": "site-note", "Severity": "note", "When": {"Modality": "CT"}, "Message": "It is a CT."}


def warnings(section):
    config, policy = read_config({"Conformance": section})
    return policy_warnings(policy, config)


def override(match=None, **lists):
    return {"Match": match or {"Modality": "CT"}, **lists}


def two_overrides(first, second):
    return {"Overrides": [override(first), override(second, Reject=["cp159"])]}


@pytest.mark.parametrize(
    ("section", "place", "reason"),
    [
        ({"Reject": ["cp159", "identity-id-two-people"]}, "Reject[1]", "only reported"),
        ({"Reject": ["identity-uid-reused"]}, "Reject[0]", "only reported"),
        ({"Reject": ["cp326-dose-mismatch"]}, "Reject[0]", "only reported"),
        ({"Reject": ["cp336"]}, "Reject[0]", "only reported"),
        ({"Reject": ["identity"]}, "Reject[0]", "needs Mpps.Enable and Worklist.Enable"),
        ({"Reject": [STEP], **MPPS}, "Reject[0]", "needs Worklist.Enable"),
        ({"Reject": ["mpps:PatientID"], **MPPS}, "Reject[0]", "without an attribute"),
        ({"Reject": ["site"], "Rules": [NOTE]}, "Reject[0]", "named: site-note"),
        ({"Reject": ["cp159"], "Ignore": ["all"]}, "Reject[0]", "Ignore"),
        ({"Coerce": ["iod:PatientSex"], "Ignore": ["iod"]}, "Coerce[0]", "Ignore"),
        ({"Coerce": ["input"]}, "Coerce[0]", "no rule that it selects has a repair"),
        ({"Coerce": ["site"], "Rules": [NOTE]}, "Coerce[0]", "has a repair"),
        (
            {"Coerce": ["cp159"], "Overrides": [override({"Modality": "*"}, Coerce=[])]},
            "Coerce[0]",
            "an override matches all objects",
        ),
        (
            {"Ignore": ["cp159"], "Overrides": [override(Reject=["cp159"])]},
            "Overrides[0].Reject[0]",
            "Ignore",
        ),
        (
            {
                "Coerce": ["cp159"],
                "Ignore": ["cp159"],
                "Overrides": [override({"CallingAet": "CT1"}, Ignore=[])],
            },
            "Coerce[0]",
            "Ignore",
        ),
        (
            two_overrides({"Manufacturer": "acme*"}, {"Manufacturer": "ACME ?*", "Modality": "CT"}),
            "Overrides[1].Reject[0]",
            "Overrides[0] comes first",
        ),
    ],
)
def test_a_selector_without_effect_is_reported_with_its_place_and_reason(section, place, reason):
    (warning,) = warnings(section)
    assert warning.startswith(f"Conformance.{place}: ")
    assert reason in warning


@pytest.mark.parametrize(
    "section",
    [
        {"Coerce": ["all", "errors", "cp252-invalid-text"], "Reject": ["all", "errors", "input"]},
        {"Reject": ["identity", STEP, "mpps", "cp334"], **MPPS, **WORKLIST},
        {"Reject": ["site-note"], "Rules": [NOTE]},
        {"Reject": ["iod"], "Ignore": ["iod:PatientSex", "identity"]},
        {"Reject": ["cp159"], "Ignore": ["cp159"], "Overrides": [override(Ignore=[])]},
        {"Reject": ["cp159"], "Overrides": [override(Ignore=["cp159"])]},
        {"Reject": ["cp159"], "Overrides": [override({"CallingAet": "*"}, Reject=[])]},
        two_overrides({"Modality": "CT", "StationName": "A"}, {"Modality": "CT"}),
        two_overrides({"StationName": "CT?"}, {"StationName": "CT*"}),
        two_overrides({"StationName": ""}, {"Modality": "CT"}),
        two_overrides({"StationName": "[AB]"}, {"StationName": "A"}),
    ],
)
def test_a_selector_that_acts_on_some_object_gets_no_warning(section):
    assert warnings(section) == []


def test_a_group_whose_repairs_must_all_be_named_lists_them():
    (warning,) = warnings({"Coerce": ["pixel"]})
    assert "named: pixel-color" in warning


def test_every_rule_that_checks_objects_can_refuse_when_it_is_named():
    assert warnings({"Reject": [rule.id for rule in RuleCatalogue() if rule.check]}) == []
