"""A root template's table, and the rows that the children of one content item may fill.

A row of the table has `Row`, `Depth`, `Need`, and where they apply `If`, `Relationships`, `Min`
and `Max` (absent for "n"). An inclusion adds `Include` and its parameters in `With`. An item adds
`Type`, `Names` with `Meaning` or the group `NamesFrom`, `Units`, and `Codes` if its values are a
closed group. `Per` names the siblings that tell how often a repeated template is there.
`Earlier` is the condition under which earlier editions required the item, if that differs.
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
    title: str
    members: frozenset[str]


@dataclasses.dataclass(eq=False, repr=False)
class RowRequirement:
    """The Requirement Type of one row, in one place."""

    type: str
    condition: RowCondition
    earlier: RowCondition


class _Scope(NamedTuple):
    """What the inclusions around a row hand down to it."""

    template: str
    parameters: _Parameters = ()
    relationships: tuple[str, ...] = ()
    times: float = 1
    inclusions: tuple[RowRequirement, ...] = ()  # From the outside in.


@dataclasses.dataclass(eq=False, repr=False)
class TemplateSlot:
    """A row for a content item, with its inclusions worked in."""

    citation: str
    meaning: str  # Empty unless the row has one concept.
    names: frozenset[str]
    any_name: bool  # Whether the row says nothing of the name.
    name_group: str
    value_type: str
    relationships: tuple[str, ...]  # Any, if empty. By-reference ones start with "R-".
    least: int
    most: float
    per: frozenset[str]
    need: RowRequirement
    inclusions: tuple[RowRequirement, ...]
    codes: TemplateRowGroup | None
    units: tuple[str, ...]
    concept: str  # Today's code.
    below: "functools.partial[TemplateLevel]"


class TemplateLevel:
    """The slots for the children of one row."""

    def __init__(self, tid: str, extensible: bool) -> None:
        self.tid = tid
        self.extensible = extensible
        self.slots: list[TemplateSlot] = []
        self.by_name: dict[str, list[TemplateSlot]] = {}
        self.loose: list[TemplateSlot] = []  # Those that have no one concept.
        # An extensible template may be included in one that is not. A modifier is always allowed.
        self.open_to = {"HAS CONCEPT MOD"}

    def add(self, slot: TemplateSlot, extensible: bool) -> None:
        self.slots.append(slot)
        for name in slot.names:
            self.by_name.setdefault(name, []).append(slot)
        if not slot.meaning:
            self.loose.append(slot)
        if extensible:
            self.open_to.update(slot.relationships)

    @functools.cached_property
    def outer_tests(self) -> tuple[conditions.RowTest, ...]:
        """What its conditions ask that the shapes of the children do not tell."""
        needs = (need for slot in self.slots for need in (slot.need, *slot.inclusions))
        parts = (part for need in dict.fromkeys(needs) for part in (need.condition, need.earlier))
        asked = (test for part in parts for test in conditions.tests(part))
        return tuple(dict.fromkeys(t for t in asked if not isinstance(t, HasSibling) or t.up))


class RootTemplate:
    """Templates include themselves, so each level is compiled when a report first reaches it."""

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
                (*scope.inclusions, _need(row)),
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
            need=_need(row),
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
    """Such as "(113838, DCM)"."""
    scheme, _, value = concept.partition(":")
    return f"({value}, {scheme})"


def _children(rows: list[dict[str, Any]], parent: int) -> Iterator[int]:
    """The numbers of the rows right below one. -1 stands for the template itself."""
    depth = rows[parent]["Depth"] + 1 if parent >= 0 else 0
    for number in range(parent + 1, len(rows)):
        if rows[number]["Depth"] < depth:
            break
        if rows[number]["Depth"] == depth:
            yield number


def _relationships(row: Mapping[str, Any], scope: _Scope) -> tuple[str, ...]:
    """Where a row and its inclusion differ, either will do."""
    return tuple(dict.fromkeys([*row.get("Relationships", ()), *scope.relationships]))


def _need(row: Mapping[str, Any]) -> RowRequirement:
    condition, earlier = row.get("If", ["unknown"]), row.get("Earlier", ["all"])
    return RowRequirement(row["Need"], conditions.read(condition), conditions.read(earlier))
