"""This module matches one content item to the template rows that it can fill.

It also finds what is wrong with the item in such a row. A row that is ready for matching is called
a slot (`TemplateSlot`).
"""

import enum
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
    """A `TemplateProblemKind` says in which way a report departs from its template."""

    MISSING = enum.auto()
    NEWER = enum.auto()  # The item is missing, but earlier editions did not require it.
    NUMBER = enum.auto()
    TITLE = enum.auto()
    VALUE_TYPE = enum.auto()
    RELATIONSHIP = enum.auto()
    EXTRA = enum.auto()
    CODE = enum.auto()
    UNIT = enum.auto()
    SPELLING = enum.auto()


class TemplateProblem(NamedTuple):
    """A `TemplateProblem` says how a content item departs from its template, but not which item."""

    kind: TemplateProblemKind
    message: str
    absent: str = ""  # This is the name of the missing content item, if one is missing.


class SlotPlacement(NamedTuple):
    """A `SlotPlacement` says which slots one content item fills, and what is wrong with it."""

    # The item fills one of these slots, and is checked against the slot that fits best.
    slots: tuple[TemplateSlot, ...] = ()
    # The item may be meant for one of these slots, so they are not reported as missing.
    possible: tuple[TemplateSlot, ...] = ()
    problems: tuple[TemplateProblem, ...] = ()


def place(level: TemplateLevel, signature: ContentItemSignature) -> SlotPlacement:
    """Match a content item to the slots of one level of a template."""
    named = level.by_name.get(signature.name, ())
    typed = [slot for slot in named if slot.value_type == signature.value_type]
    without_fixed_concept = [
        slot for slot in level.without_fixed_concept if slot.value_type == signature.value_type
    ]
    fitting = _with_relationship(without_fixed_concept, signature)
    if exact := [slot for slot in typed if slot.meaning and not signature.by_reference]:
        return _best_placement(_with_relationship(exact, signature) or exact, signature)
    if certain := _with_relationship(typed, signature) or [
        slot for slot in fitting if slot.any_name
    ]:
        return _best_placement(certain, signature)._replace(possible=tuple(fitting))
    if fitting:  # A context group of concept names may be extended.
        return SlotPlacement(possible=tuple(fitting))
    if _is_damaged(signature):
        possible = (
            s for s in level.slots if signature.value_type in (s.value_type, "") or s in named
        )
        return SlotPlacement(possible=tuple(possible))
    # An item with a name from a context group may be an extension of the template. So it is taken
    # as meant for the row only if the row is mandatory.
    meant = [s for s in named if s.meaning or (s.requirement.type == "M" and not s.inclusions)]
    if meant and not signature.by_reference:
        return SlotPlacement(
            (),
            tuple(meant),
            (_relationship_problem(typed[0]) if typed else _value_type_problem(meant),),
        )
    if level.extensible or signature.relationship in level.open_to:
        return SlotPlacement()
    if misrelated := typed or [slot for slot in without_fixed_concept if slot.any_name]:
        return SlotPlacement((), tuple(misrelated), (_relationship_problem(misrelated[0]),))
    message = f"TID {level.tid} is not extensible, and has no row for this item here."
    return SlotPlacement(problems=(TemplateProblem(TemplateProblemKind.EXTRA, message),))


def label(slot: TemplateSlot) -> str:
    """Return the name by which a message refers to the content item of a slot."""
    if slot.meaning:
        return f"{slot.meaning} {coded(slot.concept)}"
    return f"The item named from {slot.name_group}" if slot.name_group else f"The {slot.value_type}"


def _is_damaged(signature: ContentItemSignature) -> bool:
    """Return whether the item is too damaged to tell which row it was meant for.

    The `cp335` rules report such an item.
    """
    kind = VALUE_TYPES.get(signature.value_type)
    nameless = not kind or (kind.needs_name and not signature.name)
    return nameless or signature.relationship not in RELATIONSHIP_TYPES


def _with_relationship(
    slots: Sequence[TemplateSlot], signature: ContentItemSignature
) -> list[TemplateSlot]:
    relationship = (
        f"R-{signature.relationship}" if signature.by_reference else signature.relationship
    )
    return [slot for slot in slots if not slot.relationships or relationship in slot.relationships]


def _best_placement(
    slots: Sequence[TemplateSlot], signature: ContentItemSignature
) -> SlotPlacement:
    """Place the item in those of the slots in which it has the fewest problems."""
    problems = {slot: tuple(_slot_problems(slot, signature)) for slot in slots}
    best = min(problems.values(), key=len)
    return SlotPlacement(
        tuple(slot for slot in slots if len(problems[slot]) == len(best)), (), best
    )


def _slot_problems(
    slot: TemplateSlot, signature: ContentItemSignature
) -> Iterator[TemplateProblem]:
    if signature.relationship in RELATIONSHIP_TYPES and not _with_relationship([slot], signature):
        yield _relationship_problem(slot)
    if signature.code and slot.codes and signature.code not in slot.codes.members:
        text = f"is {coded(signature.code)}; {slot.citation} allows only {slot.codes.title}"
        yield TemplateProblem(TemplateProblemKind.CODE, f"{label(slot)} {text}.")
    if signature.code and slot.units and signature.code not in slot.units:
        yield _unit_problem(slot, signature.code)


def _value_type_problem(slots: Sequence[TemplateSlot]) -> TemplateProblem:
    types = " or ".join(dict.fromkeys(slot.value_type for slot in slots))
    message = f"{label(slots[0])} must have the value type {types} ({slots[0].citation})."
    return TemplateProblem(TemplateProblemKind.VALUE_TYPE, message)


def _relationship_problem(slot: TemplateSlot) -> TemplateProblem:
    wanted = [f"{r[2:]}, by-reference" if r.startswith("R-") else r for r in slot.relationships]
    message = f"{label(slot)} must have the relationship {' or '.join(wanted)} ({slot.citation})."
    return TemplateProblem(TemplateProblemKind.RELATIONSHIP, message)


def _unit_problem(slot: TemplateSlot, code: str) -> TemplateProblem:
    scheme, _, unit = code.partition(":")
    wanted = [each.partition(":")[2] for each in slot.units]
    same = [units.same(unit, each) for each in wanted]
    has = f"{label(slot)} is in " + (f'"{unit}"' if scheme == "UCUM" else coded(code))
    # If the code is not valid UCUM and cannot be parsed, only its spelling is known to be wrong.
    if True in same or (scheme == "UCUM" and None in same and not ucum.is_valid(unit)):
        right = coded(slot.units[same.index(True) if True in same else 0])
        return TemplateProblem(
            TemplateProblemKind.SPELLING, f"{has}; {slot.citation} spells the unit {right}."
        )
    return TemplateProblem(
        TemplateProblemKind.UNIT, f"{has}; {slot.citation} requires {' or '.join(wanted)}."
    )
