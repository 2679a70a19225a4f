"""A message as segments whose values can be asked for by position."""

import collections
import dataclasses
import hashlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import hl7

from orthanc_conformance.hl7.character_sets import decode
from orthanc_conformance.hl7.errors import (
    ErrorCondition,
    ErrorLocation,
    Hl7Error,
    MessageRejected,
    MessageWarnings,
)

NULL = '""'
# Parsing costs time and memory for each one. A large order has about a thousand.
_MAX_SEPARATORS = 50_000
_MAX_SEGMENTS = 1000
_MAX_REPETITIONS = 100
_SALVAGED_BYTES = 8192

# A site's values in place of the sender's, by segment, field and component; then in lower case.
Tables = Mapping[tuple[str, int, int], Mapping[str, str]]

# Web pages and string literals lose or double the escape character.
_MANGLED_HEADER = re.compile(r"\AMSH\|\^~(?:\\\\)?&\|", re.I)
_HEADER = re.compile(r"MSH([!-/:-@\[-`{-~])((?:(?!\1)[!-/:-@\[-`{-~]){4,5})\1", re.I | re.A)
_READ_SEGMENTS = {"MSH", "PID", "PV1", "MRG", "ORC", "TQ1", "OBR", "OBX", "IPC", "ZDS", "AL1"}
_FORMATTING = re.compile(r"\.(br|sp|fi|nf|in|ti|sk|ce) ?[+-]?\d*")


@dataclasses.dataclass(frozen=True)
class MessageEncoding:
    """How a message is spelt: MSH-1 with the first four characters of MSH-2, and its codec."""

    delimiters: str = "|^~\\&"
    codec: str = "utf-8"

    def escape(self, text: str) -> str:
        mark = self.delimiters[3]
        names = zip(self.delimiters, "FSRET", strict=True)
        return text.translate({ord(sign): mark + name + mark for sign, name in names})

    def unescape(self, text: str) -> str:
        # Not the library's: that one logs the field, drops what follows a lone backslash,
        # reads hexadecimal as Latin-1, and lets `\.sp999999999\` fill the memory.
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
    name: str
    sequence: int
    fields: Any
    encoding: MessageEncoding
    tables: Tables
    warnings: MessageWarnings  # The message's.
    # Each step of a message reads the segments that it shares with the others.
    _texts: dict[tuple[int, ...], str] = dataclasses.field(default_factory=dict, compare=False)

    def at(self, field: int) -> ErrorLocation:
        return ErrorLocation(self.name, field, self.sequence)

    def warn(self, field: int, problem: str) -> None:
        self.warnings.add(self.at(field), problem)

    def raw(self, field: int) -> str:
        return str(self.fields[field]) if field < len(self.fields) else ""

    def repetitions(self, field: int) -> range:
        count = len(self.fields[field]) if field < len(self.fields) else 0
        if count > _MAX_REPETITIONS:
            problem = f"a field may repeat at most {_MAX_REPETITIONS} times"
            raise Hl7Error(ErrorCondition.DATA_TYPE_ERROR, self.at(field), problem)
        return range(1, 1 + count)

    def text(self, field: int, component: int = 1, subcomponent: int = 1) -> str:
        """One value of a field's first repetition."""
        return self.below(field, 1, component, subcomponent)

    def legible(self, field: int, component: int = 1, subcomponent: int = 1) -> str:
        """The same, or nothing, for a value whose fault must not cost the message."""
        try:
            return self.text(field, component, subcomponent)
        except Hl7Error:
            return ""

    def below(self, field: int, *path: int) -> str:
        """All the text at a repetition, component and subcomponent, unescaped and trimmed."""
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
    segments: tuple[Segment, ...]

    @property
    def header(self) -> Segment:
        return self.segments[0]

    @property
    def warnings(self) -> MessageWarnings:
        return self.header.warnings

    def named(self, name: str) -> list[Segment]:
        return [segment for segment in self.segments if segment.name == name]

    def groups(self, name: str) -> tuple[list[Segment], list[list[Segment]]]:
        """The segments before the first `name`, and each `name` with those that follow it."""
        groups: list[list[Segment]] = [[]]
        for segment in self.segments:
            if segment.name == name:
                groups.append([])
            groups[-1].append(segment)
        return groups[0], groups[1:]

    def fingerprint(self) -> str:
        """The same for a message and its re-sent copy, which may bear a new time."""
        header = self.header
        parts = [header.raw(3), header.raw(4), header.raw(9), header.raw(10) or header.raw(7)]
        parts += (str(segment.fields) for segment in self.segments[1:])
        return hashlib.sha256("\r".join(parts).encode()).hexdigest()


def is_before_2_5(version: str) -> bool:
    """That version brought TQ1, and all fields of ERR but the first."""
    return re.match(r"\s*2\.[1-4]\b", version) is not None


def read_message(content: bytes, default_codec: str, tables: Tables) -> Hl7Message:
    message = _parse(*decode(content, default_codec), tables)
    if len(message.named("MSH")) > 1:
        problem = "send each message in an MLLP frame of its own"
        raise MessageRejected(
            ErrorCondition.SEGMENT_SEQUENCE_ERROR, ErrorLocation("MSH", None, 2), problem
        )
    return message


def salvage(content: bytes) -> Hl7Message | None:
    """Enough of a message that cannot be read to answer its sender, and to find it again."""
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
    """Segments, whatever ends them. A line break in free text becomes a space."""
    first, *rest = re.split(r"(\r\n?|\n)", text)
    name = re.compile(rf"[A-Z][A-Z0-9]{{2}}{re.escape(separator)}", re.I | re.A)
    pieces = ["MSH" + first[3:].rstrip()]
    for ending, line in zip(rest[::2], rest[1::2], strict=True):
        line = line.strip(" \t\ufeff")
        usual = ending == rest[0] or line[:3].upper() in _READ_SEGMENTS
        if usual and name.match(line):
            yield " ".join(pieces)
            pieces = [line[:3].upper() + line[3:]]
        elif line and not (usual and len(line) == 3 and line.isupper()):  # Not a bare segment.
            pieces.append(line)
    yield " ".join(pieces)
