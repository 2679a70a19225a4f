"""This module works out what a data set or an item must contain.

It combines the attributes of all the tables of PS3.3 that apply to the data set or item.
"""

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
    """An `AttributeRequirement` is what one module requires of one attribute."""

    attribute: ModuleAttribute
    module: IodModule


class RequirementSource(NamedTuple):
    """A `RequirementSource` is a table that applies to an item, with the module that it is from."""

    table: str
    module: IodModule
    waived: int = 0  # This is the tag of an attribute whose Type another module overrides, or 0.
    # An optional table, such as a functional group, may be left out as a whole.
    optional: bool = False


class _SourceIndex(NamedTuple):
    """A `_SourceIndex` sorts the tags of one table into sets, by the checks that they need.

    Most attributes of an item then need no individual check.
    """

    by_tag: dict[int, tuple[AttributeRequirement, ...]]
    type1: set[int]  # These attributes are Type 1 without any condition.
    need_value: set[int]  # These attributes must not be empty.
    have_constraints: set[int]  # These need further checks, such as of their values or items.
    wanted: set[int]  # These may be required, whichever other attributes are present.
    # The attributes of each set can be required only if the key attribute is present.
    wanted_if_present: dict[int, set[int]]
    # These are the attributes of `wanted_if_present` whose key attribute may be outside the item.
    wanted_in_items: set[int]


class ItemRequirements:
    """An `ItemRequirements` holds the requirements of all the tables that apply to one item.

    Create it with `item_requirements`, which returns the same object for the same arguments. The
    caches compare these objects by identity.
    """

    def __init__(
        self, sequence: int, sources: tuple[RequirementSource, ...], groups: tuple[IodModule, ...]
    ):
        # This is the tag of the sequence that contains the item, or 0 for the top-level data set.
        self.sequence = sequence
        self._groups = groups
        self._indexes = indexes = [_index_source(source) for source in sources]
        # Several modules may have the same attribute.
        self.by_tag: dict[int, tuple[AttributeRequirement, ...]] = {}
        for index in indexes:
            common = index.by_tag.keys() & self.by_tag.keys()
            joined = {tag: self.by_tag[tag] + index.by_tag[tag] for tag in common}
            self.by_tag.update(index.by_tag)
            self.by_tag.update(joined)
        self.type1 = set[int]().union(*[index.type1 for index in indexes])
        self.need_value = set[int]().union(*[index.need_value for index in indexes])
        self.have_constraints = set[int]().union(*[index.have_constraints for index in indexes])

    def lacking(self, tags: KeysView[int]) -> set[int]:
        """Return the attributes that are not among `tags` and that may be required."""
        wanted: set[int] = set()
        for index in self._indexes:
            wanted |= index.wanted
            if self.sequence:
                wanted |= index.wanted_in_items
            for tag, others in index.wanted_if_present.items():
                if tag in tags:
                    wanted |= others
        return wanted.difference(tags)

    def of_items(
        self, tag: int, attribute_requirements: list[AttributeRequirement]
    ) -> "ItemRequirements":
        """Return the requirements for the items of the sequence `tag`."""
        # If two modules share a table, findings cite the first module.
        sources: dict[str, RequirementSource] = {}
        for attribute, module in attribute_requirements:
            if attribute.items == FUNCTIONAL_GROUPS:
                return item_requirements(
                    tag, tuple(RequirementSource(g.table, g, optional=True) for g in self._groups)
                )
            if attribute.items and attribute.items not in sources:
                sources[attribute.items] = RequirementSource(attribute.items, module)
        return item_requirements(tag, tuple(sources.values()))


@functools.lru_cache(maxsize=2048)
def item_requirements(
    sequence: int, sources: tuple[RequirementSource, ...], groups: tuple[IodModule, ...] = ()
) -> ItemRequirements:
    """Return the `ItemRequirements` for these arguments, from a cache if possible."""
    return ItemRequirements(sequence, sources, groups)


@functools.cache
def _index_source(source: RequirementSource) -> _SourceIndex:
    index = _SourceIndex({}, set(), set(), set(), set(), {}, set())
    attributes = tables.attributes(source.table)
    if source.module.group or source.waived or source.optional:
        attributes = tuple(_adapted(each, source) for each in attributes)
    by_tag, module = index.by_tag, source.module
    for each in attributes:
        by_tag[each.tag] = (*by_tag.get(each.tag, ()), AttributeRequirement(each, module))
    for each in attributes:
        if each.type[0] == "1":
            index.need_value.add(each.tag)
            if each.type == "1" and each.included is True:
                index.type1.add(each.tag)
        may_be_unwanted = each.otherwise is not True and isinstance(each.required, list)
        if may_be_unwanted or any((each.values, each.least, each.counts, each.counted, each.items)):
            index.have_constraints.add(each.tag)
        if each.required and each.included:
            triggers = _triggers(each.required)
            if triggers is None:
                index.wanted.add(each.tag)
            elif not triggers <= by_tag.keys():
                index.wanted_in_items.add(each.tag)
            for trigger in triggers or ():
                index.wanted_if_present.setdefault(trigger, set()).add(each.tag)
    return index


def _adapted(attribute: ModuleAttribute, source: RequirementSource) -> ModuleAttribute:
    """Apply the source's repeating group, overridden Type and optionality to an attribute."""
    if source.module.group:
        attribute = attribute._replace(tag=attribute.tag + (source.module.group << 16))
    if attribute.tag == source.waived:
        attribute = attribute._replace(type="3", required=False, otherwise=True)
    return attribute._replace(included=None) if source.optional else attribute


def _triggers(condition: IodCondition) -> set[int] | None:
    """Return tags of which at least one is present whenever the condition is true.

    Return None if there is no such set of tags.
    """
    if not isinstance(condition, list):
        return None if condition else set()
    operator, *operands = condition
    if operator in ("and", "or"):
        each = [_triggers(operand) for operand in operands]
        known = [triggers for triggers in each if triggers is not None]
        if operator == "and":
            return min(known, key=len, default=None)
        return set[int]().union(*known) if len(known) == len(each) else None
    return {tag_of(operands[0])} if operator in ("has", "filled", "is", ">", "code") else None
