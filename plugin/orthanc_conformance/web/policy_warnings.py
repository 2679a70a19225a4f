"""This module finds the selectors in `Coerce` and `Reject` that can have no effect.

Such a selector is no reason to stop Orthanc, because earlier versions accepted it. But the site
believes that objects are repaired or refused, so the log and the status route warn of it.
"""

import fnmatch
from collections.abc import Iterator, Sequence

from orthanc_conformance.config import SECTION, Config
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.policy import Policy, parse_selector
from orthanc_conformance.engine.settings import DeviceMatch, PolicySettings
from orthanc_conformance.rules.corrections.cp334 import ATTRIBUTE_NOT_CREATED
from orthanc_conformance.rules.identity.steps import STEP_OF_OTHER_PATIENT
from orthanc_conformance.rules.input import LIMIT, UNREADABLE
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.rules.standard.mpps import DISCONTINUED_WITHOUT_SERIES

# These rules have no function that checks an object, and can refuse all the same.
_REFUSE_OBJECTS = (UNREADABLE, LIMIT)
_REFUSE_STEPS = (ATTRIBUTE_NOT_CREATED, DISCONTINUED_WITHOUT_SERIES, STEP_OF_OTHER_PATIENT)

_ALL_OBJECTS = DeviceMatch(modality="*")


def policy_warnings(policy: Policy, config: Config) -> list[str]:
    """Return a warning for each selector in `Coerce` or `Reject` that can have no effect.

    `config` says which features are switched on.
    """
    checker = _SelectorChecker(policy, config)
    return [
        f'{SECTION}.{place}: "{selector}" has no effect, because {reason}'
        for key in ("Coerce", "Reject")
        for place, selector, reason in checker.reasons(key)
        if reason
    ]


class _SelectorChecker:
    """A `_SelectorChecker` finds the reason why a selector of a policy has no effect."""

    def __init__(self, policy: Policy, config: Config) -> None:
        self._settings = policy.settings
        self._catalogue = policy.catalogue
        self._config = config

    def reasons(self, key: str) -> Iterator[tuple[str, str, str | None]]:
        """Yield the place and text of each selector in `key`, and why it has no effect, if so."""
        settings, field = self._settings, key.lower()
        # These are the `Ignore` lists under which the top-level selectors are used.
        inherited = [settings.ignore] if self._first_covering(_ALL_OBJECTS) is None else []
        in_overrides = []
        for number, override in enumerate(settings.overrides):
            ignore = settings.ignore if override.ignore is None else override.ignore
            first = self._first_covering(override.match)
            is_reached = first in (number, None)
            own = getattr(override, field)
            # Repairs run before Orthanc gives the calling AE title.
            if own is None and is_reached and (key == "Reject" or not override.match.calling_aet):
                inherited.append(ignore)
            hidden = f"Overrides[{first}] comes first, and matches all objects of this override."
            for index, selector in enumerate(own or ()):
                reason = self._reason(key, selector, [ignore]) if is_reached else hidden
                in_overrides.append((f"Overrides[{number}].{key}[{index}]", selector, reason))
        for index, selector in enumerate(getattr(settings, field)):
            yield f"{key}[{index}]", selector, self._reason(key, selector, inherited)
        yield from in_overrides

    def _first_covering(self, match: DeviceMatch) -> int | None:
        """Return the number of the first override that matches every object that `match` does."""
        overrides = enumerate(self._settings.overrides)
        return next((number for number, each in overrides if _covers(each.match, match)), None)

    def _reason(
        self, key: str, selector: str, ignore_lists: Sequence[tuple[str, ...]]
    ) -> str | None:
        """Return why a selector has no effect under any of these `Ignore` lists, or None."""
        if not ignore_lists:
            return f"an override matches all objects, and has its own {key}."
        if any(self._acts(key, selector, ignore) for ignore in ignore_lists):
            return None
        if self._acts(key, selector, ()):
            return "Ignore switches off what it selects."
        name, tag = parse_selector(selector)
        rules = self._catalogue.select(name, to_act=True)
        if key == "Coerce":
            if optional := [rule.id for rule in rules if rule.repair]:
                return f"its repairs run only if their rule is named: {', '.join(optional)}."
            return "no rule that it selects has a repair."
        if notes := [rule.id for rule in rules if rule.check]:
            return f"a note refuses only if its rule is named: {', '.join(notes)}."
        if of_steps := [rule for rule in rules if rule in _REFUSE_STEPS]:
            needs = " and ".join(self._missing_for_steps(of_steps[0], tag))
            return f"it cannot refuse an object. To refuse a performed step, it needs {needs}."
        return "no rule that it selects can refuse an object. Its findings are only reported."

    def _acts(self, key: str, selector: str, ignore: tuple[str, ...]) -> bool:
        """Return whether a policy with only this selector can repair or refuse anything."""
        alone = PolicySettings(coerce=(selector,), reject=(selector,), ignore=ignore)
        effective = Policy(alone, self._catalogue).for_object(InstanceInfo())
        if key == "Coerce":
            return bool(effective.coerce)
        tag = parse_selector(selector)[1]
        selected = {each.partition(":")[0] for each in effective.reject}
        return any(self._can_refuse(rule, tag) for rule in self._catalogue if rule.id in selected)

    def _can_refuse(self, rule: Rule, tag: int | None) -> bool:
        if rule in _REFUSE_STEPS:
            return not self._missing_for_steps(rule, tag)
        return rule.check is not None or rule in _REFUSE_OBJECTS

    def _missing_for_steps(self, rule: Rule, tag: int | None) -> list[str]:
        """Return what a selector of this rule lacks to refuse a performed step."""
        needs = {
            "Mpps.Enable": self._config.mpps.enable,
            "Worklist.Enable": self._config.worklist.enable or rule is not STEP_OF_OTHER_PATIENT,
            "to be written without an attribute": tag is None,
        }
        return [need for need, is_met in needs.items() if not is_met]


def _covers(wide: DeviceMatch, narrow: DeviceMatch) -> bool:
    """Return whether `wide` is sure to match every object that `narrow` matches."""
    if wide.calling_aet is not None and narrow.calling_aet is None:
        return False  # Not even "*" matches an upload.
    for field, pattern in vars(wide).items():
        if pattern is not None:
            other = getattr(narrow, field)
            # The other pattern is read as text. Only a "*" can stand for its "*".
            wildcards = pattern.strip().lower().replace("[", "[[]").replace("?", "[!*]")
            if not fnmatch.fnmatchcase("*" if other is None else other.strip().lower(), wildcards):
                return False
    return True
