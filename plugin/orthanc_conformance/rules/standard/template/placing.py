"""Which slots one content item fills, and what is wrong with it there."""

import enum
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orthanc_conformance.rules import ucum
from orthanc_conformance.rules.content_tree import (
    RELATIONSHIP_TYPES,
    VALUE_TYPES,
    ContentItemSignature,
)
from orthanc_conformance.rules.standard.template import units
from orthanc_conformance.rules.standard.template.table import TemplateLevel, TemplateSlot, coded


class TemplateProblemKind(enum.Enum):
    MISSING = enum.auto()
    NEWER = enum.auto()  # Missing, but earlier editions did not require it.
    NUMBER = enum.auto()
    TITLE = enum.auto()
    VALUE_TYPE = enum.auto()
    RELATIONSHIP = enum.auto()
    EXTRA = enum.auto()
    CODE = enum.auto()
    UNIT = enum.auto()
    SPELLING = enum.auto()


class TemplateProblem(NamedTuple):
    kind: TemplateProblemKind
    message: str
    absent: str = ""


class SlotPlacement(NamedTuple):
    slots: tuple[
        TemplateSlot, ...
    ] = ()  # It is one of these, and is judged as the one that suits best.
    possible: tuple[TemplateSlot, ...] = ()  # It may be one of these, so they are not missing.
    flaws: tuple[TemplateProblem, ...] = ()


@functools.lru_cache(maxsize=4096)
def place(level: TemplateLevel, shape: ContentItemSignature) -> SlotPlacement:
    named = level.by_name.get(shape.name, ())
    typed = [slot for slot in named if slot.value_type == shape.value_type]
    loose = [slot for slot in level.loose if slot.value_type == shape.value_type]
    fitting = _related(loose, shape)
    if exact := [slot for slot in typed if slot.meaning and not shape.by_reference]:
        return _filling(_related(exact, shape) or exact, shape)
    if certain := _related(typed, shape) or [slot for slot in fitting if slot.any_name]:
        return _filling(certain, shape)._replace(possible=tuple(fitting))
    if fitting:  # A group of names may be extended.
        return SlotPlacement(possible=tuple(fitting))
    if _is_damaged(shape):
        possible = (s for s in level.slots if shape.value_type in (s.value_type, "") or s in named)
        return SlotPlacement(possible=tuple(possible))
    # A name from a group may well be an extension's, unless the row must be there.
    meant = [s for s in named if s.meaning or (s.need.type == "M" and not s.inclusions)]
    if meant and not shape.by_reference:
        return SlotPlacement(
            (), tuple(meant), (_relationship(typed[0]) if typed else _type(meant),)
        )
    if level.extensible or shape.relationship in level.open_to:
        return SlotPlacement()
    if misrelated := typed or [slot for slot in loose if slot.any_name]:
        return SlotPlacement((), tuple(misrelated), (_relationship(misrelated[0]),))
    message = f"TID {level.tid} is not extensible, and has no row for this item here."
    return SlotPlacement(flaws=(TemplateProblem(TemplateProblemKind.EXTRA, message),))


def label(slot: TemplateSlot) -> str:
    if slot.meaning:
        return f"{slot.meaning} {coded(slot.concept)}"
    return f"The item named from {slot.name_group}" if slot.name_group else f"The {slot.value_type}"


def _is_damaged(shape: ContentItemSignature) -> bool:
    """Too much so to tell what it was meant to be. The `cp335` rules report that."""
    kind = VALUE_TYPES.get(shape.value_type)
    nameless = not kind or (kind.needs_name and not shape.name)
    return nameless or shape.relationship not in RELATIONSHIP_TYPES


def _related(slots: Sequence[TemplateSlot], shape: ContentItemSignature) -> list[TemplateSlot]:
    relationship = f"R-{shape.relationship}" if shape.by_reference else shape.relationship
    return [slot for slot in slots if not slot.relationships or relationship in slot.relationships]


def _filling(slots: Sequence[TemplateSlot], shape: ContentItemSignature) -> SlotPlacement:
    flaws = {slot: tuple(_flaws(slot, shape)) for slot in slots}
    best = min(flaws.values(), key=len)
    return SlotPlacement(tuple(slot for slot in slots if len(flaws[slot]) == len(best)), (), best)


def _flaws(slot: TemplateSlot, shape: ContentItemSignature) -> Iterator[TemplateProblem]:
    if shape.relationship in RELATIONSHIP_TYPES and not _related([slot], shape):
        yield _relationship(slot)
    if shape.code and slot.codes and shape.code not in slot.codes.members:
        problem = f"is {coded(shape.code)}; {slot.citation} allows only {slot.codes.title}"
        yield TemplateProblem(TemplateProblemKind.CODE, f"{label(slot)} {problem}.")
    if shape.code and slot.units and shape.code not in slot.units:
        yield _unit(slot, shape.code)


def _type(slots: Sequence[TemplateSlot]) -> TemplateProblem:
    types = " or ".join(dict.fromkeys(slot.value_type for slot in slots))
    message = f"{label(slots[0])} must have the value type {types} ({slots[0].citation})."
    return TemplateProblem(TemplateProblemKind.VALUE_TYPE, message)


def _relationship(slot: TemplateSlot) -> TemplateProblem:
    wanted = [f"{r[2:]}, by-reference" if r.startswith("R-") else r for r in slot.relationships]
    message = f"{label(slot)} must have the relationship {' or '.join(wanted)} ({slot.citation})."
    return TemplateProblem(TemplateProblemKind.RELATIONSHIP, message)


def _unit(slot: TemplateSlot, code: str) -> TemplateProblem:
    scheme, _, unit = code.partition(":")
    wanted = [each.partition(":")[2] for each in slot.units]
    same = [units.same(unit, each) for each in wanted]
    has = f"{label(slot)} is in " + (f'"{unit}"' if scheme == "UCUM" else coded(code))
    # Of a code that is no UCUM and that we cannot read, only the spelling is known to be wrong.
    if True in same or (scheme == "UCUM" and None in same and not ucum.is_valid(unit)):
        right = coded(slot.units[same.index(True) if True in same else 0])
        return TemplateProblem(
            TemplateProblemKind.SPELLING, f"{has}; {slot.citation} spells the unit {right}."
        )
    return TemplateProblem(
        TemplateProblemKind.UNIT, f"{has}; {slot.citation} requires {' or '.join(wanted)}."
    )
