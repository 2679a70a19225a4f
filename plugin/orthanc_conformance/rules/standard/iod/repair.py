"""Adds an absent Type 2 attribute with no value, unless that would put another at fault."""

from collections.abc import Container, Iterator

from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.rules.standard.iod.layout import ItemRequirements
from orthanc_conformance.rules.standard.iod.survey import IodProblems
from orthanc_conformance.rules.standard.iod.tables import IodCondition, ModuleAttribute, tag_of
from orthanc_conformance.rules.standard.iod.verdict import IodProblem, IodProblemKind


def added_empty(problem: IodProblem, survey: IodProblems) -> Iterator[Edit]:
    dependents = _dependents(problem.tag, problem.layout) if problem.layout else []
    added = {
        p.tag
        for p in survey
        if p.kind is IodProblemKind.TYPE2_MISSING and p.layout is problem.layout
    }
    for item in survey[problem]:
        if not any(_is_upset(dependent, item, added) for dependent in dependents):
            yield item.set(problem.tag, b"")


def _dependents(tag: int, layout: ItemRequirements) -> list[ModuleAttribute]:
    """The attributes with a condition on whether this one is present."""
    attributes = [demand.attribute for demands in layout.demands.values() for demand in demands]
    return [a for a in attributes if _looks_for(tag, ["or", a.required, a.otherwise])]


def _looks_for(tag: int, condition: IodCondition) -> bool:
    if not isinstance(condition, list):
        return False
    if condition[0] in ("and", "or", "not"):
        return any(_looks_for(tag, operand) for operand in condition[1:])
    return bool(condition[0] == "has" and tag_of(condition[1]) == tag)


def _is_upset(dependent: ModuleAttribute, item: Item, added: Container[int]) -> bool:
    """Whether it could come to be out of place, or to be missing with no value to give it."""
    if dependent.tag in item.elements or dependent.tag in added:
        return dependent.otherwise is not True
    return dependent.type == "1C"
