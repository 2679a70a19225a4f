"""This module builds objects that exceed the limits of the element index.

The tests and the benchmark `limits` use these objects.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import Any

from pydicom import uid

from orthanc_conformance.dicom.file import MAX_INFLATED_BYTES, find_data_set
from orthanc_conformance.dicom.scan import MAX_DEPTH, MAX_ELEMENTS, MAX_ITEMS
from orthanc_conformance.dicom.tags import UNDEFINED_LENGTH
from tools.objects import image

_MIB = 2**20
_CONTENT_SEQUENCE = struct.pack("<HH2sxxI", 0x0040, 0xA730, b"SQ", UNDEFINED_LENGTH)
_ITEM = struct.pack("<HHI", 0xFFFE, 0xE000, UNDEFINED_LENGTH)
_EMPTY_ITEM = struct.pack("<HHI", 0xFFFE, 0xE000, 0)
_ITEM_END = struct.pack("<HHI", 0xFFFE, 0xE00D, 0)
_SEQUENCE_END = struct.pack("<HHI", 0xFFFE, 0xE0DD, 0)


def nested(levels: int = MAX_DEPTH + 1, attributes: Mapping[Any, Any] | None = None) -> bytes:
    """Return an object whose sequences are nested `levels` deep."""
    tree = (_CONTENT_SEQUENCE + _ITEM) * levels + (_ITEM_END + _SEQUENCE_END) * levels
    return _header(attributes) + tree


def many_items(items: int = MAX_ITEMS + 1) -> bytes:
    """Return an object with one sequence of `items` empty items."""
    return _header() + _CONTENT_SEQUENCE + _EMPTY_ITEM * items + _SEQUENCE_END


def many_elements(elements: int = MAX_ELEMENTS + 1000) -> bytes:
    """Return an object with `elements` private elements, rounded down to thousands."""
    private = b"".join(struct.pack("<HH2sH", 0x0009, 0x1000 + n, b"LO", 0) for n in range(1000))
    items = (_ITEM + private + _ITEM_END) * (elements // 1000)
    return _header() + _CONTENT_SEQUENCE + items + _SEQUENCE_END


def many_fragments(fragments: int = MAX_ELEMENTS + 1) -> bytes:
    """Return an object whose pixel data has `fragments` empty fragments."""
    pixel_data = struct.pack("<HH2sxxI", 0x7FE0, 0x0010, b"OB", UNDEFINED_LENGTH)
    header = _header(transfer_syntax=uid.JPEGBaseline8Bit)
    return header + pixel_data + _EMPTY_ITEM * fragments + _SEQUENCE_END


def inflating(size: int = 8 * MAX_INFLATED_BYTES) -> bytes:
    """Return a small deflated file whose pixel data inflates to `size` bytes, in whole MiB."""
    size -= size % _MIB
    file = _header(transfer_syntax=uid.DeflatedExplicitVRLittleEndian)
    deflater = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    start, zeros = (
        deflater.compress(part) + deflater.flush(zlib.Z_FULL_FLUSH)
        for part in (struct.pack("<HH2sxxI", 0x7FE0, 0x0010, b"OB", size), bytes(_MIB))
    )
    return file[: find_data_set(file)[0]] + start + zeros * (size // _MIB) + deflater.flush()


def _header(
    attributes: Mapping[Any, Any] | None = None, transfer_syntax: str = uid.ExplicitVRLittleEndian
) -> bytes:
    return image({"PixelData": None, **(attributes or {})}, transfer_syntax=transfer_syntax)
