"""This command runs the set-up steps of the Makefile."""

import argparse
import sys

from tools.runtime.orthanc import find_orthanc
from tools.runtime.programs import provide_programs
from tools.runtime.python import install_project, plugin_dependencies
from tools.runtime.steps import SetupError, say


def _provide_orthanc() -> None:
    installation = find_orthanc()
    plugin_dependencies()
    say(f"Using Orthanc {'.'.join(map(str, installation.version))} from {installation.root}")


def main() -> None:
    """Run the step that the command line names."""
    parser = argparse.ArgumentParser(prog="python -m tools.runtime", description=__doc__)
    steps = parser.add_subparsers(dest="step", required=True)
    steps.add_parser("venv", help="install the checkout in .venv").add_argument("extra", nargs="?")
    steps.add_parser("orthanc", help="find or unpack Orthanc; $ORTHANC_SUITE picks a version")
    programs = steps.add_parser("programs", help="unpack the missing programs that tests call")
    programs.add_argument("packages", nargs="*", help="default: all")
    arguments = parser.parse_args()
    try:
        if arguments.step == "venv":
            install_project(arguments.extra)
        elif arguments.step == "orthanc":
            _provide_orthanc()
        else:
            provide_programs(arguments.packages)
    except SetupError as error:
        sys.exit(f"\n{error}")
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. Run the same command to go on.")


if __name__ == "__main__":
    main()
