"""This module builds a `Rule` from one entry of the key `Rules`, and reports mistakes in it."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from orthanc_conformance.rules.catalogue import BROAD_SELECTORS, is_original_group
from orthanc_conformance.rules.configured import safety, values
from orthanc_conformance.rules.configured.actions import (
    ConfiguredAction,
    CopyAction,
    LookupTable,
    RemoveAction,
    RewriteAction,
    SetAction,
)
from orthanc_conformance.rules.configured.attributes import AttributePath
from orthanc_conformance.rules.configured.check import ConfiguredCheck, ConfiguredCondition
from orthanc_conformance.rules.configured.patterns import WildcardSubstitution
from orthanc_conformance.rules.configured.settings import ReplacementSettings, RuleSettings
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.schema import InvalidField

_MAX_MESSAGE = 1000  # The message is stored with the findings of every series.
_FILE_META_GROUP = 0x0002


def build(settings: RuleSettings) -> Rule:
    """Build the rule. Raises `InvalidField`, which names the setting that has a mistake."""
    when, unless = _conditions("When", settings.when), _conditions("Unless", settings.unless)
    actions = dict(_actions(settings))
    if not (when or unless or actions):
        raise InvalidField("", "needs When or Unless, or something to change")
    asked = [condition.attribute for condition in (*when, *unless)]
    for place, action in actions.items():
        with _at(place):
            safety.check_patient_id_change(action, asked, [c.attribute for c in when if c.selects])
            _check_together(action, list(actions.values()), asked)
    message = re.sub(r"[\0- \x7f]+", " ", settings.message or "").strip()
    message = message or f"The site's rule {settings.id_} applies."
    if len(message) > _MAX_MESSAGE:
        raise InvalidField("Message", f"has more than {_MAX_MESSAGE} characters")
    with _at("Id"):
        rule = Rule(
            settings.id_,
            settings.severity,
            message,
            _explanation(settings),
            check=ConfiguredCheck(message, when, unless, list(actions.values())),
            repair=" ".join(action.description for action in actions.values()),
            object_only=True,
        )
        if is_original_group(rule.group) or rule.group in BROAD_SELECTORS:
            raise ValueError(f'the group "{rule.group}" is taken; try "site-..."')
    return rule


def _actions(settings: RuleSettings) -> Iterator[tuple[str, ConfiguredAction]]:
    """Yield the actions in the order in which they run, each with its place in
    the configuration.
    """
    kinds: list[
        tuple[str, Mapping[str, Any] | None, Callable[[AttributePath, Any], ConfiguredAction]]
    ] = [
        ("Copy", settings.copy, _copy),
        ("Replace", settings.replace, _replace),
        ("Lookup", settings.lookup, _lookup),
        ("Set", settings.set, _set),
        ("Remove", dict.fromkeys(settings.remove or ()), _remove),
    ]
    for key, entries, make in kinds:
        targets: list[AttributePath] = []
        # Orthanc gives the plugin sorted keys, and the command line must get the same result.
        for name, written in sorted((entries or {}).items()):
            place = f"{key}.{name}"
            with _at(place):
                target = AttributePath.parse(name)
                if target in targets:
                    raise ValueError(f"names {target} a second time")
                targets.append(target)
                safety.check_target(target)
                action = make(target, written)
            yield place, action


def _explanation(settings: RuleSettings) -> str:
    def words(conditions: Mapping[str, object]) -> str:
        def choices(written: object) -> str:
            return " or ".join(f'"{text}"' if text else "empty" for text in _texts(written))

        return " and ".join(f"{name} is {choices(each)}" for name, each in conditions.items())

    when = f"when {words(settings.when)}" if settings.when else "to every object"
    unless = f", unless {words(settings.unless)}" if settings.unless else ""
    return f"A rule of this site's configuration. It applies {when}{unless}."


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    """Report an error from the block as an `InvalidField` at this place in the configuration."""
    try:
        yield
    except InvalidField as error:
        raise error.under(place) from None
    except ValueError as error:
        raise InvalidField(place, str(error)) from None


def _texts(written: object) -> list[str]:
    members = written if isinstance(written, list) else [written]
    if not members or any(type(each) not in (str, int, float) for each in members):
        raise ValueError('expected text, a number or a list of them; "" is an empty value')
    return [str(each).strip() for each in members]


def _texts_for(attribute: AttributePath, written: object) -> list[str]:
    members = written if isinstance(written, list) else [written]
    if float in map(type, members) and not values.is_number(attribute.name.vr):
        raise ValueError("holds text, so write it in quotes: as a number, 1.10 would be 1.1")
    return _texts(written)


def _conditions(key: str, written: Mapping[str, object] | None) -> list[ConfiguredCondition]:
    conditions = []
    for name, patterns in (written or {}).items():
        with _at(f"{key}.{name}"):
            attribute = AttributePath.parse(name)
            texts = _texts_for(attribute, patterns)
            if attribute.name.tag >> 16 <= _FILE_META_GROUP:
                raise ValueError("a rule sees the data set, not its File Meta Information")
            if not values.is_text(attribute.name.vr) and not set(texts) <= {"", "*", "?*"}:
                raise ValueError('has no text to compare. Write "*" if it has a value, or else ""')
            for text in texts:
                values.require_comparable(text, attribute.name.tag, attribute.name.vr)
            conditions.append(ConfiguredCondition(attribute, texts))
    return conditions


def _value(target: AttributePath, written: object, *, whole: bool = True) -> str:
    text = values.trimmed("\\".join(_texts_for(target, written)), target.name.vr)
    values.require(text, target.name.tag, target.name.vr, whole=whole)
    return text


def _textual(attribute: AttributePath) -> AttributePath:
    if not values.is_text(attribute.name.vr):
        raise ValueError(f"{attribute} holds neither text nor numbers")
    return attribute


def _copy(target: AttributePath, written: str) -> ConfiguredAction:
    source = _textual(AttributePath.parse(written))
    if source == _textual(target):
        raise ValueError("is copied from itself")
    return CopyAction(target, f"Copies {source} to {target}.", source)


def _replace(target: AttributePath, written: ReplacementSettings) -> ConfiguredAction:
    if len(values.split(written.pattern, target.name.vr)) > 1:
        raise ValueError("a pattern is compared with one value at a time, so it has no backslash")
    description = f'Replaces "{written.pattern}" with "{written.with_}" in {target}.'
    return RewriteAction(
        _textual(target), description, WildcardSubstitution(written.pattern.strip(), written.with_)
    )


def _lookup(target: AttributePath, written: Mapping[str, object]) -> ConfiguredAction:
    entries = {}
    for old, new in written.items():
        with _at(old or '""'):
            entries[old] = _value(target, new, whole=False)
    return RewriteAction(
        _textual(target), f"Looks {target} up in a table.", LookupTable(entries, target.name.vr)
    )


def _set(target: AttributePath, written: object) -> ConfiguredAction:
    value = _value(target, written)
    return SetAction(
        target, f'Sets {target} to "{value}".' if value else f"Empties {target}.", value
    )


def _remove(target: AttributePath, _: None) -> ConfiguredAction:
    return RemoveAction(target, f"Removes {target}.")


def _check_together(
    action: ConfiguredAction, every: Sequence[ConfiguredAction], asked: Sequence[AttributePath]
) -> None:
    """Raise ValueError if an action cannot be combined with the other actions of its rule."""
    same = [other for other in every if other.target == action.target and other is not action]
    if same and isinstance(action, SetAction | RemoveAction):
        raise ValueError("is also changed in another way by this rule")
    changed = {other.target for other in every if not isinstance(other, RemoveAction)}
    guarded = not changed.isdisjoint(asked)
    if isinstance(action, CopyAction) and action.source in changed and not guarded:
        raise ValueError(
            f"{action.source} changes too, and a second repair would copy its new value. "
            f'Add "{action.target}": "" to When'
        )
