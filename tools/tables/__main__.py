"""This command writes the tables that the rules read.

Run it with `PYTHONPATH=plugin python -m tools.tables`. The option `--help` lists the sources.
"""

import argparse
from pathlib import Path

from orthanc_conformance.rules.tables import FOLDER
from tools.tables import context_groups, meanings, relationships, units
from tools.tables.files import write


def main() -> None:
    """Write each table whose source is available."""
    parser = argparse.ArgumentParser(
        description="Write the rules' tables. A table whose source is not given is not changed."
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
    write(FOLDER, made)


if __name__ == "__main__":
    main()
