"""This module reads the header of a compressed frame.

The formats are JPEG (ITU-T T.81), JPEG-LS (T.87), JPEG 2000 (T.800) and RLE (PS3.5 Annex G).
"""

import struct
from typing import NamedTuple

_FRAME_HEADERS = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}
_START_OF_SCAN, _APP0, _APP14 = 0xDA, 0xE0, 0xEE
_CODESTREAM = b"\xff\x4f\xff\x51"
_JP2_FILE = b"\0\0\0\x0cjP  "
_MAX_SEGMENTS = 64

JPEG_START = b"\xff\xd8"
LOSSY, LOSSLESS, JPEG_LS = "lossy JPEG", "lossless JPEG", "JPEG-LS"
_PROCESSES = {0xC0: LOSSY, 0xC1: LOSSY, 0xC2: LOSSY, 0xC3: LOSSLESS, 0xF7: JPEG_LS}


class FrameHeader(NamedTuple):
    """A `FrameHeader` holds what a compressed frame states about its own size and format."""

    rows: int
    columns: int
    samples: int
    precision: int
    color: str = ""  # This is the Photometric Interpretation that the header implies, if any.
    process: str = ""  # This is LOSSY, LOSSLESS or JPEG_LS, or empty for any other process.


def begins_jpeg_2000(head: bytes) -> bool:
    """Return whether the bytes start like a JPEG 2000 codestream or a JP2 file."""
    return head.startswith((_CODESTREAM, _JP2_FILE))


def jpeg(head: bytes) -> FrameHeader | None:
    """Read a JPEG or JPEG-LS frame header. Return None if it is not within these bytes."""
    position, jfif, adobe_rgb = 2, False, False
    for _ in range(_MAX_SEGMENTS):
        if position + 4 > len(head) or head[position] != 0xFF:
            break
        marker = head[position + 1]
        if marker == 0xFF:  # This is a fill byte.
            position += 1
            continue
        end = position + 2 + int.from_bytes(head[position + 2 : position + 4])
        body = head[position + 4 : end]
        jfif |= marker == _APP0 and body.startswith(b"JFIF\0")
        adobe_rgb |= marker == _APP14 and body.startswith(b"Adobe") and body[11:12] == b"\0"
        if marker in _FRAME_HEADERS and len(body) >= 9:
            precision, rows, columns, samples = struct.unpack_from(">BHHB", body)
            color, process = "", _PROCESSES.get(marker, "")
            # The lossless processes have no convention for marking the color space.
            if samples == 3 and process == LOSSY:
                if adobe_rgb or body[6::3] == b"RGB":
                    color = "" if jfif else "RGB"
                elif jfif or len(set(body[7::3])) > 1:
                    color = "YBR_FULL_422"  # PS3.5 8.2.1 uses this term for any sampling.
            return FrameHeader(rows, columns, samples, precision, color, process)
        if marker == _START_OF_SCAN:
            break
        position = end
    return None


def jpeg_2000(head: bytes) -> FrameHeader | None:
    """Read a JPEG 2000 main header. Return None if it is not within these bytes."""
    start = head.find(_CODESTREAM)
    if start < 0 or start + 45 > len(head):
        return None
    length, _, right, bottom, left, top = struct.unpack_from(">HHIIII", head, start + 4)
    samples, depth = struct.unpack_from(">HB", head, start + 40)
    color, position = "", start + 4 + length
    for _ in range(_MAX_SEGMENTS if samples == 3 else 0):
        segment = head[position : position + 14]
        if len(segment) < 14 or segment.startswith(b"\xff\x90"):  # The first tile starts here.
            break
        if segment.startswith(b"\xff\x52"):  # This is the coding style segment.
            transform, reversible = segment[8], segment[13]
            color = {0: "RGB", 1: "YBR_RCT" if reversible else "YBR_ICT"}.get(transform, "")
            break
        position += 2 + int.from_bytes(segment[2:4])
    return FrameHeader(bottom - top, right - left, samples, (depth & 0x7F) + 1, color)


def rle_segments(head: bytes) -> int:
    """Return the number of segments that an RLE header states."""
    return int.from_bytes(head[:4], "little")
