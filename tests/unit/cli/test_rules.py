import json

import pytest

from orthanc_conformance.rules.catalogue import RuleCatalogue
from tools.objects import image

SITE_RULE = '''
from orthanc_conformance import Fault, rule

@rule("site-station", "error")
def station(instance):
    """The station is not one of ours."""
    if instance.root.text("StationName") != "OURS":
        yield Fault(instance.root, "StationName", "Unknown station.")
'''


def test_every_rule_is_listed_and_can_be_explained(cli):
    ids = [rule.id for rule in RuleCatalogue()]
    assert [line.split()[0] for line in cli("rules").out.splitlines()[1:]] == ids
    explained = cli("explain", "all").out.splitlines()
    assert all(f"{rule.id} ({rule.severity})" in explained for rule in RuleCatalogue())


def test_explain_gives_the_repair_the_section_and_the_examples(cli):
    text = cli("explain", "cp252-invalid-text").out
    for part in "Repair (opt-in", "See PS3.5 6.1.2.", r"M\xfcller", "Müller":
        assert part in text


def test_a_sites_rule_works_like_ours(cli, save):
    save("site.py", SITE_RULE)
    save("orthanc.json", '{"Conformance": {"Reject": ["site"]}}')
    save("a", image())
    result = cli("check", "a", "--rules", "site.py", "--config", "orthanc.json")
    assert (result.status, "would be refused for site-station" in result.out) == (1, True)
    assert "The station is not one of ours." in cli("rules", "--rules", "site.py").out


def test_a_rule_that_raises_is_reported_beside_the_other_findings(cli, save):
    save("site.py", SITE_RULE.replace('"OURS"', "1 / 0"))
    save("a", image({"TherapyDescription": "STENT"}))
    result = cli("check", "a", "--rules", "site.py", "--format", "json")
    assert (result.status, result.rules("a")) == (2, ["cp159-therapy-description"])
    assert "a: site-station failed with ZeroDivisionError at site.py:7" in result.err


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("x = 1", "has no function decorated"),
        ("\nimport orthanc", "site.py, line 2: ModuleNotFoundError"),
        ("def", "SyntaxError"),
        (SITE_RULE.replace("site-station", "cp252-station"), "is taken"),
    ],
)
def test_a_faulty_rules_file_is_misuse(cli, save, source, cause):
    save("site.py", source)
    result = cli("rules", "--rules", "site.py")
    assert (result.status, cause in result.err) == (2, True)


def test_every_command_takes_the_rules_of_a_configuration(cli, save):
    rule = {"Id": "site-name", "Severity": "note", "Message": "It is not ours."}
    rule |= {"Unless": {"InstitutionName": "General"}, "Set": {"InstitutionName": "General"}}
    save("orthanc.json", json.dumps({"Conformance": {"Rules": [rule]}}))
    save("a", image())
    for command in ["rules"], ["explain", "site"], ["check", "a"]:
        assert "site-name" in cli(*command, "--config=orthanc.json").out
    fixed = cli("fix", "a", "--dry-run", "--config=orthanc.json", "--coerce=site-name")
    assert 'absent -> "General"' in fixed.out
