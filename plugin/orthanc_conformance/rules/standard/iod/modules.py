"""Decides which modules of its IOD an object has, or should have."""

import functools

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.rules.standard.iod import tables
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator
from orthanc_conformance.rules.standard.iod.layout import (
    ItemRequirements,
    RequirementSource,
    layout,
)
from orthanc_conformance.rules.standard.iod.outer_attributes import OuterAttributeLookup
from orthanc_conformance.rules.standard.iod.tables import ModuleUsage

_OVERLAYS, _BEYOND_OVERLAYS = 0x60000000, 0x60200000


def top_level(index: ElementIndex, iod_name: str) -> ItemRequirements:
    """What the data set should hold."""
    mandatory = _mandatory(iod_name)
    facts = ConditionEvaluator(index.root, mandatory, OuterAttributeLookup(index, mandatory))
    present: list[tuple[int, int]] = []
    for number, usage in enumerate(tables.iod(iod_name).modules):
        if usage.required is True:
            present.append((number, 0))
        elif usage.repeats:
            present += [(number, offset) for offset in _overlays(usage, facts)]
        elif _is_there(usage, facts):
            present.append((number, 0))
    return _layout(iod_name, tuple(present))


def _is_there(usage: ModuleUsage, facts: ConditionEvaluator) -> bool:
    required = facts.holds(usage.required)
    if required or (required is False and usage.only):
        return required
    return not facts.tags.isdisjoint(usage.signs)


def _overlays(usage: ModuleUsage, facts: ConditionEvaluator) -> list[int]:
    """How far from the first overlay's group each lies that has this module."""
    tags = [tag for tag in facts.tags if _OVERLAYS <= tag < _BEYOND_OVERLAYS]
    return sorted({tag >> 16 & 0xFF for tag in tags if tag & 0xFFE1FFFF in usage.signs})


@functools.cache
def _mandatory(iod_name: str) -> ItemRequirements:
    modules = enumerate(tables.iod(iod_name).modules)
    return _layout(iod_name, tuple((n, 0) for n, usage in modules if usage.required is True))


@functools.lru_cache(maxsize=512)
def _layout(iod_name: str, present: tuple[tuple[int, int], ...]) -> ItemRequirements:
    """`present` has each module's number in the IOD, and the offset of its repeating group."""
    iod = tables.iod(iod_name)
    usages = [(iod.modules[number], offset) for number, offset in present]
    waived = {u.overrides[1]: u.overrides[0] for u, _ in usages if u.overrides}
    sources = [
        RequirementSource(
            u.module.table, u.module._replace(group=offset), waived.get(u.module.name, 0)
        )
        for u, offset in usages
    ]
    return layout(0, tuple(sources), tuple(usage.module for usage in iod.groups))
