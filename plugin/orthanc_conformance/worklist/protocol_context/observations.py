"""The Protocol Context from a flat list of coded observations, as HL7's OBX segments are."""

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
    # From `cp326_templates.find_row`. Its `value_type` says what `value` must be.
    row: ProtocolContextRow
    value: CodedConcept | str
    unit: str = ""
    group: str = ""  # Ties a modifier to its agent.
    field: str = ""  # What an error calls this observation.


def merge_observations(
    observations: Iterable[CodedObservation], to_datetime: ToDateTime, onto: Iterable[Dataset] = ()
) -> list[Dataset]:
    """The items of a Protocol Context Sequence: `onto`, with the observations merged in."""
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
