"""This command writes the tables of the `template` rules.

Run it with `PYTHONPATH=plugin python -m tools.tables.templates FOLDER`.
"""

import argparse
import sys
from pathlib import Path

from orthanc_conformance.rules.tables import FOLDER
from tools.runtime.steps import SetupError
from tools.tables.files import write
from tools.tables.templates.tables import tables


def main() -> None:
    """Generate the tables from the folder on the command line, and write them."""
    parser = argparse.ArgumentParser(description="Write the tables of the `template` rules.")
    parser.add_argument("folder", type=Path, help="com/pixelmed/validate/ of pixelmed 20250211")
    try:
        made = tables(parser.parse_args().folder)
    except SetupError as error:
        sys.exit(str(error))
    write(FOLDER / "templates", made)


if __name__ == "__main__":
    main()
