"""This module checks CP-326, on the Protocol Context of a scheduled or performed protocol."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orthanc_conformance.dicom.codes import first_code, read_code
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.rules.corrections.cp326 import templates
from orthanc_conformance.rules.corrections.cp326.macro import macro_faults
from orthanc_conformance.rules.corrections.cp326.templates import ProtocolContextRow
from orthanc_conformance.rules.examples import coded
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Example, Fault, rule

_CONTEXT = "ProtocolContextSequence"
_MODIFIERS = "ContentItemModifierSequence"
_NAME = "ConceptNameCodeSequence"
_STORAGE_CLASSES = "1.2.840.10008.5.1.4.1."
# Concepts that a site's own template may well use in another place.
_GENERAL_CONCEPTS = (templates.ROUTE, templates.RADIONUCLIDE)
_QUANTITIES = {
    quantity: re.compile(pattern, re.IGNORECASE)
    for quantity, pattern in {
        "activity": "[kMGTunp]?(Bq|Ci)",
        "volume": "[dcmu]?l|[dcm]?m3",
        "mass": "[kmun]?g",
        "amount": "[munp]?mol",
        "time": "m?s|min|h|d",
        "number": r"1|%|(\{[^{}]*\})?",
    }.items()
}


class _Entry(NamedTuple):
    """An `_Entry` is a content item with its template row, or with None for an unknown concept."""

    item: Item
    row: ProtocolContextRow | None


def _example(
    name: tuple[str, str] = ("349358000", "SCT"), value_type: str = "NUMERIC", unit: str = "MBq"
) -> Example:
    dose: Example = {
        "ValueType": value_type,
        _NAME: coded("123006", "DCM", "Radionuclide Total Dose"),
        "NumericValue": "370",
        "MeasurementUnitsCodeSequence": coded(unit, "UCUM", unit),
    }
    tracer: Example = {
        "ValueType": "CODE",
        _NAME: coded(*name, "Radiopharmaceutical agent"),
        "ConceptCodeSequence": coded("35321007", "SCT", "Fluorodeoxyglucose F^18^"),
        _MODIFIERS: [dose],
    }
    protocol = coded("FDGWB", "99SITE", "FDG whole body")[0]
    return {"PerformedProtocolCodeSequence": [{**protocol, _CONTEXT: [tracer]}]}


@rule(
    "cp326-content-item",
    "error",
    needs=[_CONTEXT],
    reference="PS3.3 10.2 and C.4.10.1",
    bad=_example(value_type="NUM"),
    good=_example(),
)
def content_item(instance: Instance) -> Iterator[Fault]:
    """A Protocol Context item breaks the Content Item Macro, or a modifier has its own modifiers.

    Each item must have a value type, one concept name and a value of that type. If one of these is
    missing, receiving software drops the item, and so loses the dose or the contrast agent. In a
    stored object, a Protocol Context or modifier sequence that has no item must be left out.
    """
    stored = instance.sop_class_uid.startswith(_STORAGE_CLASSES)
    for owner in instance.find(_CONTEXT):
        if stored and not owner.items(_CONTEXT):
            yield Fault(owner, _CONTEXT, "Protocol Context Sequence has no item; leave it out.")
        for item in owner.items(_CONTEXT):
            yield from macro_faults(item)
            if stored and _MODIFIERS in item and not item.items(_MODIFIERS):
                message = "Content Item Modifier Sequence has no item; leave it out."
                yield Fault(item, _MODIFIERS, message)
            for modifier in item.items(_MODIFIERS):
                yield from macro_faults(modifier)
                if modifier.items(_MODIFIERS):
                    message = "A modifier has modifiers of its own; only one level is allowed."
                    yield Fault(modifier, _MODIFIERS, message)


@rule(
    "cp326-template",
    "warning",
    needs=[_CONTEXT],
    reference="PS3.16 TID 15100, 15101 and 15200",
    bad=_example(unit="ml"),
    good=_example(),
)
def template(instance: Instance) -> Iterator[Fault]:
    """A Protocol Context concept is misplaced or repeated, or has the wrong value type or kind of
    unit.

    A scanner looks for the dose under the radiopharmaceutical, and for a route under its agent. The
    units in the templates are only defaults, so a dose in MBq is accepted, but a dose in ml is
    reported. The templates are extensible, so concepts that they do not list are not checked.
    """
    for owner in instance.find(_CONTEXT):
        entries = _entries(owner.items(_CONTEXT))
        yield from _siblings(entries)
        yield from _top_level(entries)
        for item, row in entries:
            modifiers = _entries(item.items(_MODIFIERS))
            if row is None:
                continue
            yield from _siblings(modifiers)
            for modifier, its_row in modifiers:
                if its_row and its_row not in (*row.modifiers, *_GENERAL_CONCEPTS):
                    message = f"{its_row.meaning} is no modifier of {row.meaning}."
                    yield Fault(modifier, _NAME, message)


def _entries(items: Sequence[Item]) -> list[_Entry]:
    names = (first_code(item, _NAME) for item in items)
    rows = (templates.find_row(name.value, name.scheme) if name else None for name in names)
    return list(map(_Entry, items, rows))


def _siblings(entries: list[_Entry]) -> Iterator[Fault]:
    seen = set()
    for item, row in entries:
        if row is None:
            continue
        if row in seen and not row.repeats:
            yield Fault(item, _NAME, f"{row.meaning} is given more than once.")
        seen.add(row)
        # The rule cp326-content-item reports a missing type, and NUM in place of NUMERIC.
        if item.text("ValueType") not in (row.value_type, "", "NUM"):
            yield Fault(item, "ValueType", f"{row.meaning} must be a {row.value_type} item.")
        unit = first_code(item, "MeasurementUnitsCodeSequence")
        quantity = _quantity(unit.value) if unit and unit.scheme == "UCUM" else None
        if unit and quantity and row.dimension and quantity not in row.dimension.quantities:
            message = (
                f'{row.meaning} is in "{unit.value[:32]}"; it must be {row.dimension.name}, '
                f"by default in {row.dimension.unit}."
            )
            yield Fault(item, "MeasurementUnitsCodeSequence", message)


def _quantity(unit: str) -> str | None:
    """Return what a unit measures, such as "mass/volume" for mg/dl, or None if it is unknown."""
    parts = [
        next((name for name, form in _QUANTITIES.items() if form.fullmatch(part)), "")
        for part in unit.split("/", 2)
    ]
    return "/".join(parts) if unit and all(parts) else None


def _top_level(entries: list[_Entry]) -> Iterator[Fault]:
    rows = {row for _, row in entries if row}
    pair = {templates.TARGET_REGION, templates.IMAGING_DIRECTION}
    for item, row in entries:
        parents = [parent for parent in templates.TOP_LEVEL if row in parent.modifiers]
        present = [parent for parent in parents if parent in rows]
        if row and (present or (parents and row not in _GENERAL_CONCEPTS)):
            parent = (present or parents)[0].meaning
            message = f"{row.meaning} belongs in the Content Item Modifier Sequence of {parent}."
            yield Fault(item, _NAME, message)
        if row in pair and not pair <= rows and templates.IMAGING_CONDITIONS not in rows:
            value = first_code(item, "ConceptCodeSequence")
            if value and value.scheme.startswith("JJ1017"):
                message = "JJ1017 needs Imaging Conditions, or both Target Region and Direction."
                yield Fault(item, _NAME, message)


@rule(
    "cp326-outdated-code",
    "note",
    needs=[_CONTEXT],
    reference="PS3.16 TID 15100, 15101 and 15200",
    repair="Writes the current code and meaning for the concept name.",
    opt_in=True,
    bad=_example(name=("123001", "DCM")),
    good=_example(),
)
def outdated_code(instance: Instance) -> Iterator[Fault]:
    """A Protocol Context concept is named by a draft code, or by a code that has been replaced.

    Software that follows the current standard does not recognise the code. Older software may know
    only the old code, which is why the repair is opt-in.
    """
    for owner in instance.find(_CONTEXT):
        for item in owner.items(_CONTEXT):
            for each in (item, *item.items(_MODIFIERS)):
                for name in each.items(_NAME):
                    yield from _outdated(name)


def _outdated(name: Item) -> Iterator[Fault]:
    code = read_code(name)
    row = templates.find_row(code.value, code.scheme)
    if row and (code.value, code.scheme) != (row.value, row.scheme):
        today = f'({row.value}, {row.scheme}, "{row.meaning}")'
        message = f"({code.value}, {code.scheme}) has been replaced by {today}."
        yield Fault(name, "CodeValue", message, _recode(name, row))
    elif code.scheme == templates.DRAFT_SCHEME:
        message = f"{templates.DRAFT_SCHEME} was the coding scheme of a draft, not of the standard."
        yield Fault(name, "CodingSchemeDesignator", message)


def _recode(name: Item, row: ProtocolContextRow) -> list[Edit]:
    values = {
        "CodeValue": row.value,
        "CodingSchemeDesignator": row.scheme,
        "CodeMeaning": row.meaning,
    }
    obsolete = ("CodingSchemeVersion", "LongCodeValue", "URNCodeValue")
    return [
        *(name.set(key, value) for key, value in values.items() if name.text(key) != value),
        *(name.remove(key) for key in obsolete if key in name),
    ]
