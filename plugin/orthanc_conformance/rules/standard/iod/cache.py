"""Remembers verdicts, so that an item which is like an earlier one is not judged again.

A verdict goes by the item's layout, its tags, and the answers to a few questions, of which each
decides the next. So verdicts form a tree of questions. It is kept flat, in one dictionary, since
freeing a deep one would recurse.
"""

import itertools
from collections.abc import Hashable

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator, answer
from orthanc_conformance.rules.standard.iod.layout import ItemRequirements
from orthanc_conformance.rules.standard.iod.outer_attributes import OuterAttributeLookup
from orthanc_conformance.rules.standard.iod.questions import Question
from orthanc_conformance.rules.standard.iod.verdict import ItemVerdict, judge

# In tags and questions. Then all is forgotten.
MAX_SIZE = 60_000


class ItemVerdictCache:
    """Threads may share it: each step is one operation on a dictionary, and none is changed."""

    def __init__(self) -> None:
        self._steps: dict[Hashable, ItemVerdict | tuple[int, Question]] = {}
        self._numbers = itertools.count()
        self.size = 0

    def verdict(
        self, item: Item, layout: ItemRequirements, surroundings: OuterAttributeLookup
    ) -> ItemVerdict:
        # Private tags have no say, and are what most data sets of one make differ in.
        tags = item.elements if item.parent else [t for t in item.elements if not t & 0x10000]
        steps, start = self._steps, (layout, *tags)
        step = steps.get(start)
        while step:
            if isinstance(step, ItemVerdict):
                return step
            number, question = step
            read, tag, operand, outside = question
            given = answer(question, item, surroundings) if outside else read(item, tag, operand)
            step = steps.get((number, given))
        facts = ConditionEvaluator(item, layout, surroundings)
        verdict = judge(layout, facts)
        self._keep(start, facts, verdict)
        return verdict

    def _keep(self, key: Hashable, facts: ConditionEvaluator, verdict: ItemVerdict) -> None:
        size = len(facts.tags) + len(facts.asked) + 1
        if size > MAX_SIZE // 10:
            return
        if self.size + size > MAX_SIZE:
            self._steps, self.size = {}, 0
        self.size += size
        steps = self._steps
        for question, given in facts.asked.items():
            key = steps.setdefault(key, (next(self._numbers), question))[0], given
        steps[key] = verdict
