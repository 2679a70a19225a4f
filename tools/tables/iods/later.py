"""This module applies later editions to the tables that were made from the DocBook.

Where editions disagree, the more lenient one is used.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from pydicom.datadict import RepeatersDictionary, tag_for_keyword  # type: ignore[attr-defined]

from orthanc_conformance.rules.standard.iod.tables import FUNCTIONAL_GROUPS
from tools.tables.iods import grammar
from tools.tables.iods.attributes import Entry, Tables
from tools.tables.iods.logic import UNKNOWN, key_of
from tools.tables.iods.sources import NEWER_TYPES, NEWER_VALUES

_Path = tuple[str, ...]
_REPEATING = {entry[4]: mask.replace("xx", "00") for mask, entry in RepeatersDictionary.items()}


def slug(name: str) -> str:
    """Return a module's name in lower case with dashes, as the later editions spell it."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")


class LaterEditions:
    """A `LaterEditions` object holds the Types, usages and values of editions after the DocBook."""

    def __init__(self) -> None:
        self._values = json.loads(NEWER_VALUES.read("module_info.json"))
        self._conditions = json.loads(NEWER_VALUES.read("iod_info.json"))
        self._modules = json.loads(NEWER_TYPES.read("module_attribute_map.json"))
        self._iods = json.loads(NEWER_TYPES.read("iod_module_map.json"))
        self.classes: dict[str, str] = json.loads(NEWER_TYPES.read("sop_class_iod_map.json"))

    def usages(self, sop_class: str) -> dict[str, str]:
        """Return M, C or U by each module's slug, or nothing if the SOP Class is unknown."""
        modules = self._iods.get(self.classes.get(sop_class), ())
        return {slug(module["key"]): module["usage"] for module in modules}

    def usage_texts(self, sop_class: str) -> dict[str, tuple[str, str]]:
        """Return the section and the usage of each module and functional group, by its name."""
        iod = self._conditions.get(sop_class, {})
        lines = iod.get("group_macros", {}) | iod.get("modules", {})
        return {name: (line["ref"], line["use"]) for name, line in lines.items()}

    def top_level(self, module: str) -> set[str]:
        """Return the keys of a module's top-level attributes."""
        return {path[0] for path in self._types(module)}

    def relax_types(self, tables: Tables, table: str, module: str) -> None:
        """Weaken each Type in a module's table that a later edition has weakened."""
        types = self._types(module)
        parents = {path[:-1] for path in types}
        for path, entry in _walk(tables, table) if types else ():
            # The source leaves out the items of sequences that nest without end.
            if path[:-1] not in parents:
                continue
            later = types.get(path, {"3"})
            if entry["type"] not in later:
                _relax(entry, max(later))

    def add_values(self, tables: Tables, table: str, section: str) -> None:
        """Add the Enumerated Values of a later edition to a table and its sequences."""
        pending = [(table, self._values.get(section) or self._values.get(table) or {})]
        while pending:
            name, rows = pending.pop()
            for entry in tables[name]:
                row = rows.get(_printed(entry.get("key", "0")), {})
                if entry.get("items", "").startswith(f"{table}/"):
                    pending.append((entry["items"], row.get("items", {})))
                for later in row.get("enums", ()):
                    _add_values(entry, later)

    def table_of(self, tables: Tables, module: str) -> str:
        """Add a table for a module that the DocBook lacks, and return its name.

        The conditions in the table are unknown.
        """
        tables[module] = []
        for path, types in self._types(module).items():
            name = "/".join([module, *path[:-1]])
            # The source writes out functional groups and conditional macros as if all applied.
            unsure = path[-2:-1] and path[-2].endswith(("GroupsSequence", "ContentSequence"))
            type = "3" if unsure else max(types)
            entry: Entry = {"key": path[-1], "type": type if type[0] in "12" else "3"}
            if type.endswith("C"):
                entry["if"] = UNKNOWN
            if len(path) > 1 and name not in tables:
                owner = next(e for e in tables[name.rpartition("/")[0]] if e["key"] == path[-2])
                owner["items"] = name
            tables.setdefault(name, []).append(entry)
        _share_code_macro(tables, module)
        return module

    def _types(self, module: str) -> dict[_Path, set[str]]:
        types: dict[_Path, set[str]] = {}
        for row in self._modules.get(module, ()):
            path = tuple(_key(keyword) for keyword in (*row["path"], row["keyword"]))
            if all(path):
                types.setdefault(path, set()).add(row["type"])
        return types


def _key(keyword: str) -> str:
    """Return an attribute's key, or "" if the attribute is newer than pydicom's dictionary."""
    tag = tag_for_keyword(keyword)
    return key_of(tag) if tag else _REPEATING.get(keyword, "")


def _printed(key: str) -> str:
    tag = tag_for_keyword(key) or int(key, 16)
    return f"({tag >> 16:04X},{tag & 0xFFFF:04X})"


def _walk(tables: Tables, table: str) -> Iterator[tuple[_Path, Entry]]:
    pending: list[tuple[str, _Path, tuple[str, ...]]] = [(table, (), ())]
    while pending:
        name, path, around = pending.pop()
        if name in around or name == FUNCTIONAL_GROUPS:
            continue
        for entry in tables[name]:
            if "include" in entry:
                pending.append((entry["include"], path, (*around, name)))
                continue
            yield (*path, entry["key"]), entry
            if "items" in entry:
                pending.append((entry["items"], (*path, entry["key"]), (*around, name)))


def _relax(entry: Entry, later: str) -> None:
    """Give the entry the weaker of two Types' demands, both for a value and for presence."""
    number = max(entry["type"][0], later[0] if later[0] in "12" else "3")
    if number == "3":
        entry.pop("if", None)
        entry.pop("else", None)
    elif "if" in entry:
        if not later.endswith("C"):
            entry["else"] = True
    elif later.endswith("C"):
        entry["if"] = UNKNOWN
    entry["type"] = number + "C" * ("if" in entry)


def _add_values(entry: Entry, later: dict[str, Any]) -> None:
    terms = grammar.spelled(entry["key"], map(str, later["val"]))
    for number, when, values in entry.get("values", ()):
        if when is True and number == later.get("index", 0):
            values += [term for term in terms if term not in values]


def _share_code_macro(tables: Tables, module: str) -> None:
    for name in [name for name in tables if name.partition("/")[0] == module]:
        for entry in tables[name]:
            inner = tables.get(entry.get("items", ""), [])
            if inner and inner[0]["key"] == "CodeValue":
                entry["items"] = "8.8-1"
