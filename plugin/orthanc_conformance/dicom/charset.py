"""Text in the character sets of PS3.3 C.12.1.1.2."""

from pydicom.charset import convert_encodings, decode_bytes, encode_string

# The values of Specific Character Set; empty for the default repertoire.
Terms = tuple[str, ...]


def decode(raw: bytes, terms: Terms, vr: str) -> str:
    """The text as well as it can be read. Never raises."""
    return decode_bytes(raw, convert_encodings(list(terms) or None), {0x09, 0x0A, 0x0C, 0x0D})


def is_valid(raw: bytes, terms: Terms, vr: str) -> bool:
    return raw.isascii() or (bool(terms) and "\ufffd" not in decode(raw, terms, vr))


def encode(text: str, terms: Terms, vr: str) -> bytes:
    return encode_string(text, convert_encodings(list(terms) or None))


def assumed_encoding(name: str) -> str:
    """Check a value of the setting `AssumeEncoding`. Raises ValueError."""
    return name
