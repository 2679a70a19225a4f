"""Goes through an object once, for all the rules of the group."""

from collections.abc import Hashable
from typing import Any

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.standard.iod import constraints, functional_groups, modules, tables
from orthanc_conformance.rules.standard.iod.cache import ItemVerdictCache
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator, answer
from orthanc_conformance.rules.standard.iod.layout import ItemRequirements
from orthanc_conformance.rules.standard.iod.outer_attributes import OuterAttributeLookup
from orthanc_conformance.rules.standard.iod.questions import Question
from orthanc_conformance.rules.standard.iod.verdict import IodProblem, IodProblemKind, problem

IodProblems = dict[IodProblem, list[Item]]
_Answers = list[tuple[Question, Hashable]]

_MEMORY = ItemVerdictCache()
_MAX_COMPARED_BYTES = 2048
_MAX_CODE_BYTES = 256
_SOP_CLASS = TAGS["SOPClassUID"]


def survey(instance: Instance) -> IodProblems:
    """Each problem, with the items that have it."""
    name = tables.iod_name(instance.sop_class_uid)
    if name is None:
        return _without_class(instance)
    layout = modules.top_level(instance.index, name)
    surroundings = OuterAttributeLookup(instance.index, layout)
    found = _walk(instance.root, layout, surroundings)
    if groups := tables.iod(name).groups:
        facts = ConditionEvaluator(instance.root, layout, surroundings)
        found.update(functional_groups.problems(instance.root, groups, facts))
    found.update(constraints.problems(instance.index, layout))
    return found


def _without_class(instance: Instance) -> IodProblems:
    root = instance.root
    if instance.sop_class_uid or "DirectoryRecordSequence" in root:
        return {}
    kind, state = IodProblemKind.TYPE1_MISSING, "missing"
    if _SOP_CLASS in root.elements:
        kind, state = IodProblemKind.TYPE1_EMPTY, "empty"
    text = f"is {state}, so no IOD is known. It is Type 1 in the SOP Common Module (PS3.3 C.12.1)."
    return {problem(kind, _SOP_CLASS, 0, text): [root]}


def _walk(root: Item, top: ItemRequirements, surroundings: OuterAttributeLookup) -> IodProblems:
    """Depth first, with a stack of its own.

    Reports and frames repeat the same few items thousands of times. An item that is sound with
    all that is in it is skipped when its bytes come again, and its surroundings answer alike.
    """
    found: IodProblems = {}
    data, verdict_on = root.index.data, _MEMORY.verdict
    sound: dict[tuple[ItemRequirements, bytes], _Answers] = {}
    faulty = 0
    outside: _Answers = []
    # An item and its layout; or, for when all within one is done, the state before it.
    pending: list[tuple[Any, Any]] = [(root, top)]
    while pending:
        item, layout = pending.pop()
        if item is None:
            key, faulty_before, asked_before = layout
            if faulty == faulty_before:
                asked = outside[asked_before:]
                sound[key] = list(dict.fromkeys(asked)) if asked else asked
            continue
        if item.end - item.start <= _MAX_COMPARED_BYTES and item is not root:
            key = layout, data[item.start : item.end]
            earlier = sound.get(key)
            if earlier is not None and (not earlier or _is_alike(item, earlier, surroundings)):
                outside += earlier
                continue
            pending.append((None, (key, faulty, len(outside))))
        problems, sequences, answers = verdict_on(item, layout, surroundings)
        outside += answers
        for each in problems:
            faulty += 1
            found.setdefault(each, []).append(item)
        for tag, inner in sequences:
            children = item.sequences.get(tag, ())
            if len(children) == 1 and (only := children[0]).end - only.start <= _MAX_CODE_BYTES:
                # Most items are codes that have come before, and ask nothing of their surroundings.
                if sound.get((inner, data[only.start : only.end])) != []:
                    pending.append((only, inner))
            else:
                pending += [(child, inner) for child in reversed(children)]
    return found


def _is_alike(item: Item, earlier: _Answers, surroundings: OuterAttributeLookup) -> bool:
    return all(answer(question, item, surroundings) == given for question, given in earlier)
