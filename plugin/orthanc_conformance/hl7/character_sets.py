"""This module decodes a message by the character set that its MSH-18 names.

A message must be decoded before it is split, because a GB 18030 character can end in the byte `|`.
"""

import codecs
import re

from orthanc_conformance.hl7.errors import ErrorCondition, ErrorLocation, Hl7Error, MessageRejected

# These names are from HL7 table 0211. Where Windows extends a character set, senders use the
# extension under the original name.
CODECS = {
    "UNICODE UTF-8": "utf-8",
    "8859/1": "cp1252",
    **{f"8859/{part}": f"iso8859-{part}" for part in (2, 3, 4, 5, 6, 7, 8, 9, 15)},
    "GB 18030-2000": "gb18030",
    "ISO IR87": "iso2022_jp_ext",
    "ISO IR159": "iso2022_jp_ext",
    "KS X 1001": "cp949",
    "BIG-5": "cp950",
}
_OTHER_NAMES = {
    "UTF-8": "utf-8",
    "UNICODE": "utf-8",
    "Latin1": "cp1252",
    "GB18030": "gb18030",
    "Shift_JIS": "cp932",
    **{f"ISO-{name}": codec for name, codec in CODECS.items() if name.startswith("8859")},
    **{f"Windows-{page}": f"cp{page}" for page in range(1250, 1259)},
}
# These names say nothing about bytes above 127, but senders use such bytes anyway.
_SEVEN_BIT = {"", "ASCII", "USASCII", "ISOIR6", "ISOIR14"}
UNREADABLE = "\ufffd"
_KOREAN_DESIGNATION = b"\x1b$)C"
_MSH_18 = ErrorLocation("MSH", 18)


def _fold(name: str) -> str:
    return re.sub("[^A-Z0-9]", "", name.upper())


_BY_FOLDED_NAME = {_fold(name): codec for name, codec in (CODECS | _OTHER_NAMES).items()}


def codec_named(name: str) -> str | None:
    """Return the Python codec for a character set's name, ignoring case and punctuation."""
    return _BY_FOLDED_NAME.get(_fold(name))


def decode(content: bytes, default: str) -> tuple[str, str, bool]:
    """Return the text of a message, its Python codec, and whether all of its bytes were valid.

    `default` is the codec for a message that names no character set. An invalid byte becomes
    `UNREADABLE`. Raises `Hl7Error`.
    """
    if b"\0" in content[:4]:
        problem = "MLLP cannot carry UTF-16 or UTF-32; send UTF-8"
        raise MessageRejected(ErrorCondition.DATA_TYPE_ERROR, _MSH_18, problem)
    if content.startswith(codecs.BOM_UTF8):
        content, codec = content.removeprefix(codecs.BOM_UTF8), "utf-8"
    else:
        codec = _declared(content, default) or default
    if codec in ("cp1252", "iso8859-15") and _is_multibyte_utf8(content):
        # No Western text has pairs like "Ã¼" and no other accent, so MSH-18 is wrong.
        codec = "utf-8"
    if codec == "cp949":
        content = content.replace(_KOREAN_DESIGNATION, b"")
    try:
        text, valid = content.decode(codec), True
    except UnicodeError:
        # A byte that a multi-byte set has joined to a delimiter would shift the later fields.
        if codec != "utf-8" and not codec.startswith(("cp125", "iso8859")):
            raise undecodable(codec) from None
        text, valid = content.decode(codec, "replace"), False
    if "\x1b$" in text:  # This starts Kanji in ISO 2022, whose bytes include `|` and `^`.
        raise undecodable(codec)
    return text, codec, valid


def undecodable(codec: str) -> Hl7Error:
    """Return the error for a message whose bytes are not valid in its character set."""
    # The text is short because many senders show only MSA-3, which has 80 characters.
    problem = f"not {codec}; name the set here or in Hl7.DefaultCharacterSet"
    return Hl7Error(ErrorCondition.DATA_TYPE_ERROR, _MSH_18, problem)


def _declared(content: bytes, default: str) -> str | None:
    """Return the codec that MSH-18 names, or None if the default applies."""
    header = re.split(rb"[\r\n]", content.lstrip()[:4096], maxsplit=1)[0]
    # A multi-byte character in the header may contain the byte of the field separator, so MSH-18
    # may appear to be a later field.
    for name in _names(header.decode("latin-1"), slice(17, None)):
        if codec := codec_named(name):
            return codec
    names = _names(header.decode(default, "replace"), slice(17, 18))
    if any(_fold(name) not in _SEVEN_BIT for name in names) and not content.isascii():
        problem = f"unknown character set; use one of {', '.join(CODECS)}"
        raise Hl7Error(ErrorCondition.TABLE_VALUE_NOT_FOUND, _MSH_18, problem)
    return None


def _names(header: str, fields: slice) -> list[str]:
    if len(header) < 6:
        return []
    return [name for field in header.split(header[3])[fields] for name in field.split(header[5])]


def _is_multibyte_utf8(content: bytes) -> bool:
    try:
        return len(content.decode()) < len(content)
    except UnicodeError:
        return False
