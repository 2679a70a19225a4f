"""This module builds a Protocol Context from a flat list of observations, such as HL7's OBX."""

import dataclasses
from collections.abc import Iterable

from pydicom import Dataset

from orthanc_conformance.rules.corrections.cp326 import templates
from orthanc_conformance.rules.corrections.cp326.templates import ProtocolContextRow
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.protocol_context.codes import CodedConcept
from orthanc_conformance.worklist.protocol_context.items import (
    ContentItemAddition,
    ToDateTime,
    content_item,
    merge,
    row_of,
)


@dataclasses.dataclass(frozen=True)
class CodedObservation:
    """A `CodedObservation` is one value for a row of a Protocol Context template."""

    # The row comes from `templates.find_row`. Its `value_type` says what `value` must be.
    row: ProtocolContextRow
    value: CodedConcept | str
    unit: str = ""
    group: str = ""  # A modifier has the same group as its agent.
    field: str = ""  # An error message uses this name for the observation.


def merge_observations(
    observations: Iterable[CodedObservation], to_datetime: ToDateTime, onto: Iterable[Dataset] = ()
) -> list[Dataset]:
    """Return the content items of `onto`, with the observations merged in.

    Raise `InvalidField` if an observation is faulty, is given twice, or has no clear parent.
    """
    numbered = list(enumerate(observations))
    parents: dict[ProtocolContextRow, list[tuple[int, str, ContentItemAddition]]] = {
        row: [] for row in templates.TOP_LEVEL
    }
    additions = []
    for number, each in numbered:
        if each.row in parents:
            if parents[each.row] and not each.row.repeats:
                raise InvalidField(each.field, f"{each.row.meaning} is given twice")
            additions.append(ContentItemAddition(each.row, each.field, _item(each, to_datetime)))
            parents[each.row].append((number, each.group, additions[-1]))
    for number, each in numbered:
        if each.row in parents:
            continue
        parent = _parent(number, each, parents)
        if parent is None:
            # The radiopharmaceutical may come from the procedure's default context.
            parent = ContentItemAddition(templates.RADIOPHARMACEUTICAL, each.field, None)
            additions.append(parent)
            parents[parent.row].append((number, each.group, parent))
        if any(row_of(modifier) is each.row for modifier in parent.modifiers):
            raise InvalidField(each.field, f"{each.row.meaning} is given twice")
        parent.modifiers.append(_item(each, to_datetime))
    return merge(onto, additions)


def _item(observation: CodedObservation, to_datetime: ToDateTime) -> Dataset:
    value = observation.value
    if observation.row.dimension and isinstance(value, str):
        value = f"{value} {observation.unit}"
    return content_item(observation.row, value, observation.field, to_datetime)


def _parent(
    number: int,
    modifier: CodedObservation,
    parents: dict[ProtocolContextRow, list[tuple[int, str, ContentItemAddition]]],
) -> ContentItemAddition | None:
    """Return the top-level item that a modifier belongs to.

    Return None if it belongs to a radiopharmaceutical that the observations do not name.
    """
    possible = [each for row in parents if modifier.row in row.modifiers for each in parents[row]]
    if not possible and modifier.row in templates.RADIOPHARMACEUTICAL.modifiers:
        return None
    # Only a route can belong to several kinds of agent, so only there must the group agree.
    if modifier.row is templates.ROUTE and modifier.group:
        possible = [each for each in possible if each[1] == modifier.group]
    earlier = [each for each in possible if each[0] < number]
    if earlier or len(possible) == 1:
        return max(earlier or possible, key=lambda each: each[0])[2]
    raise InvalidField(modifier.field, f"cannot tell what this {modifier.row.meaning} belongs to")
