import pytest

from orthanc_conformance import rule
from orthanc_conformance.config import read_config
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.rules.catalogue import RuleCatalogue
from tools.objects import image

THERAPY, ITEM = "cp159-therapy-description", "cp159-intervention-item"
NOTE = "cp323-annotation-meaning"
ACME_NM = InstanceInfo(manufacturer="Acme [EU] Ltd", modality="NM")


def policy(**section):
    return read_config({"Conformance": section})[1]


def effective_policy(**section):
    return policy(**section).for_object(InstanceInfo())


def test_the_default_only_observes():
    assert not effective_policy().coerce | effective_policy().reject | effective_policy().ignore


def test_selectors():
    assert effective_policy(Reject=["cp159"]).reject == {THERAPY, ITEM}
    assert effective_policy(Reject=[THERAPY]).reject == {THERAPY}
    assert {THERAPY, ITEM} & effective_policy(Reject=["errors"]).reject == {ITEM}
    assert {THERAPY, ITEM} <= effective_policy(Reject=["all"]).reject


def test_a_note_refuses_and_an_opt_in_repair_runs_only_when_named():
    broad = effective_policy(Reject=["all", "cp323"], Coerce=["all", "cp323"])
    named = effective_policy(Reject=[NOTE], Coerce=[NOTE])
    assert NOTE not in broad.reject | broad.coerce
    assert NOTE in named.reject & named.coerce


def test_ignore_wins():
    chosen = effective_policy(Coerce=["cp159"], Reject=["cp159"], Ignore=[ITEM])
    assert chosen.coerce == chosen.reject == {THERAPY}


def test_the_first_match_replaces_only_the_lists_that_it_names():
    overrides = [
        {"Match": {"Manufacturer": "ACME [EU]*", "Modality": "N?"}, "Coerce": [ITEM]},
        {"Match": {"Modality": "NM"}, "Reject": []},
    ]
    rules = policy(Reject=[THERAPY], Overrides=overrides)
    first, second = (
        rules.for_object(ACME_NM),
        rules.for_object(InstanceInfo(modality="NM")),
    )
    assert (first.coerce, first.reject) == ({ITEM}, {THERAPY})
    assert (second.coerce, second.reject) == (set(), set())
    assert rules.for_object(InstanceInfo(modality="NMX")).reject == {THERAPY}


def test_an_override_by_ae_title_never_matches_an_upload():
    rules = policy(Reject=[THERAPY], Overrides=[{"Match": {"CallingAet": "*"}, "Reject": []}])
    assert rules.for_object(ACME_NM, "OLD_CT").reject == set()
    assert rules.for_object(ACME_NM).reject == {THERAPY}


def test_a_rule_that_is_ignored_for_all_but_one_sender_still_runs():
    rules = policy(Ignore=["all"], Overrides=[{"Match": {"CallingAet": "CT"}, "Ignore": []}])
    result = inspect(image({"TherapyDescription": "X"}), rules, coerce=True)
    assert [
        f.rule for f in rules.for_object(result.instance_info, "CT").reported(result.findings)
    ] == [THERAPY]
    assert rules.for_object(result.instance_info, "MR").reported(result.findings) == []


def test_reject_looks_at_what_the_repairs_leave():
    rules = policy(Coerce=["cp159"], Reject=["cp159"])

    def refusal_rules(status):
        source = image({"InterventionSequence": [{"InterventionStatus": status}]})
        result = inspect(source, rules, coerce=True)
        return result.refusal_rules(rules.for_object(result.instance_info))

    assert (refusal_rules("post"), refusal_rules("AFTER")) == ([], [ITEM])


@pytest.mark.parametrize("id", ["cp159-mine", "all-mine", "input-limit"])
def test_a_site_rule_cannot_take_one_of_our_names(id):
    with pytest.raises(ValueError, match="is taken"):
        RuleCatalogue([rule(id, "note")(lambda instance: [])])


def test_a_rule_id_needs_a_group():
    with pytest.raises(ValueError, match="site-station"):
        rule("Station", "note")(lambda instance: [])


def _rejecting(station_name):
    override = {"Match": {"StationName": station_name}, "Reject": ["all"]}
    return read_config({"Conformance": {"Overrides": [override]}})[1]


@pytest.mark.parametrize("pattern", ["R\u00f6ntgen*", "Ro\u0308ntgen*", "R?ntgen*"])
@pytest.mark.parametrize("name", ["R\u00f6ntgen 1", "Ro\u0308ntgen 1"])
def test_an_accent_matches_whether_composed_or_not(pattern, name):
    assert _rejecting(pattern).for_object(InstanceInfo(station_name=name)).reject


@pytest.mark.parametrize("garbled", ["R\U000aed27en*", "Z\ufffdrich"])
def test_a_name_that_orthanc_garbled_is_an_error_rather_than_never_matching(garbled):
    with pytest.raises(ValueError, match=r"Overrides\[0\]\.Match: .* Save the file as UTF-8"):
        _rejecting(garbled)
