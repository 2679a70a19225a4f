"""This target checks that a `Conformance` section is either refused clearly or safe to use.

A refusal must be an `InvalidField` that names the key. The rules of an accepted section must change
only what they name.
"""

import json
import random
from collections.abc import Callable, Iterator
from typing import Any

from orthanc_conformance import schema
from orthanc_conformance.config import SECTION, Config, read_config
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import TAGS, is_private
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.limits import RepairFailed
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.configured.attributes import AttributePath
from orthanc_conformance.rules.configured_edits import protection
from tools.fuzz.sections import OBJECTS, SECTIONS, VALUES

_MAX_DEPTH = 20  # No setting is nested this deeply.
_RECORD = {TAGS["OriginalAttributesSequence"], TAGS["InstanceCoercionDateTime"]}
_PATIENT_ID = (TAGS["PatientID"],)

# A key is the tags and item numbers that lead to an element, followed by the element's tag.
_Values = dict[tuple[int, ...], bytes]


def seeds() -> Iterator[bytes]:
    """Yield each example section as JSON."""
    return (json.dumps(section).encode() for section in SECTIONS)


def check(data: bytes) -> None:
    """Read the section, and check its repairs on the example objects."""
    if (section := _parsed(data)) is None:
        return
    try:
        config, policy = read_config({SECTION: section})
    except schema.InvalidField as error:
        if not (error.field.startswith(SECTION) and error.problem):
            raise
        return
    assert schema.read(Config, schema.to_json(config)) == config
    rules = config.configured_rules
    # This policy runs all of the site's repairs and no built-in one, so each change is theirs.
    alone = PolicySettings(coerce=tuple(rule.id for rule in rules))
    own_policy, named = Policy(alone, RuleCatalogue(rules)), _named(config)
    for file in OBJECTS:
        _repaired(file, policy)
        if rules and (repaired := _repaired(file, own_policy)):
            assert all(map(named, _changed(file, repaired))), "something else has changed"


def mutate(data: bytes, change: Callable[[bytes], bytes], rng: random.Random) -> bytes:
    """Change, rename, drop or add one member, often to something from another section."""
    section = _parsed(data)
    if not (places := list(_places(section))):
        return change(data)
    holder, key = rng.choice(places)
    source, source_key = rng.choice(_EXAMPLE_MEMBERS)
    old, draw = holder[key], rng.random()

    def respelt(text: str) -> str:
        if rng.random() < 0.5:
            return rng.choice(_WORDS)
        return change(text.encode(errors="replace")).decode(errors="replace")

    if draw < 0.1:
        del holder[key]
    elif draw < 0.2:
        holder[key] = rng.choice([*VALUES, [old], [old, old], source[source_key]])
    elif draw < 0.4 and isinstance(holder, list):
        holder.append(rng.choice(rng.choice(_lists_of(type(old)) or [holder])))
    elif draw < 0.4:
        alike = [each for each in _EXAMPLE_MEMBERS if isinstance(each[0], dict) and key in each[0]]
        source, source_key = rng.choice(alike or [(holder, key)])
        holder[source_key] = source[source_key]
    elif draw < 0.6 and isinstance(holder, dict):
        holder[respelt(key)] = holder.pop(key)
    else:
        holder[key] = respelt(old) if isinstance(old, str) else rng.choice(VALUES)
    return json.dumps(section).encode()


def _parsed(data: bytes) -> Any:
    try:
        section = json.loads(data)
        # Orthanc passes on only strict JSON.
        json.dumps(section, ensure_ascii=False, allow_nan=False).encode()
        return section if _depth(section) <= _MAX_DEPTH else None
    except (ValueError, RecursionError):
        return None


def _depth(value: object) -> int:
    members = list(value.values()) if isinstance(value, dict) else value
    return 1 + max(map(_depth, members), default=0) if isinstance(members, list) else 0


def _places(value: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _places(value[key])


_EXAMPLE_MEMBERS = [place for section in SECTIONS for place in _places(section)]
_WORDS = [w for holder, key in _EXAMPLE_MEMBERS for w in (key, holder[key]) if isinstance(w, str)]


def _lists_of(kind: type) -> list[list[object]]:
    return [h for h, key in _EXAMPLE_MEMBERS if isinstance(h, list) and isinstance(h[key], kind)]


def _repaired(file: bytes, policy: Policy) -> bytes | None:
    first = inspect(file, policy, coerce=True)
    for failure in (first.failures | first.minor_failures).values():
        if not (isinstance(failure, RepairFailed) and "undo each other" in str(failure)):
            raise failure
    if first.repaired:
        again = inspect(first.repaired, policy, coerce=True)
        assert (again.repaired, again.failures) == (None, {}), "a second repair did something"
        assert _values(first.repaired).get(_PATIENT_ID, b"").strip(), "the Patient ID is gone"
        for place in _changed(file, first.repaired):
            assert not protection(place[-1], top_level=len(place) == 1), "it is protected"
    return first.repaired


def _changed(before: bytes, after: bytes) -> set[tuple[int, ...]]:
    return {place for place, _ in _values(before).items() ^ _values(after).items()}


def _values(file: bytes) -> _Values:
    """Return the values in a file, without the record of repairs.

    Sequences and group lengths are left out too, because they change with their content.
    """
    with ElementIndex(file) as index:
        paths: dict[object, tuple[int, ...]] = {index.root: ()}
        for item in index.items[1:]:
            paths[item] = *paths[item.parent], item.tag, item.number
        found = {
            (*paths[item], tag): item.raw(tag)
            for item in index.items
            for tag in item.elements
            if tag & 0xFFFF and tag not in item.sequences
        }
        found[0x00020000,] = file[: index.root.start]
    return {place: value for place, value in found.items() if place[0] not in _RECORD}


def _named(config: Config) -> Callable[[tuple[int, ...]], bool]:
    """Return a function that says whether a place is a rule's target, or lies inside one.

    A private element is compared only by its group.
    """

    def outline(tags: Any) -> tuple[int, ...]:
        return tuple(tag >> 16 if is_private(tag) else tag for tag in tags)

    targets = {
        outline([*(tag for tag, _ in target.path), target.name.tag])
        for rule in config.rules
        for action in (rule.copy, rule.replace, rule.lookup, rule.set, rule.remove)
        for target in map(AttributePath.parse, action or ())
    }
    return lambda place: any(outline(place[::2])[: len(each)] == each for each in targets)
