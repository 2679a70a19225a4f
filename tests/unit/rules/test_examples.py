"""These tests run each rule on its own bad and good example."""

import pytest

from tests.support.verdicts import CATALOGUE, broken, inspected

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Some faults of these groups are too large for an example, or no mapping can express them.
WRITTEN_BY_HAND = ("encoding", "pixel", "template")
CHECKS = [
    rule for rule in CATALOGUE if rule.check and (rule.bad or rule.group not in WRITTEN_BY_HAND)
]


def by_id(rule):
    return rule.id


@pytest.mark.parametrize("rule", CHECKS, ids=by_id)
def test_the_bad_example_breaks_its_rule_and_no_other(rule):
    assert set(broken(rule.bad, rule.group)) == {rule.id}


@pytest.mark.parametrize("rule", CHECKS, ids=by_id)
def test_the_good_example_breaks_none(rule):
    assert rule.good
    assert broken(rule.good, rule.group) == []


@pytest.mark.parametrize("rule", [rule for rule in CHECKS if rule.repair], ids=by_id)
def test_the_repair_clears_the_bad_example_once_and_for_all(rule):
    encoding = {"cp252-invalid-text": "ISO_IR 100", "cp252-suspect-encoding": "UTF-8"}.get(rule.id)
    first = inspected(rule.bad, rule.id, assume_encoding=encoding)
    assert {(finding.rule, finding.fixed) for finding in first.findings} == {(rule.id, True)}
    second = inspected(first.repaired, rule.id, assume_encoding=encoding)
    assert (second.findings, second.repaired) == ([], None)


@pytest.mark.parametrize("rule", [rule for rule in CHECKS if rule.opt_in], ids=by_id)
def test_an_opt_in_repair_needs_its_own_id(rule):
    assert inspected(rule.bad, "all", rule.group, assume_encoding="ISO_IR 100").repaired is None


@pytest.mark.parametrize("rule", list(CATALOGUE), ids=by_id)
def test_every_rule_explains_itself(rule):
    assert rule.summary.endswith(".")
    assert rule.explanation
