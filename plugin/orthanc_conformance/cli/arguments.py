"""The commands and their options."""

import argparse
from pathlib import Path

from orthanc_conformance.cli.terminal import PROGRAM
from orthanc_conformance.version import __version__

_EXIT_STATUS = (
    "Exit status: 1 if a file would be refused, or is left with what --fail-on names or with an "
    "error of the groups cpNNN, mammo or input or of the site's own rules; 2 on misuse or if a "
    "file could not be read or written; otherwise 0."
)
_HL7_STATUS = "Exit status: 1 if a message would be refused, 2 on misuse, otherwise 0."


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

    check = command("check", "report what is wrong with files; changes nothing", _EXIT_STATUS)
    fix = command("fix", "copy files to another folder, repaired", _EXIT_STATUS)
    rules = command("rules", "list the rules")
    explain = command("explain", "say what a rule finds, why it matters and how it is repaired")

    _add_repair_options(fix)
    for each in check, fix:
        _add_file_options(each)
    explain.add_argument("rule", metavar="RULE", help="a rule's id, or a group such as cp252")
    for each in rules, explain:
        _add_config(each, "also use the Rules of this configuration")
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
    _add_hl7_options(command("hl7", "show what files of HL7 messages would become", _HL7_STATUS))
    return main


def _add_hl7_options(hl7: argparse.ArgumentParser) -> None:
    hl7.add_argument(
        "paths", type=_path, nargs="+", metavar="PATH", help="a file, or a folder of .hl7 files"
    )
    _add_config(hl7, "apply this Orthanc configuration file or folder")
    _add_format(hl7, "json prints one line for each message and each item")


def _add_file_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("paths", type=_path, nargs="+", metavar="PATH", help="a file or a folder")
    _add_format(command, "json prints one line for each file, and the summary on standard error")
    _add_config(command, "apply the policy in this Orthanc configuration file or folder")
    command.add_argument(
        "--calling-aet",
        default="",
        metavar="TITLE",
        help="with --config: judge the files as if this AE title had sent them",
    )
    command.add_argument(
        "--fail-on",
        action="append",
        default=[],
        metavar="SELECTOR",
        help="also exit with 1 if such a finding is left: a rule's id, a group, errors or all; "
        "may be repeated",
    )
    command.add_argument(
        "--jobs",
        type=_jobs,
        metavar="N",
        help="the most processes to use (default: one for each core)",
    )


def _add_repair_options(fix: argparse.ArgumentParser) -> None:
    fix.add_argument(
        "--out", type=_path, metavar="DIR", help="where to write; required without --dry-run"
    )
    fix.add_argument(
        "--coerce",
        action="append",
        metavar="SELECTOR",
        help="a rule's id, a group, errors or all; may be repeated "
        "(default: as in --config, or else all, which leaves out value, iod and the like)",
    )
    fix.add_argument(
        "--assume-encoding",
        metavar="NAME",
        help="the encoding that mislabelled text is really in, such as windows-1252",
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
    if not text:  # Usually an unset shell variable. `Path` would make it the current folder.
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)
