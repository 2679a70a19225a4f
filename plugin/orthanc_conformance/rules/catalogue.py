"""All rules, and the selectors that choose among them."""

import functools
import importlib
import os
import re
from collections.abc import Iterable, Iterator

from orthanc_conformance import rules
from orthanc_conformance.rules.rule import Rule, Severity
from orthanc_conformance.schema import unknown

BROAD_SELECTORS = ("all", "errors")
_WITHOUT_RULES = ("configured", "tables")  # Spared for a quick start.
_FIRST_GROUPS = re.compile(r"cp\d+|mammo|input")


def is_first_group(group: str) -> bool:
    """Whether built-in rules of this group were in 1.0.0. No rule may ever be added to those."""
    return bool(_FIRST_GROUPS.fullmatch(group))


class RuleCatalogue:
    """The rules of this package's modules, and those that a site adds.

    A site may have used a group or an id before we did. The name then stays the site's.
    """

    def __init__(self, site_rules: Iterable[Rule] = ()) -> None:
        self._rules = {rule.id: rule for rule in sorted(_built_in(), key=_order)}
        self.corrections = frozenset(rule for rule in self if is_first_group(rule.group))
        # An upgrade brings these, so they repair and refuse only where they are named.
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
        """The rules for an id, a group, `errors` or `all`. Raises ValueError if it is none.

        `to_act` is for repairs and refusals, where the last two leave out the newer rules.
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
    """Also for a copy that stands for the rule at one attribute."""
    return any(rule.id == ours.id and rule.check is ours.check for ours in _built_in())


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
    """By the number of the correction, then the other groups."""
    number = rule.group.removeprefix("cp")
    return int(number) if number.isdigit() else 10**6, rule.id
