"""This module is the command `hl7`, which applies HL7 messages to a temporary worklist."""

import codecs
import contextlib
import json
import re
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from orthanc_conformance.cli.configuration import read_settings
from orthanc_conformance.cli.terminal import Terminal, UsageError, counted
from orthanc_conformance.config import Config
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.hl7.effects import flattened
from orthanc_conformance.hl7.journal import JournalEntry
from orthanc_conformance.hl7.mllp import MllpFrame
from orthanc_conformance.hl7.modalities import why_no_stations
from orthanc_conformance.hl7.receiver import Hl7Receiver
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist.item import OPEN_STATES, WorklistItem
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.store import ItemFilter
from orthanc_conformance.worklist.worklist import Worklist

_MAX_BYTES = 256 * 2**20
# UTF-32 is tried first, because its little-endian byte-order mark begins with that of UTF-16.
_WIDE = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)}
_WIDE |= {"utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_BATCH_SEGMENT = re.compile(rb"(?:^|(?<=[\r\n]))(?:FHS|BHS|BTS|FTS)(?:\W[^\r\n]*)?(?=[\r\n]|$)")
_START = re.compile(rb"(?:^|(?<=[\r\n]))(?=[ \t]*(?:\xef\xbb\xbf)?MSH[^\w\s])", re.I)


def run(arguments: Namespace, terminal: Terminal) -> int:
    """Print each message's result and then the worklist. Return 1 if a message was refused."""
    config = (arguments.config and read_settings(arguments.config, [])) or Config()
    if "\ufffd" in repr(config.hl7):
        raise UsageError(
            f"{arguments.config}: Hl7 has text that is not UTF-8. Save the file as UTF-8."
        )
    as_json, refused, total = arguments.format == "json", 0, 0
    with _site(config) as (receiver, worklist):
        for path in _files(arguments.paths):
            for number, content in enumerate(messages_in(path), 1):
                limit = config.hl7.max_message_bytes
                outcome = receiver.receive(MllpFrame(content[:limit], len(content) > limit), "")
                receipt = outcome.journal_entry(config.hl7.mapping)
                refused, total = refused + (receipt.answer != "AA"), total + 1
                if as_json:
                    terminal.say(json.dumps({"File": str(path), **receipt.summary()}))
                else:
                    terminal.say(*_result_lines(f"{path}, message {number}", receipt))
        items = worklist.page(ItemFilter(states=OPEN_STATES), 0, total * 100).items
    for item in items:
        if as_json:
            terminal.say(json.dumps({"Item": item.tags}))
        else:
            terminal.say("", *_item_lines(item))
    if arguments.config and items and (warning := why_no_stations(config.hl7)):
        terminal.say_on_stderr(f"warning: {warning}")
    summary = f"{counted(total, 'message')}, {refused:,} refused"
    terminal.say_on_stderr(f"{summary}; {counted(len(items), 'step')} on the worklist")
    return int(refused > 0)


@contextlib.contextmanager
def _site(config: Config) -> Iterator[tuple[Hl7Receiver, Worklist]]:
    """Create a receiver and a temporary worklist.

    They do not use the site's worklist folder, upstream SCP or records, which must not be touched.
    """
    own = config.worklist
    settings = WorklistSettings(time_zone=own.time_zone, filter_issuer_aet=own.filter_issuer_aet)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Database(Path(folder))) as database,
    ):
        metrics = Metrics()
        worklist = Worklist(database, settings, metrics)
        yield Hl7Receiver(config.hl7, worklist, metrics), worklist


def _files(paths: list[Path]) -> Iterator[Path]:
    def by_number(path: Path) -> list[str]:
        return [
            part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)
        ]

    for path in paths:
        if not path.is_dir():
            yield path
        elif files := [each for each in path.iterdir() if each.suffix.lower() == ".hl7"]:
            yield from sorted(files, key=by_number)
        else:
            raise UsageError(f"{path} holds no .hl7 file")


def messages_in(path: Path) -> Iterator[bytes]:
    """Yield the HL7 messages in a file that an editor, interface engine or packet capture saved."""
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise UsageError(f"{path} is larger than {_MAX_BYTES >> 20} MiB; split it")
    if wide := next((codec for codec in _WIDE if content.startswith(_WIDE[codec])), None):
        content = content.decode(wide, "replace").encode("utf-8-sig")
    # The byte-order mark gives the encoding of the whole file, so each message gets a copy of it.
    mark = codecs.BOM_UTF8 if content.startswith(codecs.BOM_UTF8) else b""
    content = _BATCH_SEGMENT.sub(b"", re.sub(rb"[\x0b\x1c]", b"\r", content.removeprefix(mark)))
    _, *messages = _START.split(content)
    if not messages:
        raise UsageError(f"{path} holds no HL7 message: none of its lines starts with MSH")
    for message in map(bytes.strip, messages):
        yield message if message.startswith(codecs.BOM_UTF8) else mark + message


def _result_lines(place: str, receipt: JournalEntry) -> Iterator[str]:
    yield f"{place}: {receipt.answer} to {receipt.type} {receipt.control_id}".rstrip()
    if receipt.problem:
        yield f"  refused: {receipt.problem}"
    yield from (f"  warning: {warning}" for warning in receipt.warnings)
    for effect in receipt.effects:
        yield f"  {effect.accession_number} {effect.effect}"
        for keyword, value in effect.attributes.items() if effect.effect != "created" else ():
            yield f"    {keyword}: {value.before or '(none)'} -> {value.after or '(none)'}"


def _item_lines(item: WorklistItem) -> Iterator[str]:
    yield f"On the worklist: {item.accession}"
    yield from (f"  {keyword}: {value}" for keyword, value in sorted(flattened(item).items()))
