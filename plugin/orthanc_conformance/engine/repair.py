"""This module applies the chosen repairs until none is left, and checks that they worked."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine import grouping, original_attributes
from orthanc_conformance.engine.checks import FaultsByRule, RuleRunner
from orthanc_conformance.engine.limits import RepairFailed, reason_to_withhold
from orthanc_conformance.engine.limits import obstacle as obstacle
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Fault, Rule

# One repair can bring another fault to light, as when text becomes readable, or when one rule of
# a site goes by what another has set.
_MAX_ROUNDS = 12

_CHARACTER_SET = TAGS["SpecificCharacterSet"]

_Repairs = list[tuple[Rule, Fault]]


def wanted(faults: FaultsByRule, coerce: Collection[str]) -> _Repairs:
    """Return the faults that have a repair which the selectors in `coerce` switch on."""
    return [
        (r, f) for r, found in faults.items() if r.selector in coerce for f in found if f.repair
    ]


def repair(
    original: ElementIndex,
    faults: FaultsByRule,
    checks: RuleRunner,
    coerce: Collection[str],
    on_repaired: Callable[[ElementIndex], None],
) -> tuple[bytes | None, list[Finding]]:
    """Repair an object, and return the new file and its findings.

    The repaired findings come first, then those that remain. The file is None if every repair was
    withheld. Otherwise `on_repaired` gets its index. Raises `RepairFailed` if the repairs do not
    come to an end.
    """
    fixed: list[Finding] = []
    touched: dict[tuple[Item, int], Edit] = {}  # By the place in the original.
    current, repaired = original, None
    rounds: list[set[str]] = []
    try:
        while True:
            permitted, withheld = _permitted(wanted(faults, coerce))
            if not permitted:
                findings = fixed + list(grouping.findings(_explained(faults, withheld)))
                if repaired:
                    on_repaired(current)
                return repaired, findings
            if len(rounds) == _MAX_ROUNDS:
                raise RepairFailed(_why_not_finished(rounds[-1] | rounds[-2]))
            chosen, edits = _compatible(permitted)
            rounds.append({rule.id for rule, _ in chosen})
            _note(touched, edits, _counterparts(current, original))
            # The earlier values are recorded now, so that the checked bytes are the stored ones.
            repaired = splice(
                current, edits + original_attributes.edits(original, current.root, touched)
            )
            earlier, current = current, ElementIndex(repaired)
            current.read = original.read  # The cache must know what the second check reads.
            remaining = checks.run(current)
            if checks.failures:
                raise RepairFailed(f"rule {min(checks.failures)} raised on the repaired object")
            fixed += _fixed(faults, chosen, remaining, _counterparts(earlier, current))
            if earlier is not original:
                earlier.close()  # No more than two copies of a large object at a time.
            faults = remaining
    finally:
        if current is not original:
            current.close()


def _permitted(repairs: _Repairs) -> tuple[_Repairs, dict[int, str]]:
    """Return the repairs that may be made, and the reasons why the others may not.

    The key of a reason is the `id` of the repair's edits.
    """
    # Many faults may share one repair, such as transcoding the whole object.
    distinct = {id(fault.repair): (rule, fault.repair) for rule, fault in repairs}
    withheld = {key: why for key, each in distinct.items() if (why := reason_to_withhold(*each))}
    return [each for each in repairs if id(each[1].repair) not in withheld], withheld


def _explained(faults: FaultsByRule, withheld: dict[int, str]) -> FaultsByRule:
    def explained(fault: Fault) -> Fault:
        why = withheld.get(id(fault.repair))
        message = f"{fault.message} Not repaired: {why}."
        return dataclasses.replace(fault, message=message) if why else fault

    return {r: list(map(explained, found)) for r, found in faults.items()} if withheld else faults


def _why_not_finished(rules: set[str]) -> str:
    if len(rules) == 1:
        return f"the repair of {min(rules)} does not clear its finding"
    return f"the repairs of {' and '.join(sorted(rules))} undo each other"


def _compatible(repairs: _Repairs) -> tuple[_Repairs, list[Edit]]:
    """Return the repairs that can be made together now. The others wait for the next round."""
    distinct = {id(fault.repair): fault.repair for _, fault in repairs}
    # Other repairs have encoded their text for the character set as it stands.
    of_character_set = {
        k: v for k, v in distinct.items() if any(e.tag == _CHARACTER_SET for e in v)
    }
    edits: dict[tuple[Item, int], Edit] = {}
    taken = set()
    for key, steps in (of_character_set or distinct).items():
        if all(edits.get((edit.item, edit.tag), edit) == edit for edit in steps):
            edits.update({(edit.item, edit.tag): edit for edit in steps})
            taken.add(key)
    return [each for each in repairs if id(each[1].repair) in taken], _outermost(edits.values())


def _outermost(edits: Collection[Edit]) -> list[Edit]:
    """Return the edits, without those inside a sequence that another edit removes."""
    gone = {item for edit in edits for item in edit.item.items(edit.tag)}
    return [edit for edit in edits if not gone or gone.isdisjoint(edit.item.lineage())]


def _note(
    touched: dict[tuple[Item, int], Edit], edits: Iterable[Edit], in_original: dict[Item, Item]
) -> None:
    for edit in edits:
        place = in_original[edit.item], edit.tag
        if place not in touched or edit.nonconforming:
            touched[place] = edit


def _counterparts(one: ElementIndex, other: ElementIndex) -> dict[Item, Item]:
    """Pair the items of two versions of an object by their place. A removed item has no pair."""
    pairs = {one.root: other.root}
    for item in one.items[1:]:  # Each comes after the one around it.
        if item.parent in pairs:
            siblings = pairs[item.parent].sequences.get(item.tag, ())
            if item.number < len(siblings):
                pairs[item] = siblings[item.number]
    return pairs


def _fixed(
    faults: FaultsByRule, chosen: _Repairs, remaining: FaultsByRule, after: dict[Item, Item]
) -> Iterator[Finding]:
    """Yield a finding for each fault that is gone, by its own repair or by another rule's."""
    repaired = {id(fault) for _, fault in chosen}
    for rule, found in faults.items():
        left = {(fault.item, fault.key) for fault in remaining.get(rule, ())}
        gone = [f for f in found if id(f) in repaired or (after.get(f.item), f.key) not in left]
        gone.sort(
            key=lambda fault: id(fault) not in repaired
        )  # A finding shows the first's changes.
        for fault, count in grouping.lines(gone):
            steps = fault.repair[: grouping.MAX_CHANGES_PER_LINE] if id(fault) in repaired else ()
            changes = (
                grouping.change(e.item, after[e.item], e.tag) for e in steps if e.item in after
            )
            line = grouping.finding(rule, fault, count)
            yield dataclasses.replace(line, fixed=True, changes=tuple(changes))
