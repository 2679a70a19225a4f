"""This module is the command behind `make bench`."""

import argparse
import importlib
import inspect
import os
import platform
import sys

from tools.runtime.orthanc import find_orthanc
from tools.runtime.steps import SetupError

BENCHMARKS = (
    "stores",
    "check",
    "commitment",
    "memory",
    "scaling",
    "limits",
    "large_objects",
    "soak",
    "worklist",
    "audit",
    "templates",
    "devices",
    "quarantine",
    "findings",
    "site_rules",
)
# The command line still accepts these earlier names.
_ALIASES = {"desk": "devices"}


def main() -> None:
    """Run the benchmarks that the command line names, or all of them."""
    parser = argparse.ArgumentParser(prog="make bench ARGS=", description="Run the benchmarks.")
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(BENCHMARKS)}; default: all")
    parser.add_argument(
        "--rounds", type=int, help="the number of rounds, in the benchmarks that allow a choice"
    )
    arguments = parser.parse_args()
    names = [_ALIASES.get(name, name) for name in arguments.names or BENCHMARKS]
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be 1 or more")
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    try:
        version = ".".join(map(str, find_orthanc().version))
        print(f"Orthanc {version}, {os.cpu_count()} cores, {platform.machine()}")
        print("Figures are medians, with the lowest and the highest round in brackets.")
        for name in names:
            print(flush=True)
            run = importlib.import_module(f"tools.bench.{name}").run
            if arguments.rounds and "rounds" in inspect.signature(run).parameters:
                run(rounds=arguments.rounds)
            else:
                run()
    except SetupError as error:
        sys.exit(f"\n{error}")


if __name__ == "__main__":
    main()
