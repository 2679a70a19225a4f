"""This module has the repair that adds a missing Type 2 attribute with no value."""

from collections.abc import Container, Iterator

from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.rules.standard.iod.requirements import ItemRequirements
from orthanc_conformance.rules.standard.iod.tables import IodCondition, ModuleAttribute, tag_of
from orthanc_conformance.rules.standard.iod.verdict import IodProblem, IodProblemKind
from orthanc_conformance.rules.standard.iod.walk import IodProblems


def add_empty_attribute(problem: IodProblem, all_problems: IodProblems) -> Iterator[Edit]:
    """Yield an edit that adds the empty attribute, for each item that has the problem.

    An item is skipped if the new attribute could cause a finding about another attribute.
    """
    dependents = _dependents(problem.tag, problem.requirements) if problem.requirements else []
    added = {
        p.tag
        for p in all_problems
        if p.kind is IodProblemKind.TYPE2_MISSING and p.requirements is problem.requirements
    }
    for item in all_problems[problem]:
        if not any(_could_become_faulty(dependent, item, added) for dependent in dependents):
            yield item.set(problem.tag, b"")


def _dependents(tag: int, requirements: ItemRequirements) -> list[ModuleAttribute]:
    """Return the attributes that have a condition on whether the attribute `tag` is present."""
    attributes = [
        requirement.attribute
        for attribute_requirements in requirements.by_tag.values()
        for requirement in attribute_requirements
    ]
    return [a for a in attributes if _tests_presence_of(tag, ["or", a.required, a.otherwise])]


def _tests_presence_of(tag: int, condition: IodCondition) -> bool:
    if not isinstance(condition, list):
        return False
    if condition[0] in ("and", "or", "not"):
        return any(_tests_presence_of(tag, operand) for operand in condition[1:])
    return bool(condition[0] == "has" and tag_of(condition[1]) == tag)


def _could_become_faulty(dependent: ModuleAttribute, item: Item, added: Container[int]) -> bool:
    """Return whether `dependent` could break its condition once the empty attribute is added.

    If `dependent` is present or is being added too, it could become forbidden. If it is absent and
    Type 1C, it could become required, and the repair has no value to give it.
    """
    if dependent.tag in item.elements or dependent.tag in added:
        return dependent.otherwise is not True
    return dependent.type == "1C"
