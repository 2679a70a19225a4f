"""This module loads the table of a root template, and compiles its rows into slots.

A slot is a row that a content item can fill. The rows of the table have these keys:

- Every row has `Row`, `Depth` and `Need` (the Requirement Type). Where they apply, it also has
  `If`, `Relationships`, `Min` and `Max`. `Max` is absent if the VM ends in "n".
- A row that includes another template has `Include`, and the parameters in `With`.
- A row for a content item has `Type`. It has either `Names` with `Meaning`, or the context group
  `NamesFrom`. It may have `Units`, and it has `Codes` if its values come from a closed group.
- `Per` names the siblings whose number tells how often a repeated template is present.
- `Earlier` is the condition under which earlier editions required the item, if that differs.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from orthanc_conformance.rules import tables
from orthanc_conformance.rules.standard.template import conditions
from orthanc_conformance.rules.standard.template.conditions import HasSibling, RowCondition

_MANY = float("inf")

_Parameters = tuple[tuple[str, str], ...]


class TemplateRowGroup(NamedTuple):
    """A `TemplateRowGroup` is the set of codes that a row allows, with a title for messages."""

    title: str
    members: frozenset[str]


@dataclasses.dataclass(eq=False, repr=False)
class RowRequirement:
    """A `RowRequirement` is the Requirement Type of a row, with its current and earlier condition.

    Each place where a template is included gets its own objects, which are compared by identity.
    """

    type: str
    condition: RowCondition
    earlier: RowCondition


class _Scope(NamedTuple):
    """A `_Scope` holds what a row inherits from the rows that include its template."""

    template: str
    parameters: _Parameters = ()
    relationships: tuple[str, ...] = ()
    times: float = 1
    inclusions: tuple[RowRequirement, ...] = ()  # The outermost inclusion comes first.


@dataclasses.dataclass(eq=False, repr=False)
class TemplateSlot:
    """A `TemplateSlot` is a template row that a content item can fill.

    It already has the relationships, multiplicity and parameters of the rows that include its
    template. Calling `below` returns the level for the children of the content item.
    """

    citation: str
    meaning: str  # This is empty unless the row has one fixed concept name.
    names: frozenset[str]
    any_name: bool  # This is true if the row allows any concept name.
    name_group: str
    value_type: str
    # If this is empty, any relationship is allowed. A by-reference relationship starts with "R-".
    relationships: tuple[str, ...]
    least: int
    most: float
    per: frozenset[str]
    requirement: RowRequirement
    inclusions: tuple[RowRequirement, ...]
    codes: TemplateRowGroup | None
    units: tuple[str, ...]
    concept: str  # This is the code of the concept name in the current edition.
    below: "functools.partial[TemplateLevel]"


class TemplateLevel:
    """A `TemplateLevel` has the slots that the children of one content item can fill."""

    def __init__(self, tid: str, extensible: bool) -> None:
        self.tid = tid
        self.extensible = extensible
        self.slots: list[TemplateSlot] = []
        self.by_name: dict[str, list[TemplateSlot]] = {}
        self.without_fixed_concept: list[TemplateSlot] = []
        # Extra items are allowed with these relationships. A concept modifier is always allowed,
        # and an extensible template adds its relationships when a non-extensible one includes it.
        self.open_to = {"HAS CONCEPT MOD"}

    def add(self, slot: TemplateSlot, extensible: bool) -> None:
        """Add a slot. `extensible` says whether the slot's own template is extensible."""
        self.slots.append(slot)
        for name in slot.names:
            self.by_name.setdefault(name, []).append(slot)
        if not slot.meaning:
            self.without_fixed_concept.append(slot)
        if extensible:
            self.open_to.update(slot.relationships)

    @functools.cached_property
    def outer_tests(self) -> tuple[conditions.RowTest, ...]:
        """Return the tests of the row conditions that the children's signatures cannot answer."""
        requirements = (
            requirement
            for slot in self.slots
            for requirement in (slot.requirement, *slot.inclusions)
        )
        parts = (
            part
            for requirement in dict.fromkeys(requirements)
            for part in (requirement.condition, requirement.earlier)
        )
        asked = (test for part in parts for test in conditions.tests(part))
        return tuple(dict.fromkeys(t for t in asked if not isinstance(t, HasSibling) or t.up))


class RootTemplate:
    """A `RootTemplate` is a root template with all the templates that it includes.

    A template may include itself, so each level is compiled only when a report first reaches it.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        table = tables.load(f"templates/{name}")
        self._templates, self._groups = table["Templates"], table["Groups"]
        self._level = functools.cache(self._compile)
        self.root = self._slot(_Scope(name), 0)

    def _compile(self, template: str, parameters: _Parameters, parent: int) -> TemplateLevel:
        own = self._templates[template]
        level = TemplateLevel(own["Tid"], own["Extensible"])
        self._fill(level, _Scope(template, parameters), parent)
        return level

    def _fill(self, level: TemplateLevel, scope: _Scope, parent: int) -> None:
        template = self._templates[scope.template]
        for number in _children(template["Rows"], parent):
            row = template["Rows"][number]
            if "Include" not in row:
                level.add(self._slot(scope, number), template["Extensible"])
                continue
            inner = _Scope(
                row["Include"],
                tuple(row.get("With", {}).items()),
                _relationships(row, scope),
                scope.times * row.get("Max", _MANY),
                (*scope.inclusions, _requirement(row)),
            )
            self._fill(level, inner, -1)

    def _slot(self, scope: _Scope, number: int) -> TemplateSlot:
        template = self._templates[scope.template]
        row = template["Rows"][number]
        name_group = self._group(row.get("NamesFrom"))
        names = row.get("Names", ())
        codes = row.get("Codes", "")
        return TemplateSlot(
            citation=f"TID {template['Tid']}" + (f" row {row['Row']}" if row["Row"] else ""),
            meaning=row.get("Meaning", ""),
            names=name_group.members if name_group else frozenset(names),
            any_name=not (names or name_group),
            name_group=name_group.title if name_group else "",
            value_type=row["Type"],
            relationships=_relationships(row, scope),
            least=row.get("Min", 1),
            most=scope.times * row.get("Max", _MANY),
            per=frozenset(row.get("Per", ()) if scope.times > 1 else ()),
            requirement=_requirement(row),
            inclusions=scope.inclusions,
            codes=self._group(dict(scope.parameters).get(codes[1:]) if "$" in codes else codes),
            units=tuple(row.get("Units", ())),
            concept=names[0] if names else "",
            below=functools.partial(self._level, scope.template, scope.parameters, number),
        )

    def _group(self, cid: str | None) -> TemplateRowGroup | None:
        if not cid:
            return None
        group = self._groups[cid]
        titles = [
            *map(coded, group.get("Enumerated", ())),
            *(f"CID {n}" for n in group["Cids"][:3]),
        ]
        return TemplateRowGroup(" or ".join(titles), frozenset(group["Members"]))


load = functools.cache(RootTemplate)


def coded(concept: str) -> str:
    """Format a concept such as "DCM:113838" as "(113838, DCM)"."""
    scheme, _, value = concept.partition(":")
    return f"({value}, {scheme})"


def _children(rows: list[dict[str, Any]], parent: int) -> Iterator[int]:
    """Yield the numbers of the rows directly below the row `parent`, or of the top rows for -1."""
    depth = rows[parent]["Depth"] + 1 if parent >= 0 else 0
    for number in range(parent + 1, len(rows)):
        if rows[number]["Depth"] < depth:
            break
        if rows[number]["Depth"] == depth:
            yield number


def _relationships(row: Mapping[str, Any], scope: _Scope) -> tuple[str, ...]:
    """Return the relationships of a row and of the row that includes it. Either is allowed."""
    return tuple(dict.fromkeys([*row.get("Relationships", ()), *scope.relationships]))


def _requirement(row: Mapping[str, Any]) -> RowRequirement:
    condition, earlier = row.get("If", ["unknown"]), row.get("Earlier", ["all"])
    return RowRequirement(row["Need"], conditions.read(condition), conditions.read(earlier))
