"""This module checks an item of a Protocol Context against the Content Item Macro (PS3.3 10.2)."""

import re
from collections.abc import Iterator

from orthanc_conformance.dicom.codes import read_code
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import title_of
from orthanc_conformance.rules.rule import Fault

_VALUE_ATTRIBUTES = {
    "DATE": ("Date",),
    "TIME": ("Time",),
    "DATETIME": ("DateTime",),
    "PNAME": ("PersonName",),
    "UIDREF": ("UID",),
    "TEXT": ("TextValue",),
    "CODE": ("ConceptCodeSequence",),
    "NUMERIC": ("NumericValue", "MeasurementUnitsCodeSequence"),
    "COMPOSITE": ("ReferencedSOPSequence",),
    "IMAGE": ("ReferencedSOPSequence",),
    "WAVEFORM": ("ReferencedSOPSequence",),
}
_ALL_VALUE_ATTRIBUTES = sorted({key for keys in _VALUE_ATTRIBUTES.values() for key in keys})

_MONTH, _DAY = r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_TIME = r"([01]\d|2[0-3])([0-5]\d(([0-5]\d|60)(\.\d{1,6})?)?)?"
VALUE_FORMS = {
    keyword: re.compile(pattern, re.ASCII)
    for keyword, pattern in {
        "Date": rf"\d{{4}}{_MONTH}{_DAY}",
        "Time": _TIME,
        "DateTime": rf"\d{{4}}({_MONTH}({_DAY}({_TIME})?)?)?([+-]\d{{4}})?",
        "UID": r"(?=.{1,64}$)(0|[1-9]\d*)(\.(0|[1-9]\d*))+",
        "NumericValue": r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?",
    }.items()
}


def macro_faults(item: Item) -> Iterator[Fault]:
    """Yield a fault for each way in which the item breaks the Content Item Macro."""
    yield from _required(item, "ConceptNameCodeSequence")
    value_type = item.text("ValueType")
    wanted = _VALUE_ATTRIBUTES.get(value_type)
    if wanted is None:
        found = f'is "{value_type[:16]}"' if value_type else "is missing"
        allowed = (
            "NUMERIC here" if value_type == "NUM" else f"one of {', '.join(_VALUE_ATTRIBUTES)}"
        )
        yield Fault(item, "ValueType", f"Value Type {found}; it must be {allowed}.")
        return
    for keyword in _ALL_VALUE_ATTRIBUTES:
        if keyword in wanted:
            yield from _required(item, keyword)
        # Scanners copy the worklist's answer, with an empty element for each key they asked for.
        elif _has_value(item, keyword):
            name = title_of(keyword)
            yield Fault(item, keyword, f"A {value_type} content item may not have {name}.")


def _has_value(item: Item, keyword: str) -> bool:
    if keyword.endswith("Sequence"):
        return any(child.raw(tag) for child in item.items(keyword) for tag in child.elements)
    return bool(item.text(keyword))


def _required(item: Item, keyword: str) -> Iterator[Fault]:
    if problem := _problem(item, keyword):
        yield Fault(item, keyword, f"A content item's {title_of(keyword)} {problem}.")


def _problem(item: Item, keyword: str) -> str | None:
    if not _has_value(item, keyword):
        return "is missing or empty"
    if len(item.items(keyword)) > 1:
        return "has several items; only one is allowed"
    if keyword.endswith("CodeSequence"):
        child = item.items(keyword)[0]
        code = read_code(child)
        if not (code.value and code.meaning and (code.scheme or "URNCodeValue" in child)):
            return "needs Code Value, Coding Scheme Designator and Code Meaning"
    if keyword in VALUE_FORMS and not VALUE_FORMS[keyword].fullmatch(item.text(keyword)):
        return f"is not a single valid {item.vr(keyword)} value"
    return None
