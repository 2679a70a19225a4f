"""Text in the character sets of PS3.3 C.12.1.1.2, read strictly and from the raw bytes.

A whole value is decoded before it is split: in GB18030 and JIS X 0208, half a character
can look like a backslash or a caret. A misspelt label is read as the one it stands for.
"""

import codecs
import functools
import re
import string
from typing import NamedTuple

from orthanc_conformance.dicom.iso2022 import Iso2022Codec
from orthanc_conformance.dicom.terms import DEFINED, STAND_ALONE, UTF_8, intended, spelt_right
from orthanc_conformance.dicom.terms import Terms as Terms

# No label that means anything has more values, or longer ones.
_MAX_LABEL = 32
# An encoding must leave ASCII alone. UTF-16, UTF-7 and Python's own escape codecs do not.
_ASCII_PROBE = string.printable.replace("\\", r"\u0041").encode()


class _StandAlone:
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
    """The text as well as it can be read, with U+FFFD for the rest. Never raises."""
    return _codec(terms).decode(raw, vr, "replace")


def decode_strictly(raw: bytes, terms: Terms, vr: str) -> str | None:
    """The text, or None if the bytes break the character set."""
    try:
        return _codec(terms).decode(raw, vr, "strict")
    except UnicodeError:
        return None


def is_valid(raw: bytes, terms: Terms, vr: str) -> bool:
    return is_plain(raw) or decode_strictly(raw, terms, vr) is not None


def is_plain(raw: bytes) -> bool:
    """Whether the bytes read the same in every character set."""
    return raw.isascii() and 0x1B not in raw


def encode(text: str, terms: Terms, vr: str) -> bytes:
    """Raises UnicodeError if the character set lacks one of the characters."""
    return _codec(terms).encode(text, vr)


class AssumedEncoding(NamedTuple):
    encoding: str  # As `assumed_encoding` returns it.
    always: bool  # Even for text that is valid under its label.


@functools.lru_cache(maxsize=128)
def assumption(setting: str) -> AssumedEncoding:
    """Read a value of `AssumeEncoding`: a name, perhaps after "always". Raises ValueError."""
    name, always = re.subn(r"(?i)^\s*always\b[\s:]*", "", setting)
    return AssumedEncoding(assumed_encoding(name), bool(always))


def assumed_encoding(name: str) -> str:
    """Defined terms where the name stands for some, or else a codec's name. Raises ValueError."""
    values = [value.strip() for value in name.split("\\")]
    terms = intended(tuple(values))
    if terms:
        # Alone, a multi-byte term means text that is in that set without any escape.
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
    """Read strictly in an encoding that `assumed_encoding` returned; None if that fails."""
    try:
        return _decode_assumed(raw, encoding, vr, "strict")
    except UnicodeError:
        return None


def salvage_assumed(raw: bytes, encoding: str, vr: str) -> str:
    """The same, with U+FFFD for what cannot be read."""
    return _decode_assumed(raw, encoding, vr, "replace")


def _decode_assumed(raw: bytes, encoding: str, vr: str, errors: str) -> str:
    terms = tuple(encoding.split("\\"))
    if terms[-1] in DEFINED:
        return _codec(terms).decode(raw, vr, errors)
    return raw.decode(encoding, errors)


def _codec(terms: Terms) -> _StandAlone | Iso2022Codec:
    return _cached_codec(tuple(value[:_MAX_LABEL] for value in terms[:_MAX_LABEL]))


@functools.lru_cache(maxsize=128)
def _cached_codec(terms: Terms) -> _StandAlone | Iso2022Codec:
    meant = intended(terms)
    if meant is None:  # Value 1 is in force at least until the first escape sequence.
        meant = (spelt_right(terms[0]) or "",)
    return _StandAlone(meant[0]) if meant and meant[0] in STAND_ALONE else Iso2022Codec(meant)
