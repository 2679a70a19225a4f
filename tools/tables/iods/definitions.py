"""This module builds each IOD's definition: its modules and functional groups, and their usage."""

import re
from collections.abc import Iterator
from typing import Any

from pydicom.uid import MediaStorageDirectoryStorage

from tools.tables.iods import grammar, written
from tools.tables.iods.attributes import Attributes, Entry, Tables
from tools.tables.iods.docbook import Part3, Usage
from tools.tables.iods.later import LaterEditions, slug
from tools.tables.iods.logic import UNKNOWN, Condition, all_of

Definition = dict[str, Any]

_CONSTRAINT = re.compile(
    r"(?:^|(?<=[.:A-Z0-9] ))(?:The value of )?@(\w+) shall (?:be|have (?:the|a) value(?: of)?) "
    r"([A-Z0-9_]+(?:(?:, | or )[A-Z0-9_]+)*)(?=$|\.| @| \()"
)


class Definitions:
    """A `Definitions` object holds all IODs and their tables.

    `classes` maps a SOP Class to the name of its IOD. `iods` maps that name to the definition,
    which names entries of `tables`.
    """

    def __init__(self, part3: Part3, classes: dict[str, str], later: LaterEditions | None) -> None:
        self._part3, self._later = part3, later
        self._attributes = Attributes(part3, classes)
        self._modules: dict[str, Entry] = {}  # The key is the slug of the module's name.
        self.tables: Tables = self._attributes.tables
        self.classes: dict[str, str] = {}
        self.iods: dict[str, Definition] = {}
        for sop_class, section in classes.items():
            self.classes[sop_class] = _number(section)
            if _number(section) not in self.iods:
                self.iods[_number(section)] = self._definition(sop_class, section)
        if later:
            self._apply_later_editions(later)
        for sop_class, iod in {c: self.iods[name] for c, name in self.classes.items()}.items():
            self._add_shared_attributes(sop_class, iod["modules"])

    def _definition(self, sop_class: str, section: str) -> Definition:
        modules = [self._module(sop_class, usage) for usage in self._part3.modules(section)]
        groups = self._part3.functional_groups(written.BORROWED_GROUPS.get(section, section))
        name = self._part3.title(section)
        if constraints := list(self._constraints(section, modules)):
            self.tables[_number(section)] = constraints
            modules.append({"name": name, "section": _number(section), "table": _number(section)})
        return {"modules": modules, "groups": [self._group(sop_class, section, g) for g in groups]}

    def _line(self, kind: str, usage: Usage) -> Entry:
        table = self._attributes.of_section(usage.section)
        return {"name": f"{usage.name} {kind}", "section": _number(usage.section), "table": table}

    def _module(self, sop_class: str, usage: Usage) -> Entry:
        line = self._modules.setdefault(slug(usage.name), self._line("Module", usage)).copy()
        if override := written.OVERRIDES.get(usage.name):
            line["overrides"] = [override[0], f"{override[1]} Module"]
        needed = self._needed(sop_class, usage)
        later = self._later.usages(sop_class).get(slug(usage.name)) if self._later else None
        if later == "U":
            needed = False
        elif later == "C" and needed is True:
            needed = UNKNOWN
        if isinstance(needed, list) and not re.search("[Mm]ay be present|Optional", usage.text):
            line["only"] = True
        return line | ({} if needed is True else {"if": needed})

    def _group(self, sop_class: str, iod: str, usage: Usage) -> Entry:
        line = self._line("Functional Group", usage)
        needed = written.GROUP_USAGE.get((iod, usage.name)) or self._needed(sop_class, usage)
        if needed is not True:
            line["if"] = needed
        if re.search("not be used as a Shared", usage.text):
            line["place"] = "frame"
        elif re.search("Shall be used as a Shared|not be used as a Per-Frame", usage.text):
            line["place"] = "shared"
        return line

    def _needed(self, sop_class: str, usage: Usage) -> Condition:
        needed = _needed(usage.text)
        texts = self._later.usage_texts(sop_class) if self._later else {}
        section, text = texts.get(usage.name, ("", ""))
        if section != _number(usage.section):
            return needed
        # The later edition spells links differently, so a condition with a link cannot be compared.
        later = _needed(text)
        return all_of(needed, later) if needed is True or "[" not in usage.text else needed

    def _constraints(self, section: str, modules: list[Entry]) -> Iterator[Entry]:
        """Yield an entry for each attribute whose values the IOD itself prescribes."""
        keys = {key for module in modules for key in top_level(self.tables, module["table"])}
        for key, lists in written.IOD_VALUES.get(section, {}).items():
            yield {"key": key, "type": "3", "values": lists}
        for subsection in self._part3.subsections(section):
            for key, text in _CONSTRAINT.findall(grammar.marked(self._part3.prose(subsection))):
                if key in keys and (values := grammar.values(key, text)):
                    yield {"key": key, "type": "3", "values": [[0, True, values]]}

    def _apply_later_editions(self, later: LaterEditions) -> None:
        for name, module in self._modules.items():
            later.relax_types(self.tables, module["table"], name)
        lines = [line for iod in self.iods.values() for line in iod["modules"] + iod["groups"]]
        sections = {line["table"]: line["section"] for line in lines}
        for table in [name for name in self.tables if "/" not in name]:
            later.add_values(self.tables, table, sections.get(table, table))
        for name, sop_class in {name: each for each, name in self.classes.items()}.items():
            self.iods[name]["modules"] += self._added_modules(later, sop_class, self.iods[name])
        known = {later.classes.get(sop_class): iod for sop_class, iod in self.classes.items()}
        for sop_class, name in later.classes.items():
            if sop_class not in self.classes and sop_class != MediaStorageDirectoryStorage:
                self.classes[sop_class] = known.get(name, name)
                if name not in known:
                    modules = list(self._later_modules(later, sop_class))
                    self.iods[name] = {"modules": modules, "groups": []}

    def _added_modules(self, later: LaterEditions, sop_class: str, iod: Definition) -> list[Entry]:
        """Return the modules that a later edition adds to this IOD, none of them as mandatory.

        Only modules that the DocBook has for other IODs are returned.
        """
        tables = {module["table"] for module in iod["modules"]}
        texts = {slug(name): text for name, (_, text) in later.usage_texts(sop_class).items()}
        return [
            self._modules[name] | {"if": usage == "C" and _needed(texts.get(name, "C"))}
            for name, usage in later.usages(sop_class).items()
            if name in self._modules and self._modules[name]["table"] not in tables
        ]

    def _later_modules(self, later: LaterEditions, sop_class: str) -> Iterator[Entry]:
        for name, usage in later.usages(sop_class).items():
            if name.endswith("multi-frame-functional-groups"):
                name = "multi-frame-functional-groups"
            if name not in self._modules:
                title = f"{name.replace('-', ' ').title()} Module"
                table = later.table_of(self.tables, name)
                self._modules[name] = {"name": title, "section": "Annex C", "table": table}
            needed = {"M": {}, "U": {"if": False}}.get(usage, {"if": UNKNOWN})
            yield self._modules[name] | needed

    def _add_shared_attributes(self, sop_class: str, modules: list[Entry]) -> None:
        """Record which attributes of each optional module do not show that the module is present.

        Those are the attributes that another module also has, and the ones in `WEAK_SIGNS`.
        """
        keys = [top_level(self.tables, module["table"]) for module in modules]
        mandatory = self._later.usages(sop_class) if self._later else {}
        moved = {
            key
            for name, usage in mandatory.items()
            if self._later and usage == "M"
            for key in self._later.top_level(name)
        }
        for module, own in zip(modules, keys, strict=True):
            if "if" in module:
                others = moved.union(
                    written.WEAK_SIGNS, *(each for each in keys if each is not own)
                )
                module["shares"] = sorted(own & others)
                if not module["shares"]:
                    del module["shares"]


def top_level(tables: Tables, table: str) -> set[str]:
    """Return the keys of a table's top-level attributes, including those of its macros."""
    keys: set[str] = set()
    for entry in tables.get(table, ()):
        keys |= top_level(tables, entry["include"]) if "include" in entry else {entry["key"]}
    return keys


def _number(section: str) -> str:
    return section.removeprefix("sect_")


def _needed(usage: str) -> Condition:
    if usage.startswith("C"):
        return grammar.presence(re.sub(r"^C\W*| U - .*", "", usage)).required
    return usage.startswith("M")
