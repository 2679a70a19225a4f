"""These tests remove, double and change the unit of each item of a report.

Each change must cause its own finding and no other.
"""

import pytest

from tests.support.reports import (
    in_unit,
    judged,
    name_of,
    positions,
    read,
    replaced,
    rules_of,
)
from tests.support.shared import shared
from tests.support.standard_reports import REPORTS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

MISSING = ("template-missing-item", "template-newer-item")
EVENTS = ("113706", "113819")
ONE_BREAST = "111637"  # Its total dose. There may be two.


def path(position):
    return ".".join(f"ContentSequence[{index}]" for index in position)


def new_findings(report):
    """Gives the `template` findings that a variant has, and the report has not."""

    def counted(variant):
        found = (f for f in judged(variant) if f.rule.startswith("template"))
        return {(f.rule, f.message.partition(" At ")[0].partition(" It is ")[0]): f for f in found}

    before = counted(report)
    return lambda variant: [
        found
        for key, found in counted(variant).items()
        if key not in before or found.count > before[key].count
    ]


def wrong_removals(report):
    news = new_findings(report)
    for position, item in positions(report):
        found = news(replaced(report, position))
        if name_of(item) in (*EVENTS, ONE_BREAST):
            right = [f.rule for f in found] in (["template-total"], ["template-missing-item"])
        elif item.get("optional"):
            right = not found
        else:
            place = path(position[:-1]) + ".ContentSequence"
            right = [(f.rule in MISSING, f.path) for f in found] == [(True, place.lstrip("."))]
        if not right:
            yield name_of(item), position, [f.message for f in found]


def wrong_doublings(report):
    news = new_findings(report)
    for position, item in positions(report):
        found = news(replaced(report, position, item, item))
        second = path((*position[:-1], position[-1] + 1))
        # A copy has the faults of its original.
        found = [f for f in found if f.count == 1 and f.rule not in MISSING]
        if name_of(item) in EVENTS:
            right = [f.rule for f in found] == ["template-event-uid"]
        elif name_of(item) == ONE_BREAST:
            right = [f.rule for f in found] == ["template-structure"]
        else:
            expected = [] if item.get("repeats") else [("template-structure", second)]
            right = [(f.rule, f.path) for f in found] == expected
        if not right:
            yield name_of(item), position, [f.message for f in found]


def wrong_units(report):
    news = new_findings(report)
    for position, item in positions(report):
        if item.get("MeasuredValueSequence"):
            found = news(replaced(report, position, in_unit(item, "dGy.cm2")))
            place = f"{path(position)}.MeasuredValueSequence[0].MeasurementUnitsCodeSequence"
            expected = [] if item.get("any_unit") else [("template-unit", place)]
            if [(f.rule, f.path) for f in found] != expected:
                yield name_of(item), position, [f.message for f in found]


def assert_each_fault_is_found(report):
    assert [*wrong_removals(report), *wrong_doublings(report), *wrong_units(report)] == []


@pytest.mark.parametrize("tid", REPORTS)
def test_a_report_as_the_standard_has_it(tid):
    assert judged(REPORTS[tid]) == []
    assert_each_fault_is_found(REPORTS[tid])


@pytest.mark.parametrize("tid", REPORTS)
def test_another_value_type_or_relationship_is_one_finding(tid):
    report = REPORTS[tid]
    for position, item in positions(report):
        if item.get("ValueType") in ("UIDREF", "DATETIME"):
            as_text = item | {"ValueType": "TEXT", "TextValue": "Text"}
            assert rules_of(replaced(report, position, as_text)) == ["template-structure"], item
        free = name_of(item) in ("", "1", "42798000", "113870")  # The last has had both.
        if not free and item["RelationshipType"] != "HAS OBS CONTEXT":
            variant = replaced(report, position, item | {"RelationshipType": "HAS OBS CONTEXT"})
            assert rules_of(variant) in (["template-structure"], ["cp335-relationship"]), item


# By PS3.16, the concepts in these reports that may go, and those that may be doubled. "a/b" is b
# only below a. Model-labelled.
_OBSERVER = "121013 121014 121015 121016 121017"
_CT = f"{_OBSERVER} 125203 G-C32C 113900 113908 113842 121106 113893 113899 113905 113906 113876"
_SOURCE = "113733 113734 113736 113795"
_PROJECTION = f"{_OBSERVER} {_SOURCE} 125203 113824 113766"
_BREAST = (
    "113745 113943 113944 T-D0005 T-D0005/G-C171 111031 111634 111632 113771 113772 113757 113758 "
    "113773 111635 113956 112011 111633 113750"
)
REAL = {
    "CT-RDSR-Siemens-Multi-1.dcm": (f"{_CT} 113829", "113831 113854"),  # A localizer.
    "CT-RDSR-Toshiba_DoseCheck.dcm": (_CT, "113831 113854"),
    "DX-RDSR-Canon_CXDI.dcm": (_PROJECTION, f"{_SOURCE} 113854"),
    "MG-RDSR-Hologic_2D.dcm": (
        f"{_PROJECTION} {_BREAST}",
        f"{_SOURCE} 113854 113745 113771 111635",
    ),
    "NM-RRDSR-Siemens.dcm": (
        "123004 113517 G-C171 121118 121033 121032 8302-2 29463-7",
        "113517 113870",
    ),
}


def marked(report, optional, repeats):
    """What is private, or below something private, no template knows."""
    for parent in (report, *(item for _, item in positions(report))):
        for item in parent.get("ContentSequence", ()):
            scheme = item["ConceptNameCodeSequence"][0]["CodingSchemeDesignator"]
            free = item["any_unit"] = scheme.startswith("99") or parent.get("any_unit")
            names = {name_of(item), f"{name_of(parent)}/{name_of(item)}"}
            item["optional"] = free or names & set(optional.split())
            item["repeats"] = free or names & set(repeats.split())
    return report


@pytest.mark.parametrize("name", REAL)
def test_a_real_report(name):
    assert_each_fault_is_found(marked(read(shared(f"corpus/dose/{name}")), *REAL[name]))
