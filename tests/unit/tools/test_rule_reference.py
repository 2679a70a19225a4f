import re

from orthanc_conformance.rules.catalogue import RuleCatalogue
from tools import rule_reference


def test_the_rule_reference_is_current():
    advice = "Run: PYTHONPATH=plugin python -m tools.rule_reference"
    assert rule_reference.PAGE.read_text(encoding="utf-8") == rule_reference.page(), advice


def test_the_table_of_corrections_names_every_rule_of_a_correction_and_no_other():
    page = rule_reference.PAGE.with_name("corrections.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`((?:cp\d+|mammo)-[a-z-]+)`", page))
    assert named == {rule.id for rule in RuleCatalogue() if re.match(r"cp\d|mammo", rule.group)}
