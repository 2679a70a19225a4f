"""The IODs of PS3.3, as `python -m tools.tables.iods` writes them.

The file has a name and a JSON value on each line, so only the lines in use are ever parsed.
A table's entry is an attribute or an Include:

    {"key", "type", "if", "else", "values", "least", "count", "counted", "items"}
    {"include", "if"}
"""

import functools
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules.tables import FOLDER

FILE = FOLDER / "iods.tsv"
# Included like a table, it stands for the functional groups of the IOD in hand.
FUNCTIONAL_GROUPS = "*"

# See `conditions`.
IodCondition = Any


class ModuleAttribute(NamedTuple):
    tag: int
    type: str
    required: IodCondition
    otherwise: IodCondition  # When it may be present though it is not required.
    values: Sequence[tuple[int, IodCondition, list[str]]]  # Value number or 0, when, those allowed.
    least: Sequence[tuple[IodCondition, int]]  # When, and the fewest values.
    counts: Sequence[tuple[IodCondition, int, int | None]]  # When, and the fewest and most items.
    counted: int | None  # The attribute that gives the number of items.
    items: str | None  # The table for its items.
    included: IodCondition  # When the macro that it comes from applies.


class IodModule(NamedTuple):
    """A module or functional group, or what an IOD itself prescribes."""

    name: str
    section: str
    table: str
    group: int = 0  # How far a repeating group lies from the first.

    def __str__(self) -> str:
        return f"{self.name} (PS3.3 {self.section})"


class ModuleUsage(NamedTuple):
    module: IodModule
    required: IodCondition
    only: bool  # Whether its attributes are mere extensions where it is not required.
    signs: frozenset[int]  # Any of these shows that it is there.
    repeats: bool  # Whether it is in the repeating groups of overlays.
    place: str | None  # "shared" or "frame", if a functional group may be only that.
    overrides: tuple[int, str] | None  # The Type of this attribute in the module of this name.


class Iod(NamedTuple):
    modules: tuple[ModuleUsage, ...]
    groups: tuple[ModuleUsage, ...]


@functools.cache
def tag_of(key: str) -> int:
    return TAGS.get(key) or int(key, 16)


def about() -> dict[str, Any]:
    """The editions, and how many conditions are decided."""
    return dict(_line("about"))


def iod_name(sop_class_uid: str) -> str | None:
    return _classes().get(sop_class_uid)


@functools.cache
def iod(name: str) -> Iod:
    definition = _line(f"IOD {name}")
    modules = [_usage(line, True) for line in definition["modules"]]
    return Iod(tuple(modules), tuple(_usage(line, False) for line in definition["groups"]))


@functools.cache
def attributes(table: str) -> tuple[ModuleAttribute, ...]:
    """With those of its macros."""
    found: list[ModuleAttribute] = []
    for entry in _line(table):
        if "key" in entry:
            found.append(_attribute(entry))
        elif "if" not in entry:
            found += attributes(entry["include"])
        else:
            macro = attributes(entry["include"])
            found += [a._replace(included=_both(entry["if"], a.included)) for a in macro]
    return tuple(found)


def _both(one: IodCondition, other: IodCondition) -> IodCondition:
    return one if other is True else ["and", one, other]


def _attribute(entry: dict[str, Any]) -> ModuleAttribute:
    tag, type, get = TAGS.get(entry["key"]) or tag_of(entry["key"]), entry["type"], entry.get
    if len(entry) == 2:  # As most are.
        return ModuleAttribute(tag, type, type != "3", type == "3", (), (), (), None, None, True)
    return ModuleAttribute(
        tag,
        type,
        get("if", type != "3"),
        get("else", type == "3"),
        get("values", ()),
        get("least", ()),
        get("count", ()),
        tag_of(entry["counted"]) if "counted" in entry else None,
        get("items"),
        True,
    )


def _usage(line: dict[str, Any], is_module: bool) -> ModuleUsage:
    module = IodModule(line["name"], line["section"], line["table"])
    required = line.get("if", True)
    signs = frozenset[int]()
    if required is not True and is_module:
        signs = _top_level_tags(module.table).difference(map(tag_of, line.get("shares", ())))
    repeats = any(tag >> 16 == 0x6000 for tag in signs)
    key, other = line.get("overrides", ("", ""))
    overrides = (tag_of(key), other) if key else None
    return ModuleUsage(
        module, required, "only" in line, signs, repeats, line.get("place"), overrides
    )


@functools.cache
def _top_level_tags(table: str) -> frozenset[int]:
    return frozenset(map(tag_of, _line(f"keys {table}")))


@functools.cache
def _classes() -> dict[str, str]:
    return dict(_line("classes"))


def _line(name: str) -> Any:
    return json.loads(_lines()[name.encode()].decode())


@functools.cache
def _lines() -> dict[bytes, bytes]:
    with FILE.open("rb", buffering=1 << 16) as lines:
        return dict([line.split(b"\t", 1) for line in lines])
