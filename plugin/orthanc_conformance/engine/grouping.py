"""This module turns faults into findings. Faults with the same message make one finding."""

import dataclasses
from collections.abc import Iterator, Sequence

from orthanc_conformance.dicom.item import BINARY_NUMBERS, Item
from orthanc_conformance.dicom.tags import LONG_VRS, TEXT_VRS
from orthanc_conformance.engine.checks import FaultsByRule
from orthanc_conformance.rules.catalogue import is_original_group
from orthanc_conformance.rules.finding import Finding, ValueChange
from orthanc_conformance.rules.rule import Fault, Rule
from orthanc_conformance.rules.sr_location import describe_sr_location

# Findings are kept with each instance, so their size must not grow with the object's.
_MAX_LINES_PER_RULE = 20
_MAX_LINES_PER_GENERAL_RULE = 60  # One general rule covers many attributes.
MAX_CHANGES_PER_LINE = 20
_MAX_VALUE_CHARACTERS = 256


def findings(faults: FaultsByRule) -> Iterator[Finding]:
    """Yield the findings for these faults. The number of findings for each rule is limited."""
    for rule, found in faults.items():
        most = _MAX_LINES_PER_RULE if is_original_group(rule.group) else _MAX_LINES_PER_GENERAL_RULE
        for fault, count in lines(found, most):
            yield finding(rule, fault, count)


def lines(faults: Sequence[Fault], most: int = _MAX_LINES_PER_RULE) -> list[tuple[Fault, int]]:
    """Group faults by their message, and return the first fault of each group with its count.

    If there are more than `most` groups, the last one counts all the rest.
    """
    kinds: dict[str, list[Fault]] = {}
    for fault in faults:
        kinds.setdefault(fault.message, []).append(fault)
    result = [(same[0], sum(1 + len(f.repeats) for f in same)) for same in kinds.values()]
    if len(result) > most:
        rest = result[most - 1 :]
        first = rest[0][0]
        note = f"{first.message} The count includes {len(rest) - 1} other kinds of this fault."
        merged = dataclasses.replace(first, message=note), sum(count for _, count in rest)
        result[most - 1 :] = [merged]
    return result


def finding(rule: Rule, fault: Fault, count: int) -> Finding:
    parts = fault.message, str(fault.detail), describe_sr_location(fault.item, fault.absent)
    message = " ".join(filter(None, parts))
    path = fault.item.path(fault.key) + (fault.inside.path if fault.inside else "")
    return Finding.of(rule, path, message, count)


def change(before: Item, after: Item, tag: int) -> ValueChange:
    """Return what a repair did to one element, in the form in which a finding shows it."""
    return ValueChange(before.path(tag), _shown(before, tag), _shown(after, tag))


def _shown(item: Item, tag: int) -> str | None:
    if tag not in item:
        return None
    vr = item.vr(tag)
    if vr in LONG_VRS - TEXT_VRS - {"UR"}:
        size = len(item.raw(tag))
        return f"({size} bytes)" if size else ""
    text = "\\".join(map(str, item.numbers(tag))) if vr in BINARY_NUMBERS else item.text(tag)
    return text if len(text) <= _MAX_VALUE_CHARACTERS else text[:_MAX_VALUE_CHARACTERS] + "..."
