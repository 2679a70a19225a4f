"""Selectors for one attribute, and what an upgrade may not change."""

import dataclasses

import pytest

from orthanc_conformance import Fault, rule
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import DeviceMatch, PolicyOverride, PolicySettings
from orthanc_conformance.rules import catalogue
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.schema import InvalidField
from tests.support.verdicts import CATALOGUE
from tools.objects import image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OLD = {"StudyDate": b"2026.03.04", "StudyTime": b"10:15:00"}
RULE = "value-date-separators"
# Those that 1.0.0 shipped. `all` acts on these, so none may ever join them.
FIRST_RULES = 32


def outcome(attributes, sender="", rules=CATALOGUE, **settings):
    """What is reported, each with whether it was repaired, and the grounds for refusal."""
    policy = Policy(PolicySettings(**settings), rules)
    result = inspect(image(attributes), policy, coerce=True)
    effective_policy = policy.for_object(result.instance_info, sender)
    reported = {f.attribute: f.fixed for f in effective_policy.reported(result.findings)}
    return reported, result.refusal_rules(effective_policy)


def test_all_and_errors_repair_and_refuse_by_no_newer_rule():
    assert len(CATALOGUE.corrections) == FIRST_RULES
    for selector in "all", "errors":
        lists = PolicySettings(coerce=(selector,), reject=(selector,))
        effective_policy = Policy(lists, CATALOGUE).for_object(InstanceInfo())
        assert effective_policy.coerce | effective_policy.reject <= {
            r.id for r in CATALOGUE.corrections
        }
    both = {"StudyDate": False, "StudyTime": False}
    assert outcome(OLD, coerce=("all",), reject=("all",)) == (both, [])
    assert outcome(OLD, reject=("value",)) == (both, [RULE])
    assert outcome(OLD, ignore=("all",)) == outcome(OLD, ignore=("errors",)) == ({}, [])


@pytest.mark.parametrize("id", ["value-station", RULE])
def test_a_group_or_id_that_a_site_had_first_stays_its_own(id):
    @rule(id, "error")
    def station(instance):
        yield Fault(instance.root, "StationName", "It is not ours.")

    rules = RuleCatalogue([station])
    bad = {"KVP": b"8,5"}
    reported = {"StationName": False, "KVP": False}
    assert outcome(bad, rules=rules, coerce=("value",), reject=("value",)) == (reported, [id])
    assert outcome(bad, rules=rules, reject=("all",)) == (reported, [id])
    assert outcome(bad, rules=rules, ignore=("value",)) == ({"KVP": False}, [])
    assert outcome(bad, rules=rules, reject=("value-number",))[1] == ["value-number"]


def test_a_newer_rule_that_fails_holds_up_only_its_own_repair(monkeypatch):
    broken = dataclasses.replace(CATALOGUE.get(RULE), check=lambda instance: 1 / 0)
    others = {each for each in CATALOGUE if each.id != RULE}
    monkeypatch.setattr(catalogue, "_built_in", lambda: {broken, *others})
    data = image({"TherapyDescription": "STENT", "ImageType": ["ODD"]})

    def inspected(*coerce):
        policy = Policy(PolicySettings(coerce=coerce, reject=("all",)), RuleCatalogue())
        result = inspect(data, policy, coerce=True)
        return (
            bool(result.repaired),
            result.refusal_rules(result.effective_policies[-1]),
            list(result.minor_failures),
        )

    assert inspected("cp159") == (True, ["cp333-image-type"], [RULE])
    assert inspected("cp159", "value") == (False, [], [])


@pytest.mark.parametrize(
    "selector",
    [f"{RULE}:StudyDate", "value:00080020", "value:(0008,0020)", f"{RULE}: 0008,0020"],
)
def test_each_list_takes_one_attribute(selector):
    assert outcome(OLD, ignore=(selector,)) == ({"StudyTime": False}, [])
    assert outcome(OLD, coerce=(selector,)) == ({"StudyDate": True, "StudyTime": False}, [])
    assert outcome(OLD, reject=(selector,))[1] == [RULE]
    assert outcome({"StudyTime": b"10:15:00"}, reject=(selector,))[1] == []


def test_an_ignored_attribute_is_left_out_of_what_names_the_whole_rule():
    ignore = (f"{RULE}:StudyDate",)
    assert outcome(OLD, ignore=ignore, coerce=("value",)) == ({"StudyTime": True}, [])
    assert outcome({"StudyDate": b"2026.03.04"}, ignore=ignore, reject=("value",)) == ({}, [])
    assert outcome(OLD, ignore=("value",), reject=ignore) == ({}, [])


def test_an_attribute_can_be_named_for_one_sender():
    override = PolicyOverride(DeviceMatch(calling_aet="OLD_CT"), ignore=("value:StudyDate",))
    lists = {"reject": ("value",), "overrides": (override,)}
    date = {"StudyDate": b"2026.03.04"}
    assert outcome(date, "OLD_CT", **lists) == ({}, [])
    assert outcome(date, "NEW_CT", **lists) == ({"StudyDate": False}, [RULE])


def test_a_named_attribute_is_not_lost_in_a_line_for_several():
    text = {"InstitutionName": b"\xe4", "PatientName": b"\xe4"}
    assert outcome(text, reject=("cp252:PatientName",))[1] == ["cp252-invalid-text"]
    many = {0x00090010: ("LO", "ACME")} | {0x00091000 + n: ("CS", b"a") for n in range(200)}
    reported, refusal_rules = outcome(many, reject=("value-form:000910C7",))
    assert (len(reported), refusal_rules) == (61, ["value-form"])


@pytest.mark.parametrize(
    ("selector", "hint"),
    [("value:PatientSexx", "PatientSex"), ("valeu:PatientSex", "value"), ("value:", "attribute")],
)
def test_a_mistake_names_its_place_and_the_nearest_word(selector, hint):
    override = PolicyOverride(DeviceMatch(modality="CT"), ignore=("cp159", selector))
    with pytest.raises(InvalidField, match=rf"Overrides\[0\].Ignore\[1\].*{hint}"):
        Policy(PolicySettings(overrides=(override,)), CATALOGUE)
