"""This module finds the data set in a file, and determines how it is encoded (PS3.10 7)."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

from orthanc_conformance.dicom.errors import LimitExceeded, NotDicom, UnreadableObject
from orthanc_conformance.dicom.item import Element
from orthanc_conformance.dicom.syntax import (
    EXPLICIT_BIG,
    EXPLICIT_LITTLE,
    IMPLICIT_LITTLE,
    Buffer,
    ElementSyntax,
    has_vr,
)

MAX_INFLATED_BYTES = 256 * 1024 * 1024
TRANSFER_SYNTAX_UID = 0x00020010

_PREFIX_END = 132
_MAX_META_ELEMENTS = 100
_GROUP_LENGTH = 0x00020000
_IMPLICIT = b"1.2.840.10008.1.2"
_BIG_ENDIAN = b"1.2.840.10008.1.2.2"
_DEFLATED = (b"1.2.840.10008.1.2.1.99", b"1.2.840.10008.1.2.4.95", b"1.2.840.10008.1.2.4.205")


class FileLayout(NamedTuple):
    """A `FileLayout` says where the data set of a file starts and how it is encoded."""

    data: Buffer  # The file, with its data set inflated if it was deflated.
    start: int
    syntax: ElementSyntax
    deflated: bool = False
    transfer_syntax: str = ""  # As the File Meta Information declares it.
    file_meta: Sequence[Element] = ()


def has_prefix(file: Buffer) -> bool:
    """Return whether the file has the prefix "DICM" after its preamble."""
    return file[128:_PREFIX_END] == b"DICM"


def is_dicom(file: Buffer) -> bool:
    """Return whether the file has the DICM prefix, or begins like a data set without one."""
    return has_prefix(file) or _begins_like_a_data_set(file)


def is_deflated(file: Buffer) -> bool:
    return find_data_set(file)[1] in _DEFLATED


def find_data_set(file: Buffer) -> tuple[int, bytes]:
    """Return the offset of the data set, and the declared transfer syntax, which may be empty."""
    return _read_file_meta(file)[:2]


def file_meta(file: Buffer) -> list[Element]:
    """Return the elements of the File Meta Information."""
    return _read_file_meta(file)[2]


def read_layout(file: Buffer) -> FileLayout:
    """Return the layout of a file, and inflate its data set if that is deflated.

    Raises `UnreadableObject` or `LimitExceeded`.
    """
    start, declared, meta = _read_file_meta(file)
    name = declared.decode("latin-1")
    if declared in _DEFLATED:
        return FileLayout(_inflate(file, start), start, EXPLICIT_LITTLE, True, name, meta)
    return FileLayout(file, start, _syntax(file, start, declared), False, name, meta)


def deflate(data: bytes, start: int) -> bytes:
    """Return the file with its data set, which begins at `start`, deflated to an even length."""
    stream = zlib.compress(memoryview(data)[start:], wbits=-zlib.MAX_WBITS)
    return data[:start] + stream + b"\0" * (len(stream) % 2)


def _begins_like_a_data_set(file: Buffer) -> bool:
    if len(file) < 12:
        return False
    tag, _, value, length = _syntax(file, 0, b"").header(file, 0)
    plausible = tag >> 16 in (0x0002, 0x0008) and tag & 0xFFFF <= 0x0070
    return plausible and length <= 1024 and value + length <= len(file)


def _read_file_meta(file: Buffer) -> tuple[int, bytes, list[Element]]:
    if not is_dicom(file):
        raise NotDicom("there is no DICM prefix, and no data set at the start")
    position = _PREFIX_END if has_prefix(file) else 0
    transfer_syntax = b""
    elements: list[Element] = []
    declared_end = None
    for _ in range(_MAX_META_ELEMENTS):
        # The group length is often wrong, so it is trusted only before a deflated stream, which
        # may begin with any two bytes.
        ended = position == declared_end and transfer_syntax in _DEFLATED
        if ended or file[position : position + 2] != b"\x02\0":
            return position, transfer_syntax, elements
        if position + 12 > len(file):
            break
        tag, vr, value, length = EXPLICIT_LITTLE.header(file, position)
        elements.append(Element(tag, vr, position, value, value + length, value + length))
        position = value + length
        if position > len(file):
            break
        if tag == _GROUP_LENGTH and length == 4:
            declared_end = position + int.from_bytes(file[value:position], "little")
        elif tag == TRANSFER_SYNTAX_UID and length <= 64:
            transfer_syntax = file[value:position].strip(b" \0")
    raise UnreadableObject("the File Meta Information is damaged or cut short")


def _syntax(file: Buffer, start: int, transfer_syntax: bytes) -> ElementSyntax:
    """Return how the data set's elements are encoded.

    The bytes decide between implicit and explicit VR, because some writers declare the wrong one.
    """
    if not has_vr(file, start):
        return IMPLICIT_LITTLE
    undeclared_big = transfer_syntax in (b"", _IMPLICIT) and file[start] < file[start + 1]
    return EXPLICIT_BIG if transfer_syntax == _BIG_ENDIAN or undeclared_big else EXPLICIT_LITTLE


def _inflate(file: Buffer, start: int) -> bytes:
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    parts = [file[:start]]
    size = 0
    # Deflate compresses by about 1000 to 1 at most, so no step exceeds the limit by much.
    step = 16 * 1024
    for position in range(start, len(file), step):
        try:
            parts.append(inflater.decompress(file[position : position + step]))
        except zlib.error as error:
            raise UnreadableObject(f"the deflated data set is damaged ({error})") from None
        size += len(parts[-1])
        if size > MAX_INFLATED_BYTES:
            raise LimitExceeded(f"it inflates to more than {MAX_INFLATED_BYTES >> 20} MiB")
        if inflater.eof:
            return b"".join(parts)
    raise UnreadableObject("the deflated data set is cut short")
