"""The fuzz targets run without atheris too, which keeps them in step with the code."""

import importlib
import random

import pytest

from orthanc_conformance.config import read_config
from orthanc_conformance.rules.configured.draft import ObjectDraft
from tools.fuzz import TARGETS, hl7, orders, sections, settings, splice

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_pass_whole_cut_short_and_mutated(name):
    target = importlib.import_module(f"tools.fuzz.{name}")
    seeds = list(target.seeds())
    assert len(seeds) > 5
    for seed in seeds:
        target.check(seed)
        target.check(seed[:-9])
        target.check(target.mutate(seed, lambda value: value + b"\xfc", random.Random(seed)))


def test_an_error_that_the_receiver_contains_is_noticed(monkeypatch):
    monkeypatch.setattr("orthanc_conformance.hl7.orders.build_item", None)
    with pytest.raises(AssertionError, match="internal error"):
        orders.check(next(orders.seeds()))


def test_a_refusal_that_counts_as_a_delivery_is_noticed(monkeypatch):
    monkeypatch.setattr("orthanc_conformance.hl7.sending._ACCEPTED", ("AA", "AE"))
    with pytest.raises(AssertionError, match="counts as a delivery"):
        list(map(hl7.check, hl7.seeds()))


def test_a_status_that_is_not_escaped_is_noticed(monkeypatch):
    monkeypatch.setattr(
        "orthanc_conformance.hl7.message.MessageEncoding.escape", lambda _, text: text
    )
    with pytest.raises(AssertionError, match="another patient or order"):
        orders.check(next(orders.seeds()).replace(b"P2", b"P\\S\\2"))


def test_a_splicer_that_drops_an_edit_is_noticed(monkeypatch):
    real = splice.splice
    monkeypatch.setattr(splice, "splice", lambda index, edits: real(index, edits[1:]))
    with pytest.raises(AssertionError):
        list(map(splice.check, splice.seeds()))


def test_the_seeds_of_settings_are_accepted():
    for section in sections.SECTIONS:
        read_config({"Conformance": section})


def test_a_rule_that_changes_what_it_does_not_name_is_noticed(monkeypatch):
    real = ObjectDraft.edits

    def with_one_more(draft):
        edits = real(draft)
        return edits and [*edits, edits[0].item.set("StationName", "CT2")]

    monkeypatch.setattr(ObjectDraft, "edits", with_one_more)
    with pytest.raises(AssertionError, match="something else"):
        settings.check(next(settings.seeds()))
