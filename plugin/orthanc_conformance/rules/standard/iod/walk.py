"""This module checks all items of an object in one pass, for all the `iod` rules."""

from collections.abc import Hashable
from typing import Any

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.standard.iod import constraints, functional_groups, modules, tables
from orthanc_conformance.rules.standard.iod.cache import ItemVerdictCache
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator, answer
from orthanc_conformance.rules.standard.iod.outer_attributes import OuterAttributeLookup
from orthanc_conformance.rules.standard.iod.questions import Question
from orthanc_conformance.rules.standard.iod.requirements import ItemRequirements
from orthanc_conformance.rules.standard.iod.verdict import IodProblem, IodProblemKind, make_problem

IodProblems = dict[IodProblem, list[Item]]
_Answers = list[tuple[Question, Hashable]]

_CACHE = ItemVerdictCache()
_MAX_COMPARED_BYTES = 2048
_MAX_CODE_BYTES = 256
_SOP_CLASS = TAGS["SOPClassUID"]


def find_problems(instance: Instance) -> IodProblems:
    """Return each IOD problem of the object, with the items that have it."""
    name = tables.iod_name(instance.sop_class_uid)
    if name is None:
        return _without_class(instance)
    requirements = modules.top_level(instance.index, name)
    outer_lookup = OuterAttributeLookup(instance.index, requirements)
    found = _walk(instance.root, requirements, outer_lookup)
    if groups := tables.iod(name).groups:
        evaluator = ConditionEvaluator(instance.root, requirements, outer_lookup)
        found.update(functional_groups.problems(instance.root, groups, evaluator))
    found.update(constraints.problems(instance.index, requirements))
    return found


def _without_class(instance: Instance) -> IodProblems:
    """Report a missing or empty SOP Class UID. An unknown SOP Class is not reported."""
    root = instance.root
    if instance.sop_class_uid or "DirectoryRecordSequence" in root:
        return {}
    kind, state = IodProblemKind.TYPE1_MISSING, "missing"
    if _SOP_CLASS in root.elements:
        kind, state = IodProblemKind.TYPE1_EMPTY, "empty"
    text = f"is {state}, so no IOD is known. It is Type 1 in the SOP Common Module (PS3.3 C.12.1)."
    return {make_problem(kind, _SOP_CLASS, 0, text): [root]}


def _walk(root: Item, top: ItemRequirements, outer_lookup: OuterAttributeLookup) -> IodProblems:
    """Check every item, depth first and without recursion.

    Reports and frames repeat the same few items thousands of times. So an item is skipped if an
    earlier item with the same bytes was valid at every depth, and the questions about attributes
    outside the item have the same answers.
    """
    found: IodProblems = {}
    data, verdict_on = root.index.data, _CACHE.verdict
    valid: dict[tuple[ItemRequirements, bytes], _Answers] = {}
    faulty = 0
    outside: _Answers = []
    # An entry is an item and its requirements. An entry with None in place of the item marks the
    # end of an item's contents, and holds the state from before that item.
    pending: list[tuple[Any, Any]] = [(root, top)]
    while pending:
        item, requirements = pending.pop()
        if item is None:
            key, faulty_before, asked_before = requirements
            if faulty == faulty_before:
                asked = outside[asked_before:]
                valid[key] = list(dict.fromkeys(asked)) if asked else asked
            continue
        if item.end - item.start <= _MAX_COMPARED_BYTES and item is not root:
            key = requirements, data[item.start : item.end]
            earlier = valid.get(key)
            if earlier is not None and (
                not earlier or _has_same_answers(item, earlier, outer_lookup)
            ):
                outside += earlier
                continue
            pending.append((None, (key, faulty, len(outside))))
        problems, sequences, answers = verdict_on(item, requirements, outer_lookup)
        outside += answers
        for each in problems:
            faulty += 1
            found.setdefault(each, []).append(item)
        for tag, inner in sequences:
            children = item.sequences.get(tag, ())
            if len(children) == 1 and (only := children[0]).end - only.start <= _MAX_CODE_BYTES:
                # Most items are codes that were seen before and depend on nothing outside them.
                if valid.get((inner, data[only.start : only.end])) != []:
                    pending.append((only, inner))
            else:
                pending += [(child, inner) for child in reversed(children)]
    return found


def _has_same_answers(item: Item, earlier: _Answers, outer_lookup: OuterAttributeLookup) -> bool:
    return all(answer(question, item, outer_lookup) == given for question, given in earlier)
