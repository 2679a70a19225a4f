"""This target checks that an HL7 message is either read into valid DICOM values or refused.

In both cases, the plugin must be able to acknowledge the message. The same bytes are also read as
the RIS's answer to a status message, and as a file of messages.
"""

import codecs
import re
import tempfile
import zoneinfo
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from orthanc_conformance.cli import hl7 as command
from orthanc_conformance.cli.terminal import UsageError
from orthanc_conformance.dicom.keyword_tags import from_dataset
from orthanc_conformance.hl7 import acknowledgement, observations, sending
from orthanc_conformance.hl7.errors import Hl7Error
from orthanc_conformance.hl7.message import read_message, salvage
from orthanc_conformance.hl7.mllp import enclose
from orthanc_conformance.hl7.timing import read_span
from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.errors import DeliveryFailed
from orthanc_conformance.outbox.message import OutboxMessage
from orthanc_conformance.patients.patient import Patient
from tools.fuzz.messages import (
    IMAGING_ORDER,
    MERGE,
    ORDER,
    PATIENT,
    SETTINGS,
    check_values,
    message,
    mutate,
)

__all__ = ["check", "mutate", "seeds"]

_ZONE = zoneinfo.ZoneInfo("Europe/Berlin")
_STATUS = OutboxMessage(
    id="7f3a", subject="", kind="CM", accession="", patient_id="", encoding="utf-8", content=b""
)
_ANSWERS = (
    "MSA|AA|7f3a",
    "MSA|CA|another",
    "MSA|AE|7f3a|Locked\nERR|ORC^1^2^206&Locked&HL70357",
    "MSA|AR|7f3a\nERR||ORC^1^2|204^Unknown key^HL70357|E|||More|M\\XC3BC\\ller",
)
_PLUGIN_MESSAGES = re.compile(
    r"it answered ([AC][ER]|for another message)"
    r"|its answer (is not HL7|is not MLLP; check the port and Tls|has no known code in MSA-1)"
)
_folder = tempfile.TemporaryDirectory()


def seeds() -> Iterator[bytes]:
    """Yield short messages, most with one segment, because short inputs run many times faster."""
    for line in [*f"{ORDER}\n{IMAGING_ORDER}\n{MERGE}".splitlines(), *_ANSWERS]:
        yield message("", line)
    for encoding in (
        ("GB 18030-2000", "gb18030"),
        ("~ISO IR87", "iso2022_jp"),
        ("KS X 1001", "cp949"),
    ):
        yield message("", PATIENT, *encoding)
    yield message("", PATIENT).replace(b"2.5||||", b"2.5|||AL|ER")
    two = [message("ACK", answer) for answer in _ANSWERS[1::-1]]
    yield b"\x1c\r\x0b".join(two)
    yield b"\r\n".join([codecs.BOM_UTF8 + b"FHS|^~\\&", b"BHS|^~\\&", *two, b"BTS|2", b"FTS"])
    yield two[0].decode().encode("utf-16")


def check(data: bytes) -> None:
    """Read the bytes as a message, as an answer and as a file, and check each result."""
    _check_as_message(data)
    _check_as_answer(enclose(data))
    _check_as_file(data)


def _check_as_message(data: bytes) -> None:
    header, error = None, None
    try:
        read = read_message(data, SETTINGS.default_codec, SETTINGS.tables)
        header, segments = read.header, read.segments
        read.fingerprint()
        sent = read_span(header.text(7), _ZONE)
        assert sent.earliest <= sent.latest
        for mapping in SETTINGS.mapping, SETTINGS.mapping.of_prior_patient():
            check_values(said := mapping.read(segments, _ZONE))
            assert Patient.of((patient := Patient.of(said)).tags()) == patient
        check_values(observations.body_measures(segments, _ZONE))
        if found := list(observations.read_context(segments, _ZONE)):
            default = SETTINGS.procedures["FDG"].context()
            for item in observations.merge_context(default, found, _ZONE, read.warnings):
                check_values(from_dataset(item))
    except Hl7Error as refusal:
        error = refusal
        header = header or (salvaged.header if (salvaged := salvage(data)) else None)
    answer = acknowledgement.acknowledge(header, error)
    assert answer.count(b"\r") == (3 if error else 2)
    codes = acknowledgement.codes(header, error, enhanced=True)
    assert not codes or codes[-1].endswith("A") == (error is None), "the last code is wrong"


def _check_as_answer(stream: bytes) -> None:
    verdict = _verdict(stream, len(stream))
    assert verdict == _verdict(stream, 7), "the verdict depends on the packets"
    if verdict == "delivered":
        # Escape sequences that switch the character set may be anywhere, and are not text.
        text = re.sub(rb"\x1b[$(&)]+[@-~]", b"", stream)
        assert _STATUS.id.encode() in text, "the answer to another message counts"
        assert re.search(rb"[AC]A", text, re.I), "a refusal counts as a delivery"
    else:
        assert not verdict or _PLUGIN_MESSAGES.fullmatch(verdict), "the peer's text reaches the log"


def _verdict(stream: bytes, packet_size: int) -> str:
    try:
        sending.send(cast(TcpConnection, _Playback(stream, packet_size)), _STATUS)
    except DeliveryFailed as failure:
        return str(failure)
    except ConnectionError:
        return ""
    return "delivered"


class _Playback:
    """A `_Playback` is a connection whose peer sends `stream` in packets, and then closes it."""

    def __init__(self, stream: bytes, size: int) -> None:
        self._packets = (stream[at : at + size] for at in range(0, len(stream), size))

    def send(self, data: bytes) -> None:
        pass

    def shorten_deadline(self, seconds: float) -> None:
        pass

    def receive(self) -> bytes:
        if not (packet := next(self._packets, b"")):
            raise ConnectionError
        return packet


def _check_as_file(data: bytes) -> None:
    (path := Path(_folder.name, "batch.hl7")).write_bytes(data)
    try:
        messages = list(command.messages_in(path))
    except UsageError:
        assert not data.startswith(b"MSH|"), "a message is overlooked"
        return
    for each in messages:
        assert each.removeprefix(codecs.BOM_UTF8)[:3].upper() == b"MSH"
        assert not re.search(rb"[\x0b\x1c]|[\r\n](MSH|[BF][HT]S)\|", each), "it is not one message"
