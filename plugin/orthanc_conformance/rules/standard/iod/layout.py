"""What a data set or an item should hold: the attributes of all the tables that apply to it."""

import functools
from collections.abc import KeysView
from typing import NamedTuple

from orthanc_conformance.rules.standard.iod import tables
from orthanc_conformance.rules.standard.iod.tables import (
    FUNCTIONAL_GROUPS,
    IodCondition,
    IodModule,
    ModuleAttribute,
    tag_of,
)


class AttributeRequirement(NamedTuple):
    attribute: ModuleAttribute
    module: IodModule


class RequirementSource(NamedTuple):
    table: str
    module: IodModule
    waived: int = 0  # An attribute whose Type another module overrides.
    optional: bool = False  # Whether it may be left out as a whole, as a functional group may.


class _Part(NamedTuple):
    """One source, sorted so that most attributes of an item need no look at all."""

    demands: dict[int, tuple[AttributeRequirement, ...]]
    type1: set[int]  # Whatever the conditions say.
    valued: set[int]  # They may not be empty.
    involved: set[int]  # There is more to check of them than that.
    wanted: set[int]  # They may be required.
    wanted_beside: dict[int, set[int]]  # They may be required only if this one is present.
    wanted_in_items: set[int]  # Of those, the ones whose cause may lie around the item.


class ItemRequirements:
    """Made by `layout`, so that equal ones are identical."""

    def __init__(
        self, sequence: int, sources: tuple[RequirementSource, ...], groups: tuple[IodModule, ...]
    ):
        self.sequence = sequence  # The tag of the sequence around the item; 0 for the data set.
        self._groups = groups
        self._parts = parts = [_part(source) for source in sources]
        # Several modules may have the same attribute.
        self.demands: dict[int, tuple[AttributeRequirement, ...]] = {}
        for part in parts:
            common = part.demands.keys() & self.demands.keys()
            joined = {tag: self.demands[tag] + part.demands[tag] for tag in common}
            self.demands.update(part.demands)
            self.demands.update(joined)
        self.type1 = set[int]().union(*[part.type1 for part in parts])
        self.valued = set[int]().union(*[part.valued for part in parts])
        self.involved = set[int]().union(*[part.involved for part in parts])

    def lacking(self, tags: KeysView[int]) -> set[int]:
        """The absent attributes that may be required."""
        wanted: set[int] = set()
        for part in self._parts:
            wanted |= part.wanted
            if self.sequence:
                wanted |= part.wanted_in_items
            for tag, others in part.wanted_beside.items():
                if tag in tags:
                    wanted |= others
        return wanted.difference(tags)

    def of_items(self, tag: int, demands: list[AttributeRequirement]) -> "ItemRequirements":
        # A table that two modules share counts for the first.
        sources: dict[str, RequirementSource] = {}
        for attribute, module in demands:
            if attribute.items == FUNCTIONAL_GROUPS:
                return layout(
                    tag, tuple(RequirementSource(g.table, g, optional=True) for g in self._groups)
                )
            if attribute.items and attribute.items not in sources:
                sources[attribute.items] = RequirementSource(attribute.items, module)
        return layout(tag, tuple(sources.values()))


@functools.lru_cache(maxsize=2048)
def layout(
    sequence: int, sources: tuple[RequirementSource, ...], groups: tuple[IodModule, ...] = ()
) -> ItemRequirements:
    return ItemRequirements(sequence, sources, groups)


@functools.cache
def _part(source: RequirementSource) -> _Part:
    part = _Part({}, set(), set(), set(), set(), {}, set())
    attributes = tables.attributes(source.table)
    if source.module.group or source.waived or source.optional:
        attributes = tuple(_adapted(each, source) for each in attributes)
    demands, module = part.demands, source.module
    for each in attributes:
        demands[each.tag] = (*demands.get(each.tag, ()), AttributeRequirement(each, module))
    for each in attributes:
        if each.type[0] == "1":
            part.valued.add(each.tag)
            if each.type == "1" and each.included is True:
                part.type1.add(each.tag)
        may_be_unwanted = each.otherwise is not True and isinstance(each.required, list)
        if may_be_unwanted or any((each.values, each.least, each.counts, each.counted, each.items)):
            part.involved.add(each.tag)
        if each.required and each.included:
            causes = _causes(each.required)
            if causes is None:
                part.wanted.add(each.tag)
            elif not causes <= demands.keys():
                part.wanted_in_items.add(each.tag)
            for cause in causes or ():
                part.wanted_beside.setdefault(cause, set()).add(each.tag)
    return part


def _adapted(attribute: ModuleAttribute, source: RequirementSource) -> ModuleAttribute:
    if source.module.group:
        attribute = attribute._replace(tag=attribute.tag + (source.module.group << 16))
    if attribute.tag == source.waived:
        attribute = attribute._replace(type="3", required=False, otherwise=True)
    return attribute._replace(included=None) if source.optional else attribute


def _causes(condition: IodCondition) -> set[int] | None:
    """Attributes of which one is present whenever this is true; None if there are no such."""
    if not isinstance(condition, list):
        return None if condition else set()
    operator, *operands = condition
    if operator in ("and", "or"):
        each = [_causes(operand) for operand in operands]
        known = [causes for causes in each if causes is not None]
        if operator == "and":
            return min(known, key=len, default=None)
        return set[int]().union(*known) if len(known) == len(each) else None
    return {tag_of(operands[0])} if operator in ("has", "filled", "is", ">", "code") else None
