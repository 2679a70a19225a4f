"""python -m tools.tables [--ucum ucum-essence.xml]"""

import argparse
import json
from pathlib import Path

from orthanc_conformance.rules.tables import FOLDER
from tools.tables import units


def render(value: object, depth: int = 0) -> str:
    """JSON with one entry to a line, so that a new edition gives a readable diff."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value, ensure_ascii=False)
    indent = " " * depth
    lines = (f"{indent} {render(key)}: {render(each, depth + 1)}" for key, each in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the tables that the rules read.")
    parser.add_argument("--ucum", type=Path, help="ucum-essence.xml; without it, ucum.json stays")
    arguments = parser.parse_args()
    made = {"units": units.standard_units()}
    if arguments.ucum:
        made["ucum"] = units.ucum_symbols(arguments.ucum)
    for name, table in made.items():
        (FOLDER / f"{name}.json").write_text(render(table) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
