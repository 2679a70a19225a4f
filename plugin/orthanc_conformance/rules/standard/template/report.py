"""Follows a report's content tree down its template, without recursion."""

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
    judge,
)
from orthanc_conformance.rules.standard.template.table import TemplateLevel, TemplateSlot

_CONTENT = "ContentSequence"
_MEASURED, _UNITS = "MeasuredValueSequence", "MeasurementUnitsCodeSequence"
# Where a flaw lies: the sequences that lead there from its content item, and the attribute. The
# places of relationships and spellings are those of `cp335` and `cp323`, which silence them.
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
    """`faults` is empty for other objects, unknown templates and reports with no content."""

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
            self._fixed_answers: dict[
                TemplateLevel, ConditionAnswers
            ] = {}  # The same all over the report.
            self._follow(table.load(self.template).root)

    def _follow(self, root: TemplateSlot) -> None:
        title = self._tree.root.name
        if root.meaning and title and title not in root.names:
            message = f"The title must be {label(root)} ({root.citation})."
            self._note(self._root, TemplateProblem(TemplateProblemKind.TITLE, message))
        stack: list[tuple[Item, ContentItemSignature, Sequence[TemplateSlot]]] = [
            (self._root, self._tree.root, [root])
        ]
        while stack:
            item, shape, slots = stack.pop()
            children, shapes = item.items(_CONTENT), self._tree.shapes.get(item, ())
            verdict = self._best(item, shape, slots, shapes)
            for number, flaw in verdict.flaws:
                if number is None:
                    self._note(item, flaw)
                elif not self._is_for_cp335(flaw, shape, shapes[number]):
                    self._note(children[number], flaw)
            stack += [(children[n], shapes[n], each) for n, each in reversed(verdict.visits)]

    def _best(
        self,
        item: Item,
        shape: ContentItemSignature,
        slots: Sequence[TemplateSlot],
        shapes: Sequence[ContentItemSignature],
    ) -> SiblingsVerdict:
        """Several templates may start with one concept, as Measurement Group does."""
        if len(slots) == 1:
            return self._verdict(item, shape, slots[0].below(), shapes)
        levels = list(dict.fromkeys(slot.below() for slot in slots))
        tid, _ = choice.declared(item)
        levels = [level for level in levels if level.tid == tid] or levels
        verdicts = (self._verdict(item, shape, level, shapes) for level in levels)
        return min(verdicts, key=lambda each: (-each.recognised, len(each.flaws)))

    def _verdict(
        self,
        item: Item,
        shape: ContentItemSignature,
        level: TemplateLevel,
        shapes: Sequence[ContentItemSignature],
    ) -> SiblingsVerdict:
        answers = self._fixed_answers.get(level)
        if answers is None:
            answers = tuple([self._answer(test, item, shape) for test in level.outer_tests])
            if all(
                isinstance(test, HasSibling) and test.up == ANYWHERE for test in level.outer_tests
            ):
                self._fixed_answers[level] = answers
        return judge(level, shapes, answers)

    def _answer(self, test: RowTest, item: Item, shape: ContentItemSignature) -> bool | None:
        if isinstance(test, ParentHasCode):
            code = shape.name if shape.value_type == "CONTAINER" else shape.code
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
                shapes = [
                    node.shape for node in self._tree.by_value if node.shape.name in test.names
                ]
            else:
                shapes = self._tree.shapes[owner]
            self._answers[owner, test] = test.among(shapes)
        return self._answers[owner, test]

    def _is_for_cp335(
        self, flaw: TemplateProblem, parent: ContentItemSignature, child: ContentItemSignature
    ) -> bool:
        """A value type that the IOD forbids there is reported as a relationship."""
        relationship = parent.value_type, child.relationship, child.value_type
        return flaw.kind is TemplateProblemKind.VALUE_TYPE and self._iod.forbids(*relationship)

    def _note(self, item: Item, flaw: TemplateProblem) -> None:
        sequences, key = _PLACES[flaw.kind]
        for sequence in sequences:
            item = item.items(sequence)[0]
        self.faults[flaw.kind].append(Fault(item, key, flaw.message, absent=flaw.absent))
