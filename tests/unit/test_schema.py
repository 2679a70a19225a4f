import dataclasses
from collections.abc import Mapping

import pytest

from orthanc_conformance import schema


@dataclasses.dataclass(frozen=True)
class Code:
    code_value: str


@dataclasses.dataclass(frozen=True)
class Order:
    agent: str | Code | None = None
    doses: Mapping[str, tuple[float, ...]] | None = None


def test_what_is_written_reads_back():
    order = Order(Code("1"), {"FDG": (1.5,)})
    assert schema.to_json(order) == {"Agent": {"CodeValue": "1"}, "Doses": {"FDG": [1.5]}}
    assert schema.read(Order, schema.to_json(order)) == order


def test_a_union_reports_the_fault_of_the_form_that_was_meant():
    with pytest.raises(schema.InvalidField, match=r"Agent\.CodeValue: is required"):
        schema.read(Order, {"Agent": {}})


def test_letter_case_may_be_ignored_but_not_used_to_give_a_key_twice():
    assert schema.read(Order, {"agent": "FDG"}, ignore_case=True) == Order("FDG")
    with pytest.raises(schema.InvalidField, match="Agent: is given twice"):
        schema.read(Order, {"agent": "FDG", "AGENT": "FET"}, ignore_case=True)


@pytest.mark.parametrize(
    ("text", "number"), [("72.5", 72.5), (" 72,5 ", 72.5), ("0,370", 0.37), ("3.7E8", 3.7e8)]
)
def test_numbers_as_people_write_them(text, number):
    assert schema.parse_number(text) == number


@pytest.mark.parametrize("text", ["1,234", "1.234,5", "nan", "1e999", "", "1_0", "٣"])
def test_an_ambiguous_or_broken_number_is_refused(text):
    with pytest.raises(ValueError, match=r"comma|a number"):
        schema.parse_number(text)


@pytest.mark.parametrize("value", [True, float("nan"), float("inf"), 10**400, None])
def test_what_only_looks_like_a_number_is_refused(value):
    with pytest.raises(schema.InvalidField, match=r"Doses\.FDG\[0\]"):
        schema.read(Order, {"Doses": {"FDG": [value]}})
