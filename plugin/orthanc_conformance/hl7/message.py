"""This module parses an HL7 message into segments, whose values are read by position."""

import collections
import dataclasses
import hashlib
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import hl7

from orthanc_conformance.hl7.character_sets import UNREADABLE, decode, undecodable
from orthanc_conformance.hl7.errors import (
    ErrorCondition,
    ErrorLocation,
    Hl7Error,
    MessageRejected,
    MessageWarnings,
)

NULL = '""'
# Each separator costs time and memory to parse. A large order has about a thousand.
_MAX_SEPARATORS = 50_000
_MAX_SEGMENTS = 1000
_MAX_REPETITIONS = 100
_SALVAGED_BYTES = 8192

# These are the tables of `Hl7.Values`. The key is the segment, field and component. Each table maps
# a sender's value, in lower case, to the value that replaces it.
Tables = Mapping[tuple[str, int, int], Mapping[str, str]]

# Web pages and string literals lose or double the escape character.
_MANGLED_HEADER = re.compile(r"\AMSH\|\^~(?:\\\\)?&\|", re.I)
_HEADER = re.compile(r"MSH([!-/:-@\[-`{-~])((?:(?!\1)[!-/:-@\[-`{-~]){4,5})\1", re.I | re.A)
_READ_SEGMENTS = {"MSH", "PID", "PV1", "MRG", "ORC", "TQ1", "OBR", "OBX", "IPC", "ZDS", "AL1"}
_FORMATTING = re.compile(r"\.(br|sp|fi|nf|in|ti|sk|ce) ?[+-]?\d*")


@dataclasses.dataclass(frozen=True)
class MessageEncoding:
    """A `MessageEncoding` holds the delimiters and the Python codec of a message.

    The delimiters are MSH-1 followed by the first four characters of MSH-2.
    """

    delimiters: str = "|^~\\&"
    codec: str = "utf-8"

    def escape(self, text: str) -> str:
        """Replace each delimiter in `text` with its escape sequence."""
        mark = self.delimiters[3]
        names = zip(self.delimiters, "FSRET", strict=True)
        return text.translate({ord(sign): mark + name + mark for sign, name in names})

    def unescape(self, text: str) -> str:
        """Resolve the escape sequences in `text`. Raises UnicodeError for bad hexadecimal data."""
        # The hl7 library's function is not used: it logs the field, drops what follows a lone
        # backslash, reads hexadecimal as Latin-1, and lets `\.sp999999999\` fill the memory.
        if self.delimiters[3] not in text:
            return text
        mark = re.escape(self.delimiters[3])
        sequence = rf"{mark}([FSRETHN]|X(?:[0-9A-Fa-f]{{2}})+|{_FORMATTING.pattern}){mark}"
        # Some senders escape each byte of a character on its own.
        text = re.sub(rf"(?<={mark}X[0-9A-Fa-f]{{2}}){mark}{mark}X(?=[0-9A-Fa-f]{{2}})", "", text)
        return re.sub(sequence, lambda found: self._meaning(found[1]), text)

    def _meaning(self, sequence: str) -> str:
        if sequence[0] == "X":
            return bytes.fromhex(sequence[1:]).decode(self.codec)
        if sequence[0] == ".":
            return " "
        return dict(zip("FSRET", self.delimiters, strict=True)).get(sequence, "")


@dataclasses.dataclass(frozen=True)
class Segment:
    """A `Segment` is one segment of a message. Fields and their parts are numbered from 1."""

    name: str
    sequence: int
    fields: Any
    encoding: MessageEncoding
    tables: Tables
    warnings: MessageWarnings  # All segments of a message share this object.
    # Texts are cached, because every step of a message reads the segments that the steps share.
    _texts: dict[tuple[int, ...], str] = dataclasses.field(default_factory=dict, compare=False)

    def at(self, field: int) -> ErrorLocation:
        """Return the location of a field, for an error or a warning."""
        return ErrorLocation(self.name, field, self.sequence)

    def warn(self, field: int, problem: str) -> None:
        self.warnings.add(self.at(field), problem)

    def raw(self, field: int) -> str:
        """Return a field as it was sent, with its delimiters and escape sequences."""
        return str(self.fields[field]) if field < len(self.fields) else ""

    def repetitions(self, field: int) -> range:
        """Return the numbers of a field's repetitions. Raises `Hl7Error` if there are too many."""
        count = len(self.fields[field]) if field < len(self.fields) else 0
        if count > _MAX_REPETITIONS:
            problem = f"a field may repeat at most {_MAX_REPETITIONS} times"
            raise Hl7Error(ErrorCondition.DATA_TYPE_ERROR, self.at(field), problem)
        return range(1, 1 + count)

    def text(self, field: int, component: int = 1, subcomponent: int = 1) -> str:
        """Return one value from the first repetition of a field. Raises `Hl7Error`."""
        return self.below(field, 1, component, subcomponent)

    def text_or_empty(self, field: int, component: int = 1, subcomponent: int = 1) -> str:
        """Return a value as `text` does, but return "" where `text` would raise an error."""
        try:
            return self.text(field, component, subcomponent)
        except Hl7Error:
            return ""

    def below(self, field: int, *path: int) -> str:
        """Return all the text at `path`, unescaped, trimmed and translated by `Hl7.Values`.

        `path` is a repetition, optionally followed by a component and a subcomponent.
        """
        if (place := (field, *path)) not in self._texts:
            text = self._read(field, path)
            table = self.tables.get((self.name, field, path[1] if path[1:] else 1), {})
            self._texts[place] = table.get(text.casefold(), text)
        return self._texts[place]

    def _read(self, field: int, path: tuple[int, ...]) -> str:
        node = self.fields
        for index in (field, *(number - 1 for number in path)):
            # The tree stops branching where the text has no more separators.
            children = [node] if isinstance(node, str) else node
            if index >= len(children):
                return ""
            node = children[index]
        try:
            return self.encoding.unescape(str(node)).strip()
        except UnicodeError:
            problem = f"a hexadecimal escape is not valid {self.encoding.codec}"
            raise Hl7Error(ErrorCondition.DATA_TYPE_ERROR, self.at(field), problem) from None


@dataclasses.dataclass(frozen=True)
class Hl7Message:
    """An `Hl7Message` is a parsed message: its segments, starting with MSH."""

    segments: tuple[Segment, ...]

    @property
    def header(self) -> Segment:
        return self.segments[0]

    @property
    def warnings(self) -> MessageWarnings:
        return self.header.warnings

    def named(self, name: str) -> list[Segment]:
        """Return the segments that have this name."""
        return [segment for segment in self.segments if segment.name == name]

    def groups(self, name: str) -> tuple[list[Segment], list[list[Segment]]]:
        """Split the message at each segment with this name.

        Return the segments before the first such segment, and the groups that each one starts.
        """
        groups: list[list[Segment]] = [[]]
        for segment in self.segments:
            if segment.name == name:
                groups.append([])
            groups[-1].append(segment)
        return groups[0], groups[1:]

    def fingerprint(self) -> str:
        """Return a digest that is the same for a message and a repeat of it with a new time."""
        header = self.header
        parts = [header.raw(3), header.raw(4), header.raw(9), header.raw(10) or header.raw(7)]
        parts += (str(segment.fields) for segment in self.segments[1:])
        return hashlib.sha256("\r".join(parts).encode()).hexdigest()


def is_before_2_5(version: str) -> bool:
    """Return whether a version is older than 2.5, which added TQ1 and the fields after ERR-1."""
    return re.match(r"\s*2\.[1-4]\b", version) is not None


def read_message(
    content: bytes, default_codec: str, tables: Tables, essential: Collection[tuple[str, int]] = ()
) -> Hl7Message:
    """Decode and parse the content of an MLLP frame. Raises `Hl7Error`.

    Unreadable text is an error in the `essential` fields, and causes a warning in any other field.
    """
    text, codec, valid = decode(content, default_codec)
    message = _parse(text, codec, tables)
    if len(message.named("MSH")) > 1:
        problem = "send each message in an MLLP frame of its own"
        raise MessageRejected(
            ErrorCondition.SEGMENT_SEQUENCE_ERROR, ErrorLocation("MSH", None, 2), problem
        )
    for segment in () if valid else message.segments:
        for field in range(1, len(segment.fields)):
            if UNREADABLE in segment.raw(field):
                if (segment.name, field) in essential:
                    raise undecodable(codec)
                segment.warn(field, f"some text is not {codec}; see Hl7.DefaultCharacterSet")
    return message


def salvage(content: bytes) -> Hl7Message | None:
    """Parse the start of an unreadable message, to answer its sender and to journal it."""
    start = content[:_SALVAGED_BYTES].removeprefix(b"\xef\xbb\xbf").decode("latin-1").lstrip()
    try:
        return _parse("\r".join(re.split(r"[\r\n]+", start)[:_MAX_SEGMENTS]), "latin-1", {})
    except Hl7Error:
        return None


def _parse(text: str, codec: str, tables: Tables) -> Hl7Message:
    text = _MANGLED_HEADER.sub(r"MSH|^~\\&|", text.lstrip().rstrip("\0\x1a \t\r\n"))
    header = _HEADER.match(text)
    if not header or len(set(header[2])) < len(header[2]):
        problem = "a message starts with MSH and five different delimiters; batches are not read"
        raise MessageRejected(ErrorCondition.SEGMENT_SEQUENCE_ERROR, ErrorLocation("MSH"), problem)
    encoding = MessageEncoding(header[1] + header[2][:4], codec)
    if sum(map(text.count, encoding.delimiters + "\r\n")) > _MAX_SEPARATORS:
        raise _too_many(f"{_MAX_SEPARATORS} separators")
    if len(lines := list(_lines(text, header[1]))) > _MAX_SEGMENTS:
        raise _too_many(f"{_MAX_SEGMENTS} segments")
    seen: collections.Counter[str] = collections.Counter()
    segments, warnings = [], MessageWarnings()
    for fields in hl7.parse("\r".join(lines)):
        name = str(fields[0])
        seen[name] += 1
        segments.append(Segment(name, seen[name], fields, encoding, tables, warnings))
    return Hl7Message(tuple(segments))


def _too_many(limit: str) -> MessageRejected:
    return MessageRejected(
        ErrorCondition.APPLICATION_INTERNAL_ERROR, None, f"the message has over {limit}"
    )


def _lines(text: str, separator: str) -> Iterator[str]:
    """Yield the segments, whichever line ending they have. A break in free text becomes a space."""
    first, *rest = re.split(r"(\r\n?|\n)", text)
    name = re.compile(rf"[A-Z][A-Z0-9]{{2}}{re.escape(separator)}", re.I | re.A)
    pieces = ["MSH" + first[3:].rstrip()]
    for ending, line in zip(rest[::2], rest[1::2], strict=True):
        line = line.strip(" \t\ufeff")
        usual = ending == rest[0] or line[:3].upper() in _READ_SEGMENTS
        if usual and name.match(line):
            yield " ".join(pieces)
            pieces = [line[:3].upper() + line[3:]]
        # A segment name without fields is dropped.
        elif line and not (usual and len(line) == 3 and line.isupper()):
            pieces.append(line)
    yield " ".join(pieces)
