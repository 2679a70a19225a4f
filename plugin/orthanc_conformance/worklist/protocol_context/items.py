"""This module makes content items (PS3.3 10.2), and merges them into a Protocol Context."""

import copy
import dataclasses
import re
from collections.abc import Callable, Iterable

from pydicom import Dataset

from orthanc_conformance.rules.corrections.cp326 import templates
from orthanc_conformance.rules.corrections.cp326.macro import VALUE_FORMS
from orthanc_conformance.rules.corrections.cp326.templates import ProtocolContextRow
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.protocol_context.codes import CodedConcept, resolve
from orthanc_conformance.worklist.protocol_context.units import Measurement, convert

# Such a function turns a date and time, as someone wrote it, into a DT value, or raises ValueError.
ToDateTime = Callable[[str], str]
ContentValue = CodedConcept | Measurement | str | float


@dataclasses.dataclass
class ContentItemAddition:
    """A `ContentItemAddition` is a top-level content item to be merged, with its modifiers.

    If `item` is None, the modifiers go to the item that the Protocol Context already has.
    """

    row: ProtocolContextRow
    field: str
    item: Dataset | None
    modifiers: list[Dataset] = dataclasses.field(default_factory=list)


def content_item(
    row: ProtocolContextRow, value: ContentValue, field: str, to_datetime: ToDateTime
) -> Dataset:
    """Return the content item for a template row. Raise `InvalidField` for `field` if faulty."""
    item = Dataset()
    item.ValueType = row.value_type
    item.ConceptNameCodeSequence = [CodedConcept(row.value, row.scheme, row.meaning).to_item()]
    try:
        _set_value(item, row, value, to_datetime)
    except InvalidField as error:
        raise error.under(field) from None
    except ValueError as error:
        raise InvalidField(field, str(error)) from None
    return item


def row_of(item: Dataset) -> ProtocolContextRow | None:
    """Return the template row that has the concept name of a content item, or None."""
    name = CodedConcept.from_sequence(item, "ConceptNameCodeSequence")
    return templates.find_row(name.code_value, name.coding_scheme_designator) if name else None


def merge(items: Iterable[Dataset], additions: list[ContentItemAddition]) -> list[Dataset]:
    """Return a copy of `items` in which the additions replace the items of the same rows.

    A radiopharmaceutical keeps those of its modifiers that the additions do not replace.
    """
    merged = nested(copy.deepcopy(list(items)))
    replaced = {addition.row for addition in additions} - {templates.RADIOPHARMACEUTICAL}
    merged = [item for item in merged if row_of(item) not in replaced]
    for addition in additions:
        item = next((item for item in merged if row_of(item) is addition.row), None)
        if item is not None and addition.row is templates.RADIOPHARMACEUTICAL:
            _change_agent(item, addition.item)
        elif addition.item is None:
            raise InvalidField(addition.field, "the order names no radiopharmaceutical yet")
        else:
            item = addition.item
            merged.append(item)
        _replace_modifiers(item, {row_of(new) for new in addition.modifiers}, addition.modifiers)
    return merged


def without(items: Iterable[Dataset], *rows: ProtocolContextRow) -> list[Dataset]:
    """Return the items without those of `rows`, at any depth. Modifiers are changed in place."""
    kept = [item for item in items if row_of(item) not in rows]
    for item in kept:
        if modifiers := without(item.get("ContentItemModifierSequence", ()), *rows):
            item.ContentItemModifierSequence = modifiers
        else:
            item.pop("ContentItemModifierSequence", None)
    return kept


def nested(items: list[Dataset]) -> list[Dataset]:
    """Move dose, time and the like below their radiopharmaceutical, if they stand beside it."""
    top_level: list[Dataset] = []
    parent = next((item for item in items if row_of(item) is templates.RADIOPHARMACEUTICAL), None)
    owner: ProtocolContextRow | None = templates.RADIOPHARMACEUTICAL
    for item in items:
        row = row_of(item)
        of_tracer = row is not templates.ROUTE or owner is templates.RADIOPHARMACEUTICAL
        if parent is not None and row in templates.RADIOPHARMACEUTICAL.modifiers and of_tracer:
            _replace_modifiers(parent, {row}, [item])
            continue
        top_level.append(item)
        if row and templates.ROUTE in row.modifiers:
            owner = row
        if row is templates.RADIOPHARMACEUTICAL:
            parent = item
    return top_level


def _change_agent(item: Dataset, new: Dataset | None) -> None:
    if new is None:
        return
    before, after = (
        CodedConcept.from_sequence(each, "ConceptCodeSequence") for each in (item, new)
    )
    if before and after and before.code_value != after.code_value:
        # The stated nuclide belonged to the agent that is being replaced.
        _replace_modifiers(item, {templates.RADIONUCLIDE}, [])
    item.update(new)


def _replace_modifiers(
    item: Dataset, rows: set[ProtocolContextRow | None], new: list[Dataset]
) -> None:
    old = item.get("ContentItemModifierSequence") or ()
    modifiers = [modifier for modifier in old if row_of(modifier) not in rows] + new
    parent = row_of(item)
    order = {row: number for number, row in enumerate(parent.modifiers if parent else ())}
    modifiers.sort(key=lambda each: order.get(row, 99) if (row := row_of(each)) else 99)
    if modifiers:
        item.ContentItemModifierSequence = modifiers
    else:
        item.pop("ContentItemModifierSequence", None)


def _set_value(
    item: Dataset, row: ProtocolContextRow, value: ContentValue, to_datetime: ToDateTime
) -> None:
    if row.dimension and not isinstance(value, CodedConcept):
        number = convert(value, row.dimension)
        if number == 0 and row is templates.TOTAL_DOSE:
            raise ValueError("must be more than zero")
        item.NumericValue = f"{number:.10g}"
        unit = CodedConcept(row.dimension.unit, "UCUM", row.dimension.unit_meaning)
        item.MeasurementUnitsCodeSequence = [unit.to_item()]
    elif row.value_type == "CODE" and isinstance(value, CodedConcept | str):
        item.ConceptCodeSequence = [resolve(value, row.context_groups).to_item()]
    elif not isinstance(value, str):
        raise ValueError(f"{row.meaning} takes a {row.value_type} value")
    elif row.value_type == "DATETIME":
        item.DateTime = _with_time_of_day(to_datetime(value))
    else:
        _set_text(item, row.value_type, value.strip())


def _set_text(item: Dataset, value_type: str, text: str) -> None:
    if value_type == "DATE":
        item.Date = times.to_da(times.parse_date(text))
    elif value_type == "TIME":
        item.Time = times.to_tm(times.parse_time(text))
    elif VALUE_FORMS["UID"].fullmatch(text):
        item.UID = text
    else:
        raise ValueError("expected a UID")


def _with_time_of_day(date_time: str) -> str:
    if not re.match(r"\d{12}", date_time):
        raise ValueError("needs the time of day as well as the date")
    return date_time
