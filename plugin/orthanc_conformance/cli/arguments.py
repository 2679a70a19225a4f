"""This module defines the commands, their options and their help texts."""

import argparse
from pathlib import Path

from orthanc_conformance.cli.terminal import PROGRAM
from orthanc_conformance.version import __version__

_EXIT_STATUS = (
    "The exit status is 1 if a file would be refused, or has an unrepaired finding that counts as "
    "a failure. Errors count if they come from your own rules or from the groups cpNNN, mammo and "
    "input. Use --fail-on to make more findings count. The exit status is 2 if the arguments are "
    "wrong, a file could not be read or written, or a rule itself failed. Otherwise it is 0."
)
_HL7_STATUS = (
    "The exit status is 1 if a message would be refused. It is 2 if the arguments are wrong or a "
    "file could not be read. Otherwise it is 0."
)


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        PROGRAM, description="Check and repair DICOM files as the Orthanc plugin would."
    )
    main.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        # An abbreviation would stop working as soon as a similar option is added.
        return commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )

    check = command(
        "check", "report what is wrong with DICOM files, and change nothing", _EXIT_STATUS
    )
    fix = command("fix", "write repaired copies of DICOM files to another folder", _EXIT_STATUS)
    rules = command("rules", "list the rules")
    explain = command("explain", "say what a rule finds, why that matters and what its repair does")

    _add_repair_options(fix)
    for each in check, fix:
        _add_file_options(each)
    explain.add_argument("rule", metavar="RULE", help="a rule's id, or a group such as cp252")
    for each in rules, explain:
        _add_config(each, "also use the rules that this Orthanc configuration defines in Rules")
        each.set_defaults(calling_aet="")
    for each in check, fix, rules, explain:
        each.add_argument(
            "--rules",
            type=_path,
            action="append",
            default=[],
            metavar="FILE.py",
            help="also use the rules that this Python file defines; may be repeated",
        )
    _add_hl7_options(command("hl7", "show what the plugin would do with HL7 messages", _HL7_STATUS))
    return main


def _add_hl7_options(hl7: argparse.ArgumentParser) -> None:
    hl7.add_argument(
        "paths", type=_path, nargs="+", metavar="PATH", help="a file, or a folder of .hl7 files"
    )
    _add_config(hl7, "apply this Orthanc configuration file or folder")
    _add_format(hl7, "with json, print one line for each message and each worklist item")


def _add_file_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("paths", type=_path, nargs="+", metavar="PATH", help="a file or a folder")
    _add_format(command, "with json, print a line for each file, and the summary on stderr")
    _add_config(command, "apply the policy in this Orthanc configuration file or folder")
    command.add_argument(
        "--calling-aet",
        default="",
        metavar="TITLE",
        help="apply the policy as if this AE title had sent the files; needs --config",
    )
    command.add_argument(
        "--fail-on",
        action="append",
        default=[],
        metavar="SELECTOR",
        help="also exit with status 1 if a file has an unrepaired finding of these rules. SELECTOR "
        'is a rule\'s id, a group, "errors" or "all". This option may be repeated',
    )
    command.add_argument(
        "--jobs",
        type=_jobs,
        metavar="N",
        help="use at most N processes (default: one for each core)",
    )


def _add_repair_options(fix: argparse.ArgumentParser) -> None:
    fix.add_argument(
        "--out",
        type=_path,
        metavar="DIR",
        help="write the files to this folder; required unless you give --dry-run",
    )
    fix.add_argument(
        "--coerce",
        action="append",
        metavar="SELECTOR",
        help='make the repairs of these rules. SELECTOR is a rule\'s id, a group, "errors" or '
        '"all". This option may be repeated. The default is the Coerce setting of --config. '
        'Without --config it is "all", which leaves out the newer groups, such as value and iod',
    )
    fix.add_argument(
        "--assume-encoding",
        metavar="NAME",
        help="the real encoding of text whose character set is declared wrongly, such as "
        "windows-1252",
    )
    fix.add_argument("--dry-run", action="store_true", help="show the changes, but write nothing")


def _add_config(command: argparse.ArgumentParser, help: str) -> None:
    command.add_argument("--config", type=_path, metavar="PATH", help=help)


def _add_format(command: argparse.ArgumentParser, help: str) -> None:
    command.add_argument("--format", choices=("text", "json"), default="text", help=help)


def _jobs(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 5 and int(text)):
        raise argparse.ArgumentTypeError("give a whole number from 1 to 9999")
    return int(text)


def _path(text: str) -> Path:
    if not text:  # An unset shell variable gives "", which `Path` reads as the current folder.
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)
