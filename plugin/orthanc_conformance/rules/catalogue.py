"""This module collects all rules, and resolves the selectors that choose among them."""

import functools
import importlib
import os
import re
from collections.abc import Iterable, Iterator

from orthanc_conformance import rules
from orthanc_conformance.rules.rule import Rule, Severity
from orthanc_conformance.schema import unknown

BROAD_SELECTORS = ("all", "errors")
_WITHOUT_RULES = ("configured", "tables")  # These are not imported, so that start-up is faster.
_FIRST_GROUPS = re.compile(r"cp\d+|mammo|input")


def is_original_group(group: str) -> bool:
    """Return whether this group of built-in rules existed in version 1.0.0.

    The selectors `all` and `errors` repair and refuse by these groups. No rule may ever be added to
    them, because an upgrade would then act by a rule that the site has not chosen.
    """
    return bool(_FIRST_GROUPS.fullmatch(group))


class RuleCatalogue:
    """A `RuleCatalogue` holds the built-in rules and the rules that a site adds.

    A site may have used a group or an id before a later version of the plugin did. The name then
    still refers to the site's rules.
    """

    def __init__(self, site_rules: Iterable[Rule] = ()) -> None:
        self._rules = {rule.id: rule for rule in sorted(_built_in(), key=_order)}
        self.corrections = frozenset(rule for rule in self if is_original_group(rule.group))
        # These rules arrive with an upgrade, so they repair and refuse only if the site names them.
        self.newer = frozenset(self) - self.corrections
        reserved = {rule.group for rule in self.corrections} | set(BROAD_SELECTORS)
        own: dict[str, Rule] = {}
        for rule in site_rules:
            if not isinstance(rule, Rule):
                raise ValueError(f"{rule!r} is no rule: decorate it with @rule(...)")
            if rule.group in reserved or rule.id in own:
                raise ValueError(f'The rule id "{rule.id}" or its group is taken; try "site-..."')
            own[rule.id] = rule
        self._rules |= own
        self._site_groups = {rule.group for rule in own.values()}
        self.allows_inspection_cache = all(rule.object_only for rule in own.values())

    def __iter__(self) -> Iterator[Rule]:
        return iter(self._rules.values())

    def get(self, id: str) -> Rule | None:
        return self._rules.get(id)

    def select(self, selector: str, *, to_act: bool = False) -> list[Rule]:
        """Return the rules that a selector chooses: an id, a group, `errors` or `all`.

        Set `to_act` when the rules are chosen for repair or refusal. `errors` and `all` then leave
        out the built-in rules that were added after 1.0.0. Raises ValueError for an unknown
        selector.
        """
        chosen = [
            rule
            for rule in self
            if selector in (rule.id, rule.group, "all")
            or (selector == "errors" and rule.severity is Severity.ERROR)
        ]
        if not chosen:
            known = [*BROAD_SELECTORS, *(rule.group for rule in self), *self._rules]
            raise ValueError(unknown("rule", selector, known))
        if selector in self._site_groups or (to_act and selector in BROAD_SELECTORS):
            return [rule for rule in chosen if rule not in self.newer]
        return chosen


def is_built_in(rule: Rule) -> bool:
    """Return whether a rule is built in, or is a copy of a built-in rule for one attribute."""
    return any(rule.id == each.id and rule.check is each.check for each in _built_in())


@functools.cache
def _built_in() -> set[Rule]:
    modules = map(importlib.import_module, _modules(rules.__path__[0], rules.__name__))
    return {v for module in modules for v in vars(module).values() if type(v) is Rule}


def _modules(folder: str, package: str) -> Iterator[str]:
    for entry in list(os.scandir(folder)):
        name = entry.name.removesuffix(".py")
        if name.isidentifier() and name[0] != "_" and name not in _WITHOUT_RULES:
            if entry.is_dir():
                yield from _modules(entry.path, f"{package}.{name}")
            elif name != entry.name:
                yield f"{package}.{name}"


def _order(rule: Rule) -> tuple[int, str]:
    """Return a sort key that puts corrections first, by their number, and then the other groups."""
    number = rule.group.removeprefix("cp")
    return int(number) if number.isdigit() else 10**6, rule.id
