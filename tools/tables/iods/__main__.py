"""This command writes the tables of the `iod` rules.

Run it with `PYTHONPATH=plugin python -m tools.tables.iods [--docbook DIR]`.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from orthanc_conformance.rules.standard.iod.tables import FILE, FUNCTIONAL_GROUPS
from tools.tables.iods.attributes import Tables
from tools.tables.iods.definitions import Definitions, top_level
from tools.tables.iods.docbook import Part3, storage_classes
from tools.tables.iods.later import LaterEditions
from tools.tables.iods.logic import UNKNOWN, Condition, is_decided
from tools.tables.iods.sources import DOCBOOK, NEWER_TYPES, NEWER_VALUES


def generate(docbook: Path | None = None) -> str:
    """Return the text of the tables' file, from the DocBook in `docbook` or the pinned edition."""
    part3, part4 = (
        (docbook / name).read_bytes() if docbook else DOCBOOK.read(name)
        for name in ("part03.xml", "part04.xml")
    )
    book = Part3(part3)
    is_newest = book.edition >= NEWER_TYPES.edition
    made = Definitions(book, storage_classes(part4), None if is_newest else LaterEditions())
    tables = _in_use(made)
    editions = {book.edition} | (
        set() if is_newest else {NEWER_VALUES.edition, NEWER_TYPES.edition}
    )
    lines = [line for iod in made.iods.values() for line in iod["modules"] + iod["groups"]]
    about = {
        "editions": sorted(editions),
        "attribute conditions": _shares(
            [e["if"] for table in tables.values() for e in table if "if" in e and "key" in e]
        ),
        "module conditions": _shares([e["if"] for e in lines if e.get("if", False) is not False]),
    }
    named: dict[str, object] = {"about": about, "classes": made.classes}
    named |= {f"IOD {name}": iod for name, iod in made.iods.items()}
    optional = {m["table"] for iod in made.iods.values() for m in iod["modules"] if "if" in m}
    named |= {f"keys {table}": sorted(top_level(tables, table)) for table in sorted(optional)}
    return "".join(
        f"{name}\t{json.dumps(value, separators=(',', ':'))}\n"
        for name, value in (named | dict(sorted(tables.items()))).items()
    )


def _in_use(made: Definitions) -> Tables:
    pending = [e["table"] for iod in made.iods.values() for e in iod["modules"] + iod["groups"]]
    tables: Tables = {}
    while pending:
        name = pending.pop()
        if name not in tables and name != FUNCTIONAL_GROUPS:
            tables[name] = made.tables[name]
            pending += _referenced(tables, name)
    return tables


def _referenced(tables: Tables, name: str) -> Iterator[str]:
    return (
        entry[field] for entry in tables[name] for field in ("include", "items") if field in entry
    )


def _shares(conditions: list[Condition]) -> dict[str, int]:
    decided, unknown = sum(map(is_decided, conditions)), conditions.count(UNKNOWN)
    return {"decided": decided, "partly": len(conditions) - decided - unknown, "unknown": unknown}


def main() -> None:
    """Write the tables' file, and print its size and statistics."""
    parser = argparse.ArgumentParser(description="Write the tables that the iod rules read.")
    parser.add_argument(
        "--docbook", type=Path, help="folder with part03.xml and part04.xml of a newer edition"
    )
    arguments = parser.parse_args()
    text = generate(arguments.docbook)
    FILE.write_text(text, encoding="ascii")
    print(f"{FILE.name}, {len(text) // 1000} kB: {text.splitlines()[0].partition(chr(9))[2]}")


if __name__ == "__main__":
    main()
