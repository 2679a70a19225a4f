"""PYTHONPATH=plugin python -m tools.tables [--standard DIR] [--ballot-pack FILE] [--ucum FILE]"""

import argparse
import json
from pathlib import Path

from orthanc_conformance.rules.tables import FOLDER
from tools.tables import context_groups, meanings, relationships, units


def render(value: object, indent: str = "") -> str:
    """JSON with one entry to a line, so that a new edition gives a readable diff."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{render(key)}: {render(each, inner)}" for key, each in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + json.dumps(each) for each in value) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False)


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Write the tables that the rules read. One whose source is not given stays."
    )
    parser.add_argument(
        "--standard",
        type=Path,
        help="folder with cid-bindings.csv, cid-extensibility.csv and sr-relationships.csv",
    )
    parser.add_argument("--ballot-pack", type=Path, help="text of the ballot on CP-159 to CP-336")
    parser.add_argument("--ucum", type=Path, help="ucum-essence.xml")
    arguments = parser.parse_args()
    made = {"units": units.standard_units(), "nm_views": meanings.nm_views()}
    if arguments.standard:
        made["context_groups"] = context_groups.defined_groups(arguments.standard)
        made["sr_relationships"] = relationships.sr_relationships(arguments.standard)
    if arguments.ballot_pack:
        made["mammography"] = meanings.mammography(arguments.ballot_pack)
    if arguments.ucum:
        made["ucum"] = units.ucum_symbols(arguments.ucum)
    for name, table in made.items():
        (FOLDER / f"{name}.json").write_text(render(table) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
