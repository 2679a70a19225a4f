"""This module decodes and encodes text in the character sets of PS3.3 C.12.1.1.2.

A whole value is decoded before it is split, because in GB18030 and JIS X 0208 one byte of a
character can look like a backslash or a caret. A misspelt Specific Character Set is read as the
defined term that it stands for.
"""

import codecs
import functools
import re
import string
from typing import NamedTuple

from orthanc_conformance.dicom.iso2022 import Iso2022Codec
from orthanc_conformance.dicom.terms import DEFINED, STAND_ALONE, UTF_8, intended, spelt_right
from orthanc_conformance.dicom.terms import Terms as Terms

# No meaningful Specific Character Set has more values than this, or longer values.
_MAX_TERMS = 32
# A usable encoding reads ASCII as ASCII. UTF-16, UTF-7 and Python's own escape codecs do not.
_ASCII_PROBE = string.printable.replace("\\", r"\u0041").encode()


class _StandAlone:
    """A `_StandAlone` is the codec for UTF-8, GB18030 or GBK, which allow no escape sequences."""

    def __init__(self, term: str) -> None:
        # GBK is the two-byte part of GB18030. Python's "gbk" lacks some characters of names.
        self._codec = "utf-8" if term == UTF_8 else "gb18030"
        self._two_bytes_only = term == "GBK"

    def decode(self, raw: bytes, vr: str, errors: str) -> str:
        text = raw.decode(self._codec, errors)
        if errors == "strict":
            self._check(text, raw)
        return text.replace("\x1b", "\ufffd")

    def encode(self, text: str, vr: str) -> bytes:
        raw = text.encode(self._codec)
        self._check(text, raw)
        return raw

    def _check(self, text: str, raw: bytes) -> None:
        if "\x1b" in text:
            raise UnicodeError("this character set allows no escape sequence")
        if self._two_bytes_only and len(raw) != 2 * len(text) - len(text.encode("ascii", "ignore")):
            raise UnicodeError("GBK has no four-byte characters")


def decode(raw: bytes, terms: Terms, vr: str) -> str:
    """Decode a value, with U+FFFD for the bytes that cannot be read. This never raises."""
    return _codec(terms).decode(raw, vr, "replace")


def decode_strictly(raw: bytes, terms: Terms, vr: str) -> str | None:
    """Decode a value, or return None if its bytes are not valid in the character set."""
    try:
        return _codec(terms).decode(raw, vr, "strict")
    except UnicodeError:
        return None


def is_valid(raw: bytes, terms: Terms, vr: str) -> bool:
    """Return whether the bytes of a value are valid in the character set."""
    return is_plain(raw) or decode_strictly(raw, terms, vr) is not None


def is_plain(raw: bytes) -> bool:
    """Return whether the bytes are *plain ASCII*, which is ASCII without an escape character.

    Plain ASCII reads the same in every character set.
    """
    return raw.isascii() and 0x1B not in raw


def encode(text: str, terms: Terms, vr: str) -> bytes:
    """Encode text. Raises UnicodeError if the character set lacks one of its characters."""
    return _codec(terms).encode(text, vr)


class AssumedEncoding(NamedTuple):
    """An `AssumedEncoding` is the parsed value of the setting `AssumeEncoding`."""

    encoding: str  # As `assumed_encoding` returns it.
    always: bool  # Whether it also applies to text that is valid in the declared character set.


@functools.lru_cache(maxsize=128)
def assumption(setting: str) -> AssumedEncoding:
    """Parse a value of `AssumeEncoding`: the name of an encoding, which may follow "always".

    Raises ValueError if the name is not that of a usable encoding.
    """
    name, always = re.subn(r"(?i)^\s*always\b[\s:]*", "", setting)
    return AssumedEncoding(assumed_encoding(name), bool(always))


def assumed_encoding(name: str) -> str:
    """Return the standard spelling of an encoding that the configuration names.

    The result is a value of Specific Character Set if the name stands for one, and otherwise the
    name of a Python codec. Raises ValueError if DICOM text cannot be in that encoding.
    """
    values = [value.strip() for value in name.split("\\")]
    terms = intended(tuple(values))
    if terms:
        # A multi-byte term alone means that the text is in that set without any escape sequence.
        return "\\".join(terms if len(values) > 1 else terms[-1:])
    spelling = re.sub(r"(?i)^windows[ _-]?", "cp", name.strip()).lower().replace("cp31j", "cp932")
    try:
        codec = codecs.lookup(spelling).name
        if _ASCII_PROBE.decode(codec) == _ASCII_PROBE.decode("ascii") and codec != "idna":
            return codec
    except (LookupError, ValueError):
        pass
    raise ValueError(
        f'"{name[:80]}" is no encoding that DICOM text can be in. Give a defined term such as '
        '"ISO_IR 100", or a name such as "UTF-8", "windows-1252" or "Shift_JIS".'
    )


def decode_assumed(raw: bytes, encoding: str, vr: str) -> str | None:
    """Decode a value in an encoding from `assumed_encoding`, or return None if it is invalid."""
    try:
        return _decode_assumed(raw, encoding, vr, "strict")
    except UnicodeError:
        return None


def decode_assumed_leniently(raw: bytes, encoding: str, vr: str) -> str:
    """Decode a value in an encoding from `assumed_encoding`, with U+FFFD for invalid bytes."""
    return _decode_assumed(raw, encoding, vr, "replace")


def _decode_assumed(raw: bytes, encoding: str, vr: str, errors: str) -> str:
    terms = tuple(encoding.split("\\"))
    if terms[-1] in DEFINED:
        return _codec(terms).decode(raw, vr, errors)
    return raw.decode(encoding, errors)


def _codec(terms: Terms) -> _StandAlone | Iso2022Codec:
    return _cached_codec(tuple(value[:_MAX_TERMS] for value in terms[:_MAX_TERMS]))


@functools.lru_cache(maxsize=128)
def _cached_codec(terms: Terms) -> _StandAlone | Iso2022Codec:
    meant = intended(terms)
    if meant is None:  # Value 1 is in force at least until the first escape sequence.
        meant = (spelt_right(terms[0]) or "",)
    return _StandAlone(meant[0]) if meant and meant[0] in STAND_ALONE else Iso2022Codec(meant)
