"""This module converts the attribute tables of PS3.3 into the tables of the `iod` rules."""

import copy
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

from orthanc_conformance.dicom.tags import vr_of
from orthanc_conformance.rules.standard.iod.tables import FUNCTIONAL_GROUPS
from tools.tables.iods import grammar, written
from tools.tables.iods.docbook import Part3, Row, ValueList, links
from tools.tables.iods.logic import (
    UNKNOWN,
    Condition,
    Presence,
    all_of,
    any_of,
    equals,
    has,
    key_of,
    no,
)

# `rules/standard/iod/tables.py` describes the format of an entry.
Entry = dict[str, Any]
Tables = dict[str, list[Entry]]

_COUNTS = {
    r"zero or (?:more|one or more)": (0, None),
    r"zero or one": (0, 1),
    r"(?:only )?(?:a single|one)|exactly one": (1, 1),
    r"one or two": (1, 2),
    r"two or more|at least two": (2, None),
    r"(?:exactly |only )?two": (2, 2),
    r"(?:exactly |only )?three": (3, 3),
}
_COUNT = re.compile(
    r"(?:^If (?P<before>.*), |^|(?<=[a-z)] )(?=Only))(?P<count>[\w ]+?) Items? (?:single Item )?"
    r"(?:shall|is|are|may) (?:be )?(?:included|permitted|present)"
    r"(?: (?:in|for) th(?:is|e) Sequence)?(?: if (?P<after>.*))?$",
    re.IGNORECASE,
)
_COUNTED = re.compile(
    r"The number of Items (?:included )?(?:in this Sequence )?shall (?:equal|be identical to"
    r"|be equal to|match) (?:the value of )?@(\w+)"
)
_SPECIALIZED = re.compile(r"In this Module,? @(\w+) is (?:specialized to be )?Type (\dC?)")


class Attributes:
    """An `Attributes` object builds one table for each module, macro and sequence, on demand."""

    def __init__(self, part3: Part3, classes: Mapping[str, str]) -> None:
        self._part3, self._classes = part3, classes
        self.tables: Tables = {}

    def of_section(self, section: str) -> str:
        """Build the table of a module or a functional group, and return the table's name."""
        return self._table(self._part3.attribute_table(section))

    def _table(self, id: str) -> str:
        name = id.removeprefix("table_").removeprefix("PS3.3_")
        if name not in self.tables:
            self.tables[name] = []  # A table may include itself.
            self.tables[name] = self._entries(name, name, self._part3.rows(id))
        return name

    def _entries(self, table: str, name: str, rows: list[Row]) -> list[Entry]:
        entries: list[Entry] = []
        for row, nested in _outline(rows):
            if row.tag is None:
                entries += self._included(table, name, row, nested)
                continue
            entry = self._attribute(table, row, row.tag)
            if nested:
                self._nest(entry, f"{name}/{entry['key']}", table, nested, [])
            entries.append(entry)
        _settle_alternatives(entries)
        return entries

    def _nest(
        self, entry: Entry, name: str, table: str, rows: list[Row], base: list[Entry]
    ) -> None:
        while name in self.tables:
            name += "+"
        self.tables[name] = []
        inner = base + self._entries(table, name, rows)
        if {"include": FUNCTIONAL_GROUPS} in inner:
            entry["items"] = FUNCTIONAL_GROUPS
        elif len(inner) == 1 and set(inner[0]) == {"include"}:
            entry["items"] = inner[0]["include"]
        elif inner:
            entry["items"], self.tables[name] = name, inner
        if entry.get("items") != name:
            del self.tables[name]

    def _included(self, table: str, name: str, row: Row, nested: list[Row]) -> list[Entry]:
        if "Functional Group Macros" in row.name:
            return [{"include": FUNCTIONAL_GROUPS}]
        targets = [link for link in links(row.name) if link.startswith("table_")]
        if not targets:
            return []
        macro = self._table(targets[0])
        specialized = _SPECIALIZED.search(grammar.marked(row.text))
        if not nested and not specialized:
            guard = _guard(row)
            return [{"include": macro} | ({} if guard is True else {"if": guard})]
        entries = copy.deepcopy(self.tables[macro])
        for entry in entries:
            if specialized and entry.get("key") == specialized[1]:
                entry |= _typed(specialized[2], grammar.presence(row.text))
        if nested:  # The nested rows go into the macro's last sequence.
            last = entries[-1]
            base = [{"include": last["items"]}] if "items" in last else []
            self._nest(last, f"{name}/{last['key']}", table, nested, base)
        return entries

    def _attribute(self, table: str, row: Row, tag: int) -> Entry:
        key = key_of(tag)
        presence = _written(written.PRESENCE, table, key) or grammar.presence(row.text)
        entry = {"key": key} | _typed(row.type, presence)
        if vr_of(tag) == "SQ":
            if fewest := _written(written.LEAST_ITEMS, table, key):
                entry["count"] = [[True, fewest, None]]
            return entry | _counts(row, entry["type"])
        if values := _written(written.VALUES, table, key) or list(self._values(row, key)):
            entry["values"] = [list(each) for each in values]
        if least := _written(written.LEAST_VALUES, table, key):
            entry["least"] = [list(each) for each in least]
        return entry

    def _values(self, row: Row, key: str) -> Iterator[tuple[int, Condition, list[str]]]:
        for found in row.lists or self._linked_lists(row, key):
            title = grammar.marked(found.title.rstrip(": "))
            parts = re.fullmatch(
                r"(?:Value (\d) )?Enumerated [Vv]alues(?: for Value (\d))?"
                rf"(?: (?:for|of) @{key})?(?: (?:if|when) (.*))?",
                title,
            )
            if parts and (terms := grammar.spelled(key, found.terms)):
                yield int(parts[1] or parts[2] or 0), self._when(parts[3]), terms

    def _linked_lists(self, row: Row, key: str) -> Iterator[ValueList]:
        linked = [link for link in links(row.text) if self._part3.has_section(link)]
        for section in dict.fromkeys(s for link in linked for s in self._part3.subsections(link)):
            title = self._part3.title(section).lower()
            is_about_it = row.name.lower() in re.split(r",? and |, ", title)
            for found in self._part3.value_lists(section):
                if is_about_it or re.search(rf"(for|of) @{key}\b", grammar.marked(found.title)):
                    yield found
            if title == row.name.lower() and not key.endswith("Type"):
                yield from self._part3.value_tables(section)

    def _when(self, text: str | None) -> Condition:
        if iods := links(text or ""):
            return equals("SOPClassUID", *(c for c, iod in self._classes.items() if iod in iods))
        return grammar.condition(text) if text else True


def _written(table: Mapping[tuple[str, str], Any], name: str, key: str) -> Any:
    return table.get((name, key)) or table.get(("*", key))


def _settle_alternatives(entries: list[Entry]) -> None:
    """Require only one of two attributes that are each required if the other is absent.

    The first attribute stays required, unless it is a sequence. So only one is reported as missing.
    """
    conditional = [entry for entry in entries if "key" in entry and "if" in entry]
    conditional.sort(key=lambda entry: "items" in entry)
    for one, other in itertools.combinations(conditional, 2):
        if _without(one["if"], other["key"]) != one["if"]:
            required = _without(other["if"], one["key"])
            if required != other["if"]:
                other |= {"if": required, "else": any_of(other.get("else", False), other["if"])}


def _without(condition: Condition, key: str) -> Condition:
    """Return the condition, changed so that the absence of this attribute does not satisfy it."""
    if condition == no(has(key)):
        return False
    if isinstance(condition, list) and condition[0] in ("and", "or"):
        joined = all_of if condition[0] == "and" else any_of
        return joined(*(_without(operand, key) for operand in condition[1:]))
    return condition


def _outline(rows: list[Row]) -> Iterator[tuple[Row, list[Row]]]:
    """Yield each outermost row, with the rows that are nested in it."""
    starts = [n for n, row in enumerate(rows) if row.depth <= rows[0].depth]
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        yield rows[start], rows[start + 1 : end]


def _guard(row: Row) -> Condition:
    if found := re.search(r"\] if (?:and only if )?(.*?)\.(?: |$)", row.name):
        return grammar.condition(found[1])
    if row.text.startswith(("Include if", "Required if")):
        presence = grammar.presence(row.text)
        return any_of(presence.required, all_of(presence.otherwise, UNKNOWN))
    return True


def _typed(type: str, presence: Presence) -> Entry:
    if type not in ("1C", "2C"):
        return {"type": type if type in ("1", "2") else "3"}
    otherwise = {"else": presence.otherwise} if presence.otherwise is not False else {}
    return {"type": type, "if": presence.required} | otherwise


def _counts(row: Row, type: str) -> Entry:
    entry: Entry = {}
    for sentence in grammar.sentences(row.text):
        if counted := _COUNTED.fullmatch(grammar.marked(sentence)):
            entry["counted"] = counted[1]
        found = _COUNT.search(sentence)
        for words, (least, most) in _COUNTS.items():
            if found and re.fullmatch(words, found["count"], re.IGNORECASE):
                clause = found["before"] or found["after"]
                when = grammar.condition(clause) if clause else True
                if least == 0:
                    entry["type"] = type.replace("1", "2")
                if when and (least > 1 or most):
                    entry.setdefault("count", []).append([when, least, most])
    return entry
