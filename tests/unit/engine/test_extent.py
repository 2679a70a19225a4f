"""These tests check that a verdict first and the rest later give the result of one inspection."""

import pytest

from orthanc_conformance.engine import extent
from orthanc_conformance.engine.extent import Extent, InspectionOptions
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.instance_info import Origin, Sender
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.gate.incoming import IncomingInstance
from orthanc_conformance.rules.standard import size
from tests.support.faults import THERAPY
from tests.support.verdicts import CATALOGUE
from tools.objects import image

VERDICT = InspectionOptions(Extent.VERDICT)
FAULTY = image(THERAPY | {"PatientSex": "U"})
EXAMPLES = [image(rule.bad) for rule in CATALOGUE if rule.check and rule.bad]


def policy(**settings):
    return Policy(PolicySettings(**settings), CATALOGUE)


def completed(data, first, policy, **arguments):
    incoming = IncomingInstance(Sender(Origin.CSTORE), first, policy, 0, data)
    incoming.complete_inspection(extent.IN_FULL, **arguments)
    return incoming.inspection.findings


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(extent, "LARGE_SIZE", 0)


@pytest.mark.parametrize(
    "settings",
    [{}, {"coerce": ("all",), "reject": ("errors",)}, {"coerce": ("value",), "reject": ("iod",)}],
)
def test_the_verdict_and_the_findings_are_the_same(all_large, settings):
    chosen = policy(**settings)
    for data in EXAMPLES:
        whole = inspect(data, chosen, coerce=True)
        first = inspect(data, chosen, coerce=True, options=VERDICT)
        effective = chosen.for_object(whole.instance_info)
        assert first.refusal_rules(effective) == whole.refusal_rules(effective)
        assert len(first.repaired or b"") == len(whole.repaired or b"")
        assert completed(data, first, chosen) == whole.findings


def test_only_the_selected_rules_run_first(all_large):
    first = inspect(FAULTY, policy(coerce=("cp159",)), coerce=True, options=VERDICT)
    assert [finding.rule for finding in first.findings] == ["cp159-therapy-description"]


def test_a_repair_stands_if_the_policy_has_changed(all_large):
    first = inspect(FAULTY, policy(coerce=("cp159",)), coerce=True, options=VERDICT)
    found = {f.rule: f.fixed for f in completed(FAULTY, first, policy(), coerce=False)}
    assert found == {"cp159-therapy-description": True, "iod-enumerated-value": False}


def test_an_oversized_object_gets_its_full_check_later(all_large, monkeypatch):
    chosen = policy(reject=("iod",))
    whole = inspect(FAULTY, chosen, coerce=True).findings
    monkeypatch.setattr(size, "MAX_SIZE", 10)
    first = inspect(FAULTY, chosen, coerce=True, options=VERDICT)
    assert not first.is_refusable
    assert completed(FAULTY, first, chosen) == whole


def test_a_large_report_is_not_indexed_unless_the_verdict_needs_it():
    data = image({"ContentSequence": [{"ValueType": "TEXT", "TextValue": "x" * 600_000}] * 2})
    whole = inspect(data, policy(), coerce=True)
    first = inspect(data, policy(), coerce=True, options=VERDICT)
    assert (first.index_size, first.instance_info) == (0, whole.instance_info)
    assert completed(data, first, policy()) == whole.findings
    strict = inspect(data, policy(reject=("errors",)), coerce=True, options=VERDICT)
    assert strict.index_size == whole.index_size
    assert "cp333-image-type" in strict.decided


def test_the_facts_are_those_of_the_repaired_object_and_do_not_count_as_read():
    def read_facts(index, *_):
        return index.root.text("ImageComments"), "OriginalAttributesSequence" in index.root

    data, chosen = image(THERAPY | {"ImageComments": "A"}), policy(coerce=("cp159",))
    for coerce in True, False:
        found = inspect(
            data, chosen, coerce=coerce, options=InspectionOptions(read_facts=read_facts)
        )
        assert found.facts == ("A", coerce)
        assert found.read == inspect(data, chosen, coerce=coerce).read
