"""This module reads the IODs of PS3.3 from the file that `python -m tools.tables.iods` writes.

Each line of the file has a name and a JSON value, so only the lines in use have to be parsed.
An entry of a table is either an attribute or an Include of a macro. They have these keys:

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
# This name is used in place of a table's name. It stands for the functional groups of the IOD that
# is being checked.
FUNCTIONAL_GROUPS = "*"

# The module `conditions` describes the form of a condition.
IodCondition = Any


class ModuleAttribute(NamedTuple):
    """A `ModuleAttribute` is one attribute in the table of a module or macro, with
    its conditions.
    """

    tag: int
    type: str
    required: IodCondition
    # Under this condition, the attribute may be present although it is not required.
    otherwise: IodCondition
    # Each entry has a value number (0 for all values), a condition, and the Enumerated Values.
    values: Sequence[tuple[int, IodCondition, list[str]]]
    # Each entry has a condition and the minimum number of values.
    least: Sequence[tuple[IodCondition, int]]
    # Each entry has a condition, and the minimum and maximum number of items.
    counts: Sequence[tuple[IodCondition, int, int | None]]
    counted: int | None  # This is the tag of the attribute that states the number of items.
    items: str | None  # This is the name of the table for the items of a sequence.
    included: IodCondition  # Under this condition, the macro that has the attribute applies.


class IodModule(NamedTuple):
    """An `IodModule` names a module, a functional group, or the requirements of an IOD itself."""

    name: str
    section: str
    table: str
    group: int = 0  # This is the offset of a repeating group from the first such group.

    def __str__(self) -> str:
        return f"{self.name} (PS3.3 {self.section})"


class ModuleUsage(NamedTuple):
    """A `ModuleUsage` says when and how an IOD uses one module or functional group."""

    module: IodModule
    required: IodCondition
    # If this is true and the module is not required, its attributes count as extensions and are not
    # checked.
    only_if_required: bool
    identifying_tags: frozenset[int]  # Any of these tags shows that the module is present.
    repeats: bool  # This is true for a module in the repeating groups of overlays.
    # This is "shared" or "frame" if a functional group is allowed only in that place.
    place: str | None
    # The module overrides the Type that the attribute with this tag has in the module with this
    # name.
    overrides: tuple[int, str] | None


class Iod(NamedTuple):
    """An `Iod` lists the modules and the functional groups of one Information Object Definition."""

    modules: tuple[ModuleUsage, ...]
    groups: tuple[ModuleUsage, ...]


@functools.cache
def tag_of(key: str) -> int:
    """Return the tag for a key of the tables, which is a keyword or a hexadecimal tag."""
    return TAGS.get(key) or int(key, 16)


def about() -> dict[str, Any]:
    """Return the editions that the tables come from, and how many conditions can be evaluated."""
    return dict(_line("about"))


def iod_name(sop_class_uid: str) -> str | None:
    """Return the name of the IOD of a SOP Class, or None if the tables do not have the class."""
    return _classes().get(sop_class_uid)


@functools.cache
def iod(name: str) -> Iod:
    """Return the IOD that has this name."""
    definition = _line(f"IOD {name}")
    modules = [_usage(line, True) for line in definition["modules"]]
    return Iod(tuple(modules), tuple(_usage(line, False) for line in definition["groups"]))


@functools.cache
def attributes(table: str) -> tuple[ModuleAttribute, ...]:
    """Return the attributes of a table, including those of the macros that it includes."""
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
    if len(entry) == 2:  # Most entries have only a key and a Type.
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
    identifying_tags = frozenset[int]()
    if required is not True and is_module:
        identifying_tags = _top_level_tags(module.table).difference(
            map(tag_of, line.get("shares", ()))
        )
    repeats = any(tag >> 16 == 0x6000 for tag in identifying_tags)
    key, other = line.get("overrides", ("", ""))
    overrides = (tag_of(key), other) if key else None
    return ModuleUsage(
        module, required, "only" in line, identifying_tags, repeats, line.get("place"), overrides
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
