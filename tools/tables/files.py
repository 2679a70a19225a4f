"""This module reads the CSV files that tables are made from, and writes the tables."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path


def read_csv(file: Path) -> list[dict[str, str]]:
    """Return the rows of a CSV file, keyed by its column headings."""
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


def write(folder: Path, tables: Mapping[str, object]) -> None:
    """Write each table to a JSON file of its name in `folder`."""
    for name, table in tables.items():
        (folder / f"{name}.json").write_text(_render(table) + "\n", encoding="utf-8")


def _render(value: object, indent: str = "") -> str:
    """Return JSON with one entry on each line, so that a new edition gives a readable diff."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{_render(key)}: {_render(each, inner)}" for key, each in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + json.dumps(each) for each in value) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False)
