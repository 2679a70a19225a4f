"""This module decodes and encodes text in ISO 2022 graphic sets (PS3.5 6.1.2.5).

Escape sequences switch between the sets. Bytes below 0x80 are read in the set that is designated as
G0, and the others in G1. Python's own ISO 2022 codecs cannot be used, because they know neither
DICOM's combinations of sets nor its delimiters.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from orthanc_conformance.dicom.terms import ISO_8859, WITH_EXTENSION, WITHOUT_EXTENSION, Terms

ESCAPE_SEQUENCE = re.compile(rb"\x1b[\x20-\x2f]{1,2}[\x30-\x7e]")

_TOKENS = re.compile(ESCAPE_SEQUENCE.pattern + rb"|[\x21-\x7e]+|[\x80-\xff]+| +|.", re.DOTALL)
_ESCAPE_OR_C1 = re.compile(rb"[\x1b\x80-\x9f]")
_REPLACEMENT = "\ufffd"


class _GraphicSet(NamedTuple):
    """A `_GraphicSet` is one ISO 2022 character set, with the escape sequence that selects it."""

    escape: bytes
    codec: str
    codes: range  # The valid bytes. Python's codec may accept more than the set has.
    width: int = 1

    @property
    def is_g0(self) -> bool:
        return self.codes.start < 0x80

    def decode(self, run: bytes, errors: str) -> str:
        if errors == "strict" and not (min(run) in self.codes and max(run) in self.codes):
            raise UnicodeError("a byte lies outside the character set")
        return (self.escape + run if self.is_g0 else run).decode(self.codec, errors)

    def encode(self, character: str) -> bytes | None:
        """Return the bytes of a character, or None if this set lacks the character."""
        code = character.encode(self.codec, "ignore")
        if self.is_g0:
            code = code.removeprefix(self.escape).removesuffix(_ASCII.escape)
        fits = len(code) == self.width and all(byte in self.codes for byte in code)
        return code if fits and self.decode(code, "replace") == character else None


_LEFT, _RIGHT_94, _RIGHT_96 = range(0x21, 0x7F), range(0xA1, 0xFF), range(0xA0, 0x100)
_ASCII = _GraphicSet(b"\x1b(B", "iso2022_jp", _LEFT)
# JIS X 0201 draws 0x5C as a yen sign, but it still separates values, so it is read as ASCII.
_ROMAJI = _GraphicSet(b"\x1b(J", "iso2022_jp", _LEFT)
_SETS = {
    6: _ASCII,
    13: _GraphicSet(b"\x1b)I", "shift_jis", range(0xA1, 0xE0)),
    87: _GraphicSet(b"\x1b$B", "iso2022_jp", _LEFT, 2),
    159: _GraphicSet(b"\x1b$(D", "iso2022_jp_1", _LEFT, 2),
    149: _GraphicSet(b"\x1b$)C", "euc_kr", _RIGHT_94, 2),
    58: _GraphicSet(b"\x1b$)A", "gb2312", _RIGHT_94, 2),
} | {
    number: _GraphicSet(b"\x1b-" + final.encode(), f"iso8859_{part}", _RIGHT_96)
    for (part, number), final in zip(ISO_8859.items(), "ABCDLGFHMTb", strict=True)
}
_BY_ESCAPE = {each.escape: each for each in (_ROMAJI, *_SETS.values())}


class Iso2022Codec:
    """An `Iso2022Codec` is the codec for the sets of one well-formed Specific Character Set."""

    def __init__(self, terms: Terms) -> None:
        numbers = [WITH_EXTENSION.get(term) or WITHOUT_EXTENSION.get(term, 6) for term in terms]
        first = _SETS[numbers[0] if numbers else 6]
        self._g0 = _ROMAJI if first is _SETS[13] else _ASCII
        self._g1 = None if first.is_g0 else first
        self._sets = [_SETS[number] for number in numbers]
        self._escapes: set[bytes] = set()
        if any(term in WITH_EXTENSION for term in terms):
            # Even under JIS X 0201, writers return from kanji with the escape for ASCII.
            halves = [_ASCII, _ROMAJI] if 13 in numbers else [_ASCII]
            self._escapes = {each.escape for each in self._sets + halves}

    def decode(self, raw: bytes, vr: str, errors: str) -> str:
        """Decode a value. `errors` is "strict", which raises UnicodeError, or "replace"."""
        if self._g1 and self._g1.codes is _RIGHT_96 and not _ESCAPE_OR_C1.search(raw):
            return raw.decode(self._g1.codec, errors)  # A fast path for the usual case.
        return "".join(self._read(raw, _delimiters(vr), errors))

    def _read(self, raw: bytes, delimiters: str, errors: str) -> Iterator[str]:
        g0, g1 = self._g0, self._g1
        for match in _TOKENS.finditer(raw):
            token = match[0]
            if token[0] == 0x1B:
                _require(token in self._escapes, errors, "an escape sequence is not declared")
                chosen = _BY_ESCAPE.get(token)
                if chosen is None:
                    yield _REPLACEMENT
                else:
                    g0, g1 = (chosen, g1) if chosen.is_g0 else (g0, chosen)
            elif token[0] >= 0x80:
                _require(g1 is not None, errors, "no set is designated for bytes above 0x7F")
                likely = g1 or next((each for each in self._sets if not each.is_g0), None)
                yield likely.decode(token, errors) if likely else _REPLACEMENT * len(token)
            elif g0.width == 2 and token[0] in _LEFT:
                yield g0.decode(token, errors)
            else:
                text = token.decode("ascii")
                if token[0] < 0x20 or any(delimiter in text for delimiter in delimiters):
                    _require(g0.width == 1, errors, "a line ends inside multi-byte text")
                    g0, g1 = self._g0, self._g1
                yield text
        _require(g0.width == 1, errors, "the value ends inside multi-byte text")

    def encode(self, text: str, vr: str) -> bytes:
        """Encode text. Raises UnicodeError if one of its characters is in no declared set."""
        delimiters = _delimiters(vr)
        result = bytearray()
        g0, g1 = self._g0, self._g1
        for character in text:
            chosen, code = self._find(character, g1)
            if chosen is not (g0 if chosen.is_g0 else g1):
                result += chosen.escape
                g0, g1 = (chosen, g1) if chosen.is_g0 else (g0, chosen)
            if character < " " or character in delimiters:
                result += self._restore(g0, g1)
                g1 = self._g1
            result += code
        return bytes(result + self._restore(g0, g1))

    def _find(self, character: str, g1: _GraphicSet | None) -> tuple[_GraphicSet, bytes]:
        if character.isascii() and character != "\x1b":
            return self._g0, character.encode()
        for each in [g1, *self._sets] if g1 else self._sets:
            if code := each.encode(character):
                return each, code
        raise UnicodeError("the character set lacks a character of the text")

    def _restore(self, g0: _GraphicSet, g1: _GraphicSet | None) -> bytes:
        """Return the escape sequences that switch back to the sets of value 1.

        Those sets must be active at every delimiter and at the end of the value.
        """
        pairs = ((self._g0, g0), (self._g1, g1))
        return b"".join(first.escape for first, now in pairs if first and first is not now)


def _delimiters(vr: str) -> str:
    return "\\^=" if vr == "PN" else "" if vr in ("ST", "LT", "UT") else "\\"


def _require(condition: bool, errors: str, problem: str) -> None:
    if not condition and errors == "strict":
        raise UnicodeError(problem)
