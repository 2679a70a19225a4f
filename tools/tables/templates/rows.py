"""This module builds one template's rows, as `rules/standard/template/table.py` describes them."""

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from tools.tables.templates import amendments, xpath
from tools.tables.templates.logic import Condition
from tools.tables.templates.source import PixelMedSource, concept

Row = dict[str, Any]
_ROWS = ("templatecontentitem", "includetemplate")
_CODE_LISTS = ("Names", "Codes", "Except", "Parent")


def rows(source: PixelMedSource, tid: str) -> list[Row]:
    """Return the rows of a template, with the amendments applied."""
    found = list(_below(source, source.templates[tid], 0))
    for (template, numbers), change in amendments.CHANGES.items():
        for number in numbers.split() if template == tid else ():
            if not any(row["Row"] == number for row in found):
                raise ValueError(f"TID {tid} has no row {number} to amend")
            if change is None:
                found = [row for row in found if row["Row"] != number]
            else:
                found = [row | change if row["Row"] == number else row for row in found]
    found += amendments.ADDITIONS.get(tid, ())
    _count_by_first_row(found)
    return [_finished(source, row) for row in found]


def _below(source: PixelMedSource, parent: Element, depth: int) -> Iterator[Row]:
    for element in (each for each in parent if each.tag in _ROWS):
        given = element.attrib
        relationship = " ".join(given.get("relationship", "").split())
        # No IOD allows CONTAINS below an item that is not a CONTAINER. The source is wrong there,
        # and the intended relationship is unknown.
        if (
            relationship == "CONTAINS"
            and depth
            and parent.attrib["valueType"].upper() != "CONTAINER"
        ):
            relationship = ""
        most, condition = given.get("vmmax") or "1", given.get("condition")
        yield {
            "Row": given["row"],
            "Depth": depth,
            "Relationships": [relationship] if relationship else None,
            **(_item(source, given) if "valueType" in given else _inclusion(element)),
            "Min": int(given["vmmin"]) if given.get("vmmin") not in (None, "", "1") else None,
            "Max": int(most) if most.isdigit() else None,
            "Need": given.get("requiredType") or "M",
            "If": condition and xpath.translate(condition, source.forms(_names(parent.attrib))),
        }
        yield from _below(source, element, depth + 1)


def _names(given: dict[str, str]) -> list[str]:
    return [name for role in ("ConceptName", "AltConceptName") if (name := concept(given, role))]


def _item(source: PixelMedSource, given: dict[str, str]) -> Row:
    row: Row = {"Type": given["valueType"].upper()}
    if names := _names(given):
        row |= {"Names": names, "Meaning": " ".join(given.get("cmConceptName", "").split())}
    else:
        row["NamesFrom"] = given.get("conceptNameCID")
    if _binds(source, given, "valueSet"):
        row["Codes"] = given["valueSetCID"]
    if unit := concept(given, "Units"):
        row["Units"] = [unit]
    elif _binds(source, given, "units"):
        row["Units"] = amendments.ENUMERATED.get(cid := given["unitsCID"]) or source.members(cid)
    return row


def _binds(source: PixelMedSource, given: dict[str, str], role: str) -> bool:
    cid = given.get(f"{role}CID", "")
    closed = source.is_closed(cid) or cid in amendments.ENUMERATED
    return closed and given.get(f"{role}BDE") in ("D", "E")


def _inclusion(element: Element) -> Row:
    values = {each.attrib["name"]: each.attrib["value"] for each in element.iter("parameter")}
    return {"Include": element.attrib["tid"], "With": values or None}


def _count_by_first_row(found: list[Row]) -> None:
    """Let a template's mandatory first row count how many times the template is included."""
    top = [row for row in found if row["Depth"] == 0]
    if top and top[0].get("Names") and (top[0]["Need"], top[0].get("Max")) == ("M", 1):
        for row in top[1:]:
            if row.get("Max") == 1 and row.get("Names") not in (None, top[0]["Names"]):
                row["Per"] = top[0]["Names"]


def _finished(source: PixelMedSource, row: Row) -> Row:
    row = {key: value for key, value in row.items() if value is not None}
    if "Names" in row:
        row["Names"] = source.forms(row["Names"])
    return row | {
        key: _with_older_codes(source, row[key]) for key in ("If", "Earlier") if key in row
    }


def _with_older_codes(source: PixelMedSource, condition: Condition) -> Condition:
    if isinstance(condition, list):
        return [condition[0], *(_with_older_codes(source, part) for part in condition[1:])]
    return condition | {k: source.forms(condition[k]) for k in _CODE_LISTS if k in condition}
