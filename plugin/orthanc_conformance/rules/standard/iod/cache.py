"""This module caches the results of item checks, so that a similar item is not checked again.

The result (an `ItemVerdict`) depends on the item's requirements, on its tags, and on the answers to
a few questions about its attributes. Each answer decides which question comes next, so the cache is
a decision tree. The tree is stored flat in one dictionary, because Python would recurse to free a
deeply nested one.
"""

import itertools
from collections.abc import Hashable

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator, answer
from orthanc_conformance.rules.standard.iod.outer_attributes import OuterAttributeLookup
from orthanc_conformance.rules.standard.iod.questions import Question
from orthanc_conformance.rules.standard.iod.requirements import ItemRequirements
from orthanc_conformance.rules.standard.iod.verdict import ItemVerdict, check_item

# The size is counted in tags and questions. The cache is emptied when it would exceed this size.
MAX_SIZE = 60_000


class ItemVerdictCache:
    """An `ItemVerdictCache` finds the result for an item that is like one that was checked before.

    Threads may share the cache. Each step is a single dictionary operation, and no entry is changed
    once it is stored.
    """

    def __init__(self) -> None:
        self._steps: dict[Hashable, ItemVerdict | tuple[int, Question]] = {}
        self._numbers = itertools.count()
        self.size = 0

    def verdict(
        self, item: Item, requirements: ItemRequirements, outer_lookup: OuterAttributeLookup
    ) -> ItemVerdict:
        """Return the cached result for the item. If there is none, check the item and cache it."""
        # Private tags do not affect the result, and they are the main difference between the data
        # sets of one device model.
        tags = item.elements if item.parent else [t for t in item.elements if not t & 0x10000]
        steps, start = self._steps, (requirements, *tags)
        step = steps.get(start)
        while step:
            if isinstance(step, ItemVerdict):
                return step
            number, question = step
            read, tag, operand, outside = question
            given = answer(question, item, outer_lookup) if outside else read(item, tag, operand)
            step = steps.get((number, given))
        evaluator = ConditionEvaluator(item, requirements, outer_lookup)
        verdict = check_item(requirements, evaluator)
        self._keep(start, evaluator, verdict)
        return verdict

    def _keep(self, key: Hashable, evaluator: ConditionEvaluator, verdict: ItemVerdict) -> None:
        size = len(evaluator.tags) + len(evaluator.asked) + 1
        if size > MAX_SIZE // 10:
            return
        if self.size + size > MAX_SIZE:
            self._steps, self.size = {}, 0
        self.size += size
        steps = self._steps
        for question, given in evaluator.asked.items():
            key = steps.setdefault(key, (next(self._numbers), question))[0], given
        steps[key] = verdict
