"""This module decides which modules of its IOD an object has, or should have."""

import functools

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.rules.standard.iod import tables
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator
from orthanc_conformance.rules.standard.iod.outer_attributes import OuterAttributeLookup
from orthanc_conformance.rules.standard.iod.requirements import (
    ItemRequirements,
    RequirementSource,
    item_requirements,
)
from orthanc_conformance.rules.standard.iod.tables import ModuleUsage

_OVERLAYS, _BEYOND_OVERLAYS = 0x60000000, 0x60200000


def top_level(index: ElementIndex, iod_name: str) -> ItemRequirements:
    """Return the requirements for the top-level data set of the object."""
    mandatory = _mandatory(iod_name)
    evaluator = ConditionEvaluator(index.root, mandatory, OuterAttributeLookup(index, mandatory))
    present: list[tuple[int, int]] = []
    for number, usage in enumerate(tables.iod(iod_name).modules):
        if usage.required is True:
            present.append((number, 0))
        elif usage.repeats:
            present += [(number, offset) for offset in _overlays(usage, evaluator)]
        elif _module_applies(usage, evaluator):
            present.append((number, 0))
    return _requirements_of_modules(iod_name, tuple(present))


def _module_applies(usage: ModuleUsage, evaluator: ConditionEvaluator) -> bool:
    """Return whether a conditional or optional module is required, or is present anyway."""
    required = evaluator.holds(usage.required)
    if required or (required is False and usage.only_if_required):
        return required
    return not evaluator.tags.isdisjoint(usage.identifying_tags)


def _overlays(usage: ModuleUsage, evaluator: ConditionEvaluator) -> list[int]:
    """Return the offset from group 6000 of each overlay group that has this module."""
    tags = [tag for tag in evaluator.tags if _OVERLAYS <= tag < _BEYOND_OVERLAYS]
    return sorted({tag >> 16 & 0xFF for tag in tags if tag & 0xFFE1FFFF in usage.identifying_tags})


@functools.cache
def _mandatory(iod_name: str) -> ItemRequirements:
    modules = enumerate(tables.iod(iod_name).modules)
    return _requirements_of_modules(
        iod_name, tuple((n, 0) for n, usage in modules if usage.required is True)
    )


@functools.lru_cache(maxsize=512)
def _requirements_of_modules(
    iod_name: str, present: tuple[tuple[int, int], ...]
) -> ItemRequirements:
    """Return the combined requirements of some modules of an IOD.

    Each entry of `present` is a module's number in the IOD and the offset of its repeating group.
    """
    iod = tables.iod(iod_name)
    usages = [(iod.modules[number], offset) for number, offset in present]
    waived = {u.overrides[1]: u.overrides[0] for u, _ in usages if u.overrides}
    sources = [
        RequirementSource(
            u.module.table, u.module._replace(group=offset), waived.get(u.module.name, 0)
        )
        for u, offset in usages
    ]
    return item_requirements(0, tuple(sources), tuple(usage.module for usage in iod.groups))
