"""This module reads the tables of PS3.3 and PS3.4 from NEMA's DocBook, and interprets nothing."""

import dataclasses
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_NS = "{http://docbook.org/ns/docbook}"
_ID = "{http://www.w3.org/XML/1998/namespace}id"
_LINKS = (f"{_NS}xref", f"{_NS}olink")
_NOT_PROSE = (f"{_NS}note", f"{_NS}variablelist")
_TAG = re.compile(r"\(([0-9A-F]{2}(?:[0-9A-F]{2}|xx)),([0-9A-F]{4})\)")
_STORAGE_CLASS_TABLES = ("table_B.5-1", "table_GG.3-1")


@dataclasses.dataclass(frozen=True)
class ValueList:
    """A `ValueList` is a list of Enumerated Values or Defined Terms, with its title."""

    title: str  # An example is "Enumerated Values for Value 1:".
    terms: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class Row:
    """A `Row` is one row of an attribute table: an attribute, or an Include if it has no tag."""

    depth: int
    name: str
    tag: int | None  # A repeating group has the tag of its first group.
    type: str
    text: str  # Notes and lists of values are left out. A link reads [sect_C.7.1].
    lists: tuple[ValueList, ...]


@dataclasses.dataclass(frozen=True)
class Usage:
    """A `Usage` is the line of a module or a functional group in the table of an IOD."""

    name: str
    section: str
    text: str


class Part3:
    """A `Part3` gives access to the sections and tables of PS3.3 by their DocBook ids."""

    def __init__(self, xml: bytes) -> None:
        book = ElementTree.fromstring(xml)
        self.edition = _text(book.find(f"{_NS}subtitle")).split()[2]
        self._by_id = {e.attrib[_ID]: e for e in book.iter() if _ID in e.attrib}

    def has_section(self, id: str) -> bool:
        """Return whether the id names a section of PS3.3, and not a table or another part."""
        return id in self._by_id and self._by_id[id].tag == f"{_NS}section"

    def title(self, id: str) -> str:
        """Return the title of a section."""
        return _text(self._by_id[id].find(f"{_NS}title"))

    def rows(self, table: str) -> list[Row]:
        """Return the attributes and Includes of an attribute table."""
        return [row for cells in _body(self._by_id[table]) if (row := _row(cells))]

    def attribute_table(self, section: str) -> str:
        """Return the id of the first attribute table in the section of a module or a macro."""
        return next(t.attrib[_ID] for t in self._tables(section) if _heads(t)[1:2] == ["Tag"])

    def modules(self, iod: str) -> list[Usage]:
        """Return the lines of an IOD's table of modules."""
        return self._usages(iod, "Module")

    def functional_groups(self, iod: str) -> list[Usage]:
        """Return the lines of an IOD's table of functional groups."""
        return self._usages(iod, "Group Macro")

    def prose(self, section: str) -> str:
        """Return the text of a section's own paragraphs and lists."""
        return " ".join(_prose(self._by_id[section]))

    def value_lists(self, section: str) -> list[ValueList]:
        """Return the lists of values in the section itself, without those of its subsections."""
        return list(_value_lists(self._by_id[section]))

    def value_tables(self, section: str) -> list[ValueList]:
        """Return the Enumerated Values that the section lays out as tables."""
        return [
            ValueList("Enumerated Values", tuple(_text(cells[0]) for cells in _body(table)))
            for table in self._by_id[section].findall(f"{_NS}table")
            if _heads(table) and _heads(table)[0].startswith("Enumerated Value")
        ]

    def subsections(self, section: str) -> list[str]:
        """Return the ids of the section and of all sections inside it."""
        return [each.attrib[_ID] for each in self._by_id[section].iter(f"{_NS}section")]

    def _tables(self, section: str) -> Iterator[Element]:
        return self._by_id[section].iter(f"{_NS}table")

    def _usages(self, iod: str, column: str) -> list[Usage]:
        for table in self._tables(iod):
            heads = _heads(table)
            if heads[-1:] == ["Usage"] and heads[-3].endswith(column):
                lines = [[_text(cell) for cell in cells[-3:]] for cells in _body(table)]
                return [Usage(name, links(to)[0], text) for name, to, text in lines if links(to)]
        return []


def storage_classes(part4: bytes) -> dict[str, str]:
    """Return a mapping from each SOP Class UID to the section of PS3.3 that has its IOD."""
    tables = ElementTree.fromstring(part4).iter(f"{_NS}table")
    return {
        _text(cells[1]): links(_text(cells[2]))[0]
        for table in tables
        if table.get(_ID) in _STORAGE_CLASS_TABLES
        for cells in _body(table)
    }


def links(text: str) -> list[str]:
    """Return the ids of the sections and tables that a text links to."""
    return re.findall(r"\[((?:sect|table)_[^]]+)\]", text)


def _heads(table: Element) -> list[str]:
    return [_text(cell) for cell in table.iter(f"{_NS}th")]


def _body(table: Element) -> list[list[Element]]:
    return [list(line) for line in table.findall(f"{_NS}tbody/{_NS}tr")]


def _row(cells: list[Element]) -> Row | None:
    first = _text(cells[0])
    name = first.lstrip("> ")
    depth = first[: len(first) - len(name)].count(">")
    description = " ".join(_prose(cells[-1])) if len(cells) > 1 else ""
    if name.startswith("Include"):
        return Row(depth, name, None, "", description, ())
    if len(cells) == 4 and (tag := _TAG.fullmatch(_text(cells[1]))):
        number = int(tag[1].replace("xx", "00") + tag[2], 16)
        lists = tuple(_value_lists(cells[3]))
        return Row(depth, name, number, _text(cells[2]), description, lists)
    return None


def _prose(parent: Element) -> Iterator[str]:
    for child in parent:
        if child.tag == f"{_NS}para" or child.tag in (f"{_NS}itemizedlist", f"{_NS}orderedlist"):
            yield _text(child)


def _value_lists(parent: Element) -> Iterator[ValueList]:
    for child in parent:
        if child.tag == f"{_NS}variablelist":
            terms = tuple(map(_text, child.findall(f"{_NS}varlistentry/{_NS}term")))
            yield ValueList(_text(child.find(f"{_NS}title")), terms)
        elif child.tag == f"{_NS}para":
            yield from _value_lists(child)


def _text(element: Element | None) -> str:
    return "" if element is None else " ".join(_spelled(element).replace("\u200b", "").split())


def _spelled(element: Element) -> str:
    if element.tag in _LINKS:
        return f"[{element.get('linkend') or element.get('targetptr')}]"
    parts = [element.text or ""]
    for child in element:
        parts += ["" if child.tag in _NOT_PROSE else _spelled(child), child.tail or ""]
    return "".join(parts) + " " * (element.tag == f"{_NS}para")
