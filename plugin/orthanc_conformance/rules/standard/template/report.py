"""This module checks the content tree of a report against its template, without recursion."""

from collections.abc import Sequence

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.content_tree import ContentItemSignature, ContentTree
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.report_iods import report_iod
from orthanc_conformance.rules.rule import Fault
from orthanc_conformance.rules.standard.template import choice, table, units
from orthanc_conformance.rules.standard.template.conditions import (
    ANYWHERE,
    HasSibling,
    NumberExceeds,
    ParentHasCode,
    RowTest,
)
from orthanc_conformance.rules.standard.template.measurements import measurement
from orthanc_conformance.rules.standard.template.placing import (
    TemplateProblem,
    TemplateProblemKind,
    label,
)
from orthanc_conformance.rules.standard.template.siblings import (
    ConditionAnswers,
    SiblingsVerdict,
    check_siblings,
)
from orthanc_conformance.rules.standard.template.table import TemplateLevel, TemplateSlot

_CONTENT = "ContentSequence"
_MEASURED, _UNITS = "MeasuredValueSequence", "MeasurementUnitsCodeSequence"
# This says where each kind of problem is reported: the sequences that lead there from the content
# item, and the attribute. Relationships and spellings are reported at the same places as in the
# `cp335` and `cp323` rules, so that a finding of those rules replaces the finding here.
_PLACES: dict[TemplateProblemKind, tuple[tuple[str, ...], str | None]] = {
    TemplateProblemKind.MISSING: ((), _CONTENT),
    TemplateProblemKind.NEWER: ((), _CONTENT),
    TemplateProblemKind.NUMBER: ((), None),
    TemplateProblemKind.TITLE: ((), "ConceptNameCodeSequence"),
    TemplateProblemKind.VALUE_TYPE: ((), "ValueType"),
    TemplateProblemKind.RELATIONSHIP: ((), "RelationshipType"),
    TemplateProblemKind.EXTRA: ((), "RelationshipType"),
    TemplateProblemKind.CODE: ((), "ConceptCodeSequence"),
    TemplateProblemKind.UNIT: ((_MEASURED,), _UNITS),
    TemplateProblemKind.SPELLING: ((_MEASURED, _UNITS), "CodeValue"),
}


class TemplateCheck:
    """A `TemplateCheck` checks one report against its template, and lists the `faults` by kind.

    The lists are empty if the object is not a report, has an unknown template, or has no content.
    """

    def __init__(self, instance: Instance) -> None:
        self.faults: dict[TemplateProblemKind, list[Fault]] = {
            kind: [] for kind in TemplateProblemKind
        }
        self.template = instance.shared(choice.root_template)
        iod = report_iod(instance)
        if iod and self.template and instance.root.items(_CONTENT):
            self._iod, self._root = iod, instance.root
            self._tree = instance.shared(ContentTree)
            self._answers: dict[tuple[Item, RowTest], bool | None] = {}
            # These answers are the same everywhere in the report.
            self._fixed_answers: dict[TemplateLevel, ConditionAnswers] = {}
            self._follow(table.load(self.template).root)

    def _follow(self, root: TemplateSlot) -> None:
        title = self._tree.root.name
        if root.meaning and title and title not in root.names:
            message = f"The title must be {label(root)} ({root.citation})."
            self._add_fault(self._root, TemplateProblem(TemplateProblemKind.TITLE, message))
        stack: list[tuple[Item, ContentItemSignature, Sequence[TemplateSlot]]] = [
            (self._root, self._tree.root, [root])
        ]
        while stack:
            item, signature, slots = stack.pop()
            children, signatures = item.items(_CONTENT), self._tree.signatures.get(item, ())
            verdict = self._best_verdict(item, signature, slots, signatures)
            for number, problem in verdict.problems:
                if number is None:
                    self._add_fault(item, problem)
                elif not self._is_for_cp335(problem, signature, signatures[number]):
                    self._add_fault(children[number], problem)
            stack += [(children[n], signatures[n], each) for n, each in reversed(verdict.visits)]

    def _best_verdict(
        self,
        item: Item,
        signature: ContentItemSignature,
        slots: Sequence[TemplateSlot],
        signatures: Sequence[ContentItemSignature],
    ) -> SiblingsVerdict:
        """Check the item's children against each slot, and return the result that fits best.

        Several templates may start with the same concept, such as Measurement Group. If the item
        declares one of these templates, only that one is tried.
        """
        if len(slots) == 1:
            return self._verdict(item, signature, slots[0].below(), signatures)
        levels = list(dict.fromkeys(slot.below() for slot in slots))
        tid, _ = choice.declared(item)
        levels = [level for level in levels if level.tid == tid] or levels
        verdicts = (self._verdict(item, signature, level, signatures) for level in levels)
        return min(verdicts, key=lambda each: (-each.recognised, len(each.problems)))

    def _verdict(
        self,
        item: Item,
        signature: ContentItemSignature,
        level: TemplateLevel,
        signatures: Sequence[ContentItemSignature],
    ) -> SiblingsVerdict:
        answers = self._fixed_answers.get(level)
        if answers is None:
            answers = tuple([self._answer(test, item, signature) for test in level.outer_tests])
            if all(
                isinstance(test, HasSibling) and test.up == ANYWHERE for test in level.outer_tests
            ):
                self._fixed_answers[level] = answers
        return check_siblings(level, signatures, answers)

    def _answer(self, test: RowTest, item: Item, signature: ContentItemSignature) -> bool | None:
        if isinstance(test, ParentHasCode):
            code = signature.name if signature.value_type == "CONTAINER" else signature.code
            return code in test.codes if code else None
        if isinstance(test, NumberExceeds):
            one, other = (measurement(self._tree, item, name) for name in test.names)
            return (
                one.value > other.value
                if one and other and units.same(one.unit, other.unit)
                else None
            )
        owner = self._root if test.up == ANYWHERE else item
        for _ in range(test.up):
            owner = owner.parent or owner
        if (owner, test) not in self._answers:
            if test.up == ANYWHERE:
                signatures = [
                    node.signature
                    for node in self._tree.by_value
                    if node.signature.name in test.names
                ]
            else:
                signatures = self._tree.signatures[owner]
            self._answers[owner, test] = test.among(signatures)
        return self._answers[owner, test]

    def _is_for_cp335(
        self, problem: TemplateProblem, parent: ContentItemSignature, child: ContentItemSignature
    ) -> bool:
        """Return whether the problem is a value type that the IOD forbids at this place.

        The `cp335` rules report that as a forbidden relationship.
        """
        relationship = parent.value_type, child.relationship, child.value_type
        return problem.kind is TemplateProblemKind.VALUE_TYPE and self._iod.forbids(*relationship)

    def _add_fault(self, item: Item, problem: TemplateProblem) -> None:
        sequences, key = _PLACES[problem.kind]
        for sequence in sequences:
            item = item.items(sequence)[0]
        self.faults[problem.kind].append(Fault(item, key, problem.message, absent=problem.absent))
