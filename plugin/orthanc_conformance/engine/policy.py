"""This module decides which rules are ignored, repaired and refused, for which device."""

import contextlib
import dataclasses
import fnmatch
import functools
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine.checks import RulePlan
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.settings import DeviceMatch, PolicyOverride, PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.configured.patterns import composed
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Rule, Severity
from orthanc_conformance.schema import InvalidField, unknown

# A tag is written as 00100040, 0010,0040 or (0010,0040). A keyword may come before it, as in the
# path of a finding in an overlay.
_TAG = re.compile(r"(?:[A-Za-z]*\(|0x)?([0-9A-Fa-f]{4}),? ?([0-9A-Fa-f]{4})\)?")


class EffectivePolicy(NamedTuple):
    """An `EffectivePolicy` is the part of the policy that applies to one object from one sender.

    The sets hold values of `Rule.selector`. An ignored rule is in neither `coerce` nor `reject`. A
    rule's id stands for all of its attributes except those in `narrowed`, which are listed one by
    one.
    """

    coerce: frozenset[str]
    reject: frozenset[str]
    ignore: frozenset[str]
    assume_encoding: str | None
    narrowed: frozenset[str] = frozenset()

    def coerces(self, rule: str, attribute: str = "") -> bool:
        """Say whether this rule repairs this attribute, which is given as
        in `Finding.attribute`.
        """
        return self._selector(rule, attribute) in self.coerce

    def rejects(self, rule: str, attribute: str = "") -> bool:
        return self._selector(rule, attribute) in self.reject

    def ignores(self, rule: str, attribute: str = "") -> bool:
        return self._selector(rule, attribute) in self.ignore

    def reported(self, findings: Iterable[Finding]) -> list[Finding]:
        """Return the findings that are not ignored."""
        if not self.ignore:
            return list(findings)
        # A repair is never hidden, even from a sender whose findings are.
        return [f for f in findings if f.fixed or not self.ignores(f.rule, f.attribute)]

    def refusal_rules(self, findings: Iterable[Finding]) -> list[str]:
        """Return the ids of the rules for which an object with these findings is refused."""
        if not self.reject:
            return []
        return sorted(
            {f.rule for f in findings if not f.fixed and self.rejects(f.rule, f.attribute)}
        )

    def _selector(self, rule: str, attribute: str) -> str:
        selector = f"{rule}:{attribute}"
        return selector if selector in self.narrowed else rule


class Policy:
    """A `Policy` is the site's settings, resolved against the catalogue of rules.

    The constructor raises `InvalidField` for a selector that names no rule or no attribute.
    """

    def __init__(self, settings: PolicySettings, catalogue: RuleCatalogue) -> None:
        self.catalogue = catalogue
        self.plan = functools.cache(self._plan)
        self._narrowed = _narrowed(settings, catalogue)
        self.settings = settings
        self._default = self._effective_policy(settings)
        self._overrides = []
        for number, override in enumerate(settings.overrides):
            try:
                effective_policy = self._effective_policy(_overridden(settings, override))
            except InvalidField as error:
                raise error.under(f"Overrides[{number}]") from None
            self._overrides.append((_Matcher(override.match), effective_policy))

    def for_object(self, instance_info: InstanceInfo, calling_aet: str = "") -> EffectivePolicy:
        """Return the effective policy: that of the first override that matches, or the default.

        An override by AE title does not match if `calling_aet` is empty, as for uploads and
        repairs.
        """
        for matcher, effective_policy in self._overrides:
            if matcher.fits_object(instance_info) and matcher.fits_sender(calling_aet):
                return effective_policy
        return self._default

    def settings_for(self, instance_info: InstanceInfo, calling_aet: str = "") -> PolicySettings:
        """Return the settings from which `for_object` takes its answer, as the site wrote them."""
        for (matcher, _), override in zip(self._overrides, self.settings.overrides, strict=True):
            if matcher.fits_object(instance_info) and matcher.fits_sender(calling_aet):
                return _overridden(self.settings, override)
        return self.settings

    def possible_policies(self, instance_info: InstanceInfo) -> list[EffectivePolicy]:
        """Return every effective policy that the object may get, depending on who sent it.

        The last one applies to a sender without an AE title.
        """
        possible = []
        for matcher, effective_policy in self._overrides:
            if matcher.fits_object(instance_info):
                possible.append(effective_policy)
                if matcher.fits_sender(""):
                    return possible
        return [*possible, self._default]

    def _plan(self, effective_policies: tuple[EffectivePolicy, ...]) -> RulePlan:
        """Return the plan of rules for an object that may get any of these effective policies."""
        ignored = frozenset.intersection(
            *(effective_policy.ignore for effective_policy in effective_policies)
        )
        repairing = {selector.partition(":")[0] for selector in effective_policies[-1].coerce}
        refusing = {s.partition(":")[0] for each in effective_policies for s in each.reject}
        return RulePlan(self.catalogue, self._narrowed, ignored, repairing, refusing)

    def _effective_policy(self, lists: PolicySettings) -> EffectivePolicy:
        ignore = self._select("Ignore", lists.ignore, lambda rule, named: True)
        coerce = self._select("Coerce", lists.coerce, _repairs)
        reject = self._select("Reject", lists.reject, refuses)
        narrowed = frozenset(rule.selector for rule in self._narrowed)
        return EffectivePolicy(
            coerce - ignore, reject - ignore, ignore, lists.assume_encoding, narrowed
        )

    def _select(
        self, key: str, selectors: Iterable[str], applies: Callable[[Rule, bool], bool]
    ) -> frozenset[str]:
        chosen = set()
        for number, selector in enumerate(selectors):
            try:
                name, tag = parse_selector(selector)
                rules = self.catalogue.select(name, to_act=key != "Ignore")
            except ValueError as error:
                raise InvalidField(f"{key}[{number}]", str(error)) from None
            ids = {rule.id for rule in rules if applies(rule, name == rule.id)}
            chosen |= ids if tag is None else set()
            chosen |= {
                rule.selector
                for rule in self._narrowed
                if rule.id in ids and tag in (None, rule.attribute)
            }
        return frozenset(chosen)


def parse_selector(selector: str) -> tuple[str, int | None]:
    """Split a selector into the name that chooses rules and the tag after the colon, if any.

    Raises ValueError for an unknown attribute.
    """
    name, colon, attribute = selector.partition(":")
    if not colon:
        return name, None
    attribute = attribute.strip()
    if number := _TAG.fullmatch(attribute):
        return name.strip(), int(number[1] + number[2], 16)
    if not attribute or attribute not in TAGS:
        raise ValueError(unknown("attribute", attribute, [str(keyword) for keyword in TAGS]))
    return name.strip(), TAGS[attribute]


def _narrowed(settings: PolicySettings, catalogue: RuleCatalogue) -> list[Rule]:
    """Return a copy of each rule for each attribute that a selector names together with it."""
    named = set()
    for lists in settings, *(_overridden(settings, each) for each in settings.overrides):
        for selector in *lists.coerce, *lists.reject, *lists.ignore:
            with contextlib.suppress(ValueError):  # `_select` reports it, with its place.
                name, tag = parse_selector(selector)
                if tag is not None:
                    named |= {(rule, tag) for rule in catalogue.select(name)}
    return [dataclasses.replace(rule, attribute=tag) for rule, tag in named]


def _repairs(rule: Rule, named: bool) -> bool:
    return bool(rule.repair) and (named or not rule.opt_in)


def refuses(rule: Rule, named: bool) -> bool:
    """Say whether a rule that `Reject` selects can refuse an object.

    A rule of the severity "note" can refuse only if `Reject` has `named` it by its id.
    """
    return named or rule.severity is not Severity.NOTE


def _overridden(base: PolicySettings, override: PolicyOverride) -> PolicySettings:
    named = {key: v for key, v in vars(override).items() if key != "match" and v is not None}
    return dataclasses.replace(base, **named)


class _Matcher:
    def __init__(self, match: DeviceMatch) -> None:
        self._patterns = {
            field: _compiled(text) for field, text in vars(match).items() if text is not None
        }
        self._calling_aet = self._patterns.pop("calling_aet", None)

    def fits_object(self, instance_info: InstanceInfo) -> bool:
        return all(
            pattern.match(composed(getattr(instance_info, field)))
            for field, pattern in self._patterns.items()
        )

    def fits_sender(self, calling_aet: str) -> bool:
        wanted = self._calling_aet
        return wanted is None or bool(calling_aet and wanted.match(calling_aet.strip()))


def _compiled(wildcards: str) -> re.Pattern[str]:
    # Only * and ? are special: "[" is common in model names.
    literal_brackets = composed(wildcards).strip().replace("[", "[[]")
    return re.compile(fnmatch.translate(literal_brackets), re.IGNORECASE)
