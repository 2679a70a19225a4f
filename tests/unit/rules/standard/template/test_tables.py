"""The generated tables, and the engine on input of any size and shape."""

import json
import random
import re

import pytest

from orthanc_conformance.dicom.tags import ITEM
from orthanc_conformance.rules import tables
from orthanc_conformance.rules.content_tree import RELATIONSHIP_TYPES, ContentItemSignature
from orthanc_conformance.rules.standard.template import choice, conditions, siblings, table
from tests.support import reports
from tests.support.reports import INFERRED, adding, element, elements, judged, positions, replaced
from tests.support.shared import shared
from tests.support.standard_reports import CLUSTER, CT_DOSE, REPORTS, cad_finding, ct_dose, ct_event
from tests.support.verdicts import findings
from tools.runtime.steps import SetupError
from tools.tables.templates import logic
from tools.tables.templates.tables import tables as made_from
from tools.tables.templates.xpath import translate

FILES = sorted((tables.FOLDER / "templates").glob("*.json"))
ROOTS = [file.stem for file in FILES if file.stem != "roots"]


def test_the_tables_are_what_their_command_makes():
    made = json.loads(json.dumps(made_from(shared("standard/pixelmed"))))
    assert made == {file.stem: json.loads(file.read_bytes()) for file in FILES}


def test_another_version_of_the_source_is_refused(tmp_path):
    with pytest.raises(SetupError, match="Cannot read"):
        made_from(tmp_path)
    (tmp_path / "DicomSRDescriptionsSource.xml").write_text("<definitions/>")
    with pytest.raises(SetupError, match="not the pinned version"):
        made_from(tmp_path)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_table_names_its_source_and_holds_no_xpath(file):
    assert "PixelMed" in json.loads(file.read_bytes())["Edition"]
    assert not re.search(r"count\(|/@|\.\./", file.read_text())


def _is(role, value):
    return f"({role}/@cv = '{value}' and {role}/@csd = 'X')"


A, ONE, TWO = _is("concept", "a"), _is("value", "1"), _is("value", "2")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"count(num[{A}])=0", logic.none_of(logic.has("NUM", "X:a"))),
        (f"code[{A} and ({ONE} or {TWO})]", logic.equals("X:a", "X:1", "X:2")),
        (f"count(../../code[{A} and {ONE}]) > 0", logic.equals("X:a", "X:1", up=2)),
        (f"count(../code[{ONE}]) > 0", logic.parent_is("X:1")),
        (f"count(code[{A} and not {ONE}]) > 0", logic.has("CODE", "X:a") | {"Except": ["X:1"]}),
        ("count(num/image) > 0", logic.all_of(logic.has("NUM"), logic.UNKNOWN)),
        ("count(image) = 2", logic.UNKNOWN),
        ("count(image[position() = 1]) > 0", logic.UNKNOWN),
    ],
)
def test_conditions_are_translated_or_unknown(text, expected):
    assert translate(text, ()) == expected


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (["any", ["all"], ["unknown"]], True),
        (["any", ["any"], ["unknown"]], None),
        (["all", ["any"], ["unknown"]], False),
        (["all", ["all"], ["unknown"]], None),
        (["none", ["unknown"]], None),
    ],
)
def test_conditions_have_three_values(form, expected):
    assert conditions.holds(conditions.read(form), None) is expected


def _example(slot):
    """An item that fills the slot, with nothing below it."""
    relationship = next(iter(slot.relationships), "CONTAINS")
    code = min(slot.codes.members) if slot.codes else next(iter(slot.units), "")
    name = min(slot.names, default="99X:1")
    return ContentItemSignature(
        relationship.removeprefix("R-"), slot.value_type, name, code, relationship[:2] == "R-"
    )


@pytest.mark.parametrize("name", ROOTS)
def test_every_row_of_every_template_takes_an_item_made_for_it(name):
    levels = [table.load(name).root.below()]
    for level in levels:
        levels += [
            each for each in dict.fromkeys(s.below() for s in level.slots) if each not in levels
        ]
        for slot in level.slots:
            assert {each.removeprefix("R-") for each in slot.relationships} <= {*RELATIONSHIP_TYPES}
            verdict = siblings.check_siblings(
                level, [_example(slot)] * slot.least, (None,) * len(level.outer_tests)
            )
            assert [problem for number, problem in verdict.problems if number is not None] == [], (
                slot.citation
            )
    assert len(levels) > 5


def test_only_the_template_in_hand_is_loaded(monkeypatch):
    loaded, load = [], tables.load
    monkeypatch.setattr(tables, "load", lambda name: loaded.append(name) or load(name))
    table.load.cache_clear()
    choice._roots.cache_clear()
    findings({}, "template")
    assert not [name for name in loaded if "templates" in name]
    for _ in range(2):
        judged(CT_DOSE)
    assert [name for name in loaded if "templates" in name] == [
        "templates/roots",
        "templates/10011",
    ]


def test_like_events_are_checked_once_and_reported_on_one_line(monkeypatch):
    checked_levels, needs = [], siblings._LevelRequirements
    monkeypatch.setattr(
        siblings, "_LevelRequirements", lambda *a: checked_levels.append(a) or needs(*a)
    )
    events = [reports.without(ct_event(serial, f"{serial}"), "113824") for serial in range(500)]
    [found] = judged(ct_dose("124750", *events))
    assert (found.rule, found.count) == ("template-missing-item", 500)
    assert len(checked_levels) < 20


def test_a_template_that_includes_itself_is_followed_to_any_depth():
    depth = 1_500
    finding = cad_finding(CLUSTER, by=INFERRED)
    children = b"".join(element(ITEM, elements(each)) for each in finding.pop("ContentSequence"))
    # From the inside out. The innermost lacks its four mandatory items.
    nested = elements(finding)
    for _ in range(depth):
        nested = elements(finding) + element(0x0040A730, children + element(ITEM, nested))
    found = judged(adding(REPORTS["4000"], "111059", nested))
    assert [(each.rule, each.count) for each in found] == [("template-missing-item", 1)] * 4
    assert all("more levels" in each.path and len(each.message) < 400 for each in found)


@pytest.mark.parametrize("tid", REPORTS)
def test_no_jumble_of_items_makes_a_rule_fail(tid):
    chance = random.Random(tid)
    items = [item for report in REPORTS.values() for _, item in positions(report)]
    rules = set()
    for _ in range(60):
        report = REPORTS[tid]
        for _ in range(3):
            position, item = chance.choice(list(positions(report)))
            other = chance.choice(items)
            key = chance.choice([key for key in other if key[0].isupper()])
            hollow = {key: type(other[key])()}
            variants = [other, item], [other], [item | {key: other[key]}], [item | hollow]
            report = replaced(report, position, *chance.choice(variants))
        rules.update(reports.rules_of(report))
    assert {"template-missing-item", "template-structure"} <= rules
