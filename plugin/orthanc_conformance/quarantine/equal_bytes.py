"""This module compares large objects in small steps, without copying them.

A copy of 100 MB holds Python's interpreter lock for a tenth of a second, and every store waits.
Most re-sent objects have the same pixel data as the stored file, and only a few KB in front of it
that may differ.
"""

import math
import os
import time
from typing import BinaryIO

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.file import find_data_set
from orthanc_conformance.dicom.index import ElementIndex

_STEP_BYTES = 256 << 10
_MAX_META_BYTES = 64 << 10
_LENGTH_BYTES = 4  # In every transfer syntax, the header of Pixel Data ends with a 32-bit length.


def has_same_bytes(file: BinaryIO, data: bytes) -> bool:
    """Say whether a file has exactly these bytes."""
    return file.seek(0, os.SEEK_END) == len(data) and _ends_with(file, data, 0, math.inf)


def has_same_data_set(file: BinaryIO, data: bytes, deadline: float = math.inf) -> bool:
    """Say whether a file has the same transfer syntax and the same data set, byte for byte.

    The answer is False once `time.monotonic` has passed `deadline`.
    """
    file.seek(0)
    try:
        (theirs, their_syntax) = find_data_set(file.read(_MAX_META_BYTES))
        start, syntax = find_data_set(data)
    except UnreadableObject:
        return False
    is_alike = (file.seek(0, os.SEEK_END) - theirs, their_syntax) == (len(data) - start, syntax)
    return is_alike and _ends_with(file, data, start, deadline)


def without_equal_pixels(
    file: BinaryIO, data: bytes, deadline: float = math.inf
) -> tuple[bytes, bytes] | None:
    """Return the file and the object with empty Pixel Data, if both end with the same pixel data.

    Returns None if they do not, or once `time.monotonic` has passed `deadline`.
    """
    if not (pixels := _last_pixel_data(data)):
        return None
    length_at, order = pixels
    their_length_at = file.seek(0, os.SEEK_END) - (len(data) - length_at)
    # A file with a far longer header is another object, and would take long to index.
    if not 0 < their_length_at < 2 * length_at + _MAX_META_BYTES:
        return None
    if not _ends_with(file, data, length_at, deadline):
        return None
    file.seek(0)
    theirs = file.read(their_length_at) + bytes(_LENGTH_BYTES)
    if _last_pixel_data(theirs) != (their_length_at, order):
        return None
    return theirs, data[:length_at] + bytes(_LENGTH_BYTES)


def _last_pixel_data(data: bytes) -> tuple[int, str] | None:
    """Return the offset of the length of Pixel Data and the byte order, if nothing follows it."""
    try:
        with ElementIndex(data) as index:
            element = index.root.element("PixelData")
            if element and element.end == len(data) and not index.deflated:
                return element.value_start - _LENGTH_BYTES, index.root.syntax.order
    except (UnreadableObject, LimitExceeded):
        pass
    return None


def _ends_with(file: BinaryIO, data: bytes, start: int, deadline: float) -> bool:
    """Say whether the file, which must be long enough, ends with `data[start:]`."""
    file.seek(start - len(data), os.SEEK_END)
    while step := file.read(_STEP_BYTES):
        if not data.startswith(step, start) or time.monotonic() > deadline:
            return False
        start += len(step)
    return start == len(data)
