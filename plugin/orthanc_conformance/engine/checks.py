"""This module runs the rules on one object, and collects their faults."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Sequence

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import DeferredRepair, Fault, Rule, Severity
from orthanc_conformance.rules.standard.size import is_oversized, oversized

# Only rules that found something have an entry.
FaultsByRule = dict[Rule, list[Fault]]
_Places = Container[tuple[Item, int]]


class RulePlan:
    """A `RulePlan` says which rules run under a policy, and which rule's fault is preferred.

    `narrowed` has a copy of a rule for each attribute that the policy names with it. `ignored` has
    the selectors that are ignored. `repairing` and `refusing` have the ids of the rules that repair
    and that may refuse.
    """

    def __init__(
        self,
        catalogue: RuleCatalogue,
        narrowed: Iterable[Rule] = (),
        ignored: Collection[str] = (),
        repairing: Collection[str] = (),
        refusing: Collection[str] = (),
    ) -> None:
        self.ignored, self.repairing = ignored, repairing
        self._rules = [rule for rule in catalogue if rule.check and rule.id not in ignored]
        self._needed = frozenset[int]().union(*[rule.needs for rule in self._rules])
        self._given = functools.lru_cache(maxsize=256)(self._rules_given)
        self.narrowed: dict[str, dict[int | None, Rule]] = {}
        for rule in narrowed:
            self.narrowed.setdefault(rule.id, {})[rule.attribute] = rule
        newer = [rule for rule in self._rules if rule in catalogue.newer]
        # If one of these rules raises, the other rules act as they did before it existed.
        self.optional = {rule for rule in newer if rule.id not in repairing}
        # One fault gives one finding. A note reports nothing wrong, so it hides no other finding.
        corrections = {r for r in catalogue.corrections if r.severity is not Severity.NOTE}
        self.preferred_rules = {
            rule: (_named(rule.defers_to, self._rules) - {rule})
            | (corrections if rule in newer else set())
            for rule in self._rules
        }
        self._deciding = {r for r in self._rules if r.id in repairing or r.id in refusing}

    def deciding(self, index: ElementIndex) -> set[Rule]:
        """Return the rules that may repair or refuse this object."""
        return self._deciding - self._skipped(is_oversized(index))

    def rules_for(self, index: ElementIndex, *, limited: bool) -> Sequence[Rule]:
        """Return the rules that can apply to this object, judged by its tags.

        With `limited`, an oversized object gets fewer rules, and a note that says so.
        """
        return self._given(self._needed & index.tags, limited and is_oversized(index))

    def _skipped(self, is_limited: bool) -> set[Rule]:
        return self.optional - {oversized} if is_limited else {oversized}

    def _rules_given(self, tags: frozenset[int], is_limited: bool) -> Sequence[Rule]:
        skipped = self._skipped(is_limited)
        return [r for r in self._rules if r not in skipped and (not r.needs or r.needs & tags)]


class RuleRunner:
    """A `RuleRunner` runs the rules of a plan on an object.

    If a rule raises, the runner notes the exception and goes on with the other rules.

    `limited` is passed to `RulePlan.rules_for`. If `only` is given, the runner finds just what it
    needs for the exact findings of those rules.
    """

    def __init__(
        self,
        plan: RulePlan,
        assume_encoding: str | None,
        *,
        limited: bool = False,
        only: set[Rule] | None = None,
        before_rule: Callable[[], None] | None = None,
    ) -> None:
        self._plan = plan
        self._limited = limited
        self._only = only and only.union(*[plan.preferred_rules[rule] for rule in only])
        self._before_rule = before_rule
        self._assume_encoding = assume_encoding
        self.failures: dict[str, Exception] = {}
        self.minor_failures: dict[str, Exception] = {}  # The failures of optional rules.

    def run(self, index: ElementIndex) -> FaultsByRule:
        instance = Instance(index, self._assume_encoding)
        faults = {}
        rules, before_rule = self._plan.rules_for(index, limited=self._limited), self._before_rule
        if self._only is not None:
            rules = [rule for rule in rules if rule in self._only]
        for rule in rules:
            if before_rule:
                before_rule()
            try:
                if rule.check and (found := list(rule.check(instance) or ())):
                    faults[rule] = _verified(found)
                    if rule.id in self._plan.repairing:
                        faults[rule] = [part for each in found for part in _by_outcome(each)]
            except Exception as error:
                failures = self.minor_failures if rule in self._plan.optional else self.failures
                failures[rule.id] = error
        if len(faults) > 1:
            faults = dict(self._each_once(faults))
        return dict(self._by_attribute(faults)) if self._plan.narrowed else faults

    def _each_once(self, faults: FaultsByRule) -> Iterator[tuple[Rule, list[Fault]]]:
        """Leave out each fault that a preferred rule reports at the same element."""
        places: dict[Rule, set[tuple[Item, int]]] = {}
        for rule, found in faults.items():
            for preferred in self._plan.preferred_rules[rule].intersection(faults):
                if preferred not in places:
                    places[preferred] = _places(faults[preferred])
                found = list(_elsewhere(found, places[preferred]))
            if found:
                yield rule, found

    def _by_attribute(self, faults: FaultsByRule) -> Iterator[tuple[Rule, list[Fault]]]:
        """Separate the faults at attributes that the policy names, so that each gets its own
        finding.
        """
        for rule, found in faults.items():
            narrowed = self._plan.narrowed.get(rule.id, {})
            parts: FaultsByRule = {}
            for fault in found:
                parts.setdefault(narrowed.get(fault.tag, rule), []).append(fault)
            yield from (p for p in parts.items() if p[0].selector not in self._plan.ignored)


def _named(names: Collection[str], rules: Iterable[Rule]) -> set[Rule]:
    return {rule for rule in rules if rule.id in names or rule.group in names} if names else set()


def _places(faults: Iterable[Fault]) -> set[tuple[Item, int]]:
    return {(item, fault.tag) for fault in faults for item in (fault.item, *fault.repeats)}


def _elsewhere(faults: Iterable[Fault], taken: _Places) -> Iterator[Fault]:
    for fault in faults:
        tag = fault.tag
        items = [item for item in (fault.item, *fault.repeats) if (item, tag) not in taken]
        if len(items) > len(fault.repeats):
            yield fault
        elif items:
            repair = DeferredRepair(_edits_elsewhere, fault.repair, taken)
            yield dataclasses.replace(fault, item=items[0], repeats=items[1:], repair=repair)


def _by_outcome(fault: Fault) -> Iterator[Fault]:
    """Split a repeated fault into the places that its repair clears and those that it leaves."""
    edited = {edit.item for edit in fault.repair} if fault.repeats else set()
    items = fault.item, *fault.repeats
    cleared, left = [i for i in items if i in edited], [i for i in items if i not in edited]
    if cleared and left:
        yield dataclasses.replace(fault, item=cleared[0], repeats=cleared[1:])
        yield dataclasses.replace(fault, item=left[0], repeats=left[1:], repair=())
    else:
        yield fault


def _edits_elsewhere(edits: Sequence[Edit], taken: _Places) -> list[Edit]:
    return [edit for edit in edits if (edit.item, edit.tag) not in taken]


def _verified(found: list[Fault]) -> list[Fault]:
    if not all(isinstance(fault, Fault) for fault in found):
        raise TypeError("a rule must yield Fault objects")
    return found
