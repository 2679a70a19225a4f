"""This module reads the attributes that describe pixel data, and finds contradictions in them.

The requirements are in PS3.3 C.7.6.3 and PS3.5 8.2.
"""

import enum
from collections.abc import Iterator
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item

_PREFIX = "1.2.840.10008.1.2"
_SAMPLES = dict.fromkeys(("MONOCHROME1", "MONOCHROME2", "PALETTE COLOR"), 1) | dict.fromkeys(
    ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_PARTIAL_422", "YBR_PARTIAL_420"), 3
)
_SAMPLES |= {"YBR_ICT": 3, "YBR_RCT": 3, "XYB": 3, "HSV": 3, "ARGB": 4, "CMYK": 4}


class PixelCodec(enum.Enum):
    """A `PixelCodec` is a family of compression methods. Its value is its name in messages."""

    NATIVE = "no compression"
    JPEG = "JPEG"
    JPEG_LS = "JPEG-LS"
    JPEG_2000 = "JPEG 2000"
    RLE = "RLE"
    VIDEO = "video"
    OTHER = "another compression"
    UNKNOWN = "an unknown transfer syntax"


_CODECS = {
    **dict.fromkeys(("", ".1", ".1.99", ".2"), PixelCodec.NATIVE),
    **dict.fromkeys((f".4.{n}" for n in range(50, 71)), PixelCodec.JPEG),
    **dict.fromkeys((".4.80", ".4.81"), PixelCodec.JPEG_LS),
    **dict.fromkeys((f".4.{n}" for n in (90, 91, 92, 93, 201, 202, 203)), PixelCodec.JPEG_2000),
    **dict.fromkeys(
        (f".4.{n}{end}" for n in range(100, 109) for end in ("", ".1")), PixelCodec.VIDEO
    ),
    **dict.fromkeys((".1.98", ".8.1", ".4.110", ".4.111", ".4.112"), PixelCodec.OTHER),
    ".5": PixelCodec.RLE,
}


def codec_of(transfer_syntax: str) -> PixelCodec:
    """Return the codec of a transfer syntax UID."""
    known = transfer_syntax.startswith(_PREFIX)
    return (
        _CODECS.get(transfer_syntax[len(_PREFIX) :], PixelCodec.UNKNOWN)
        if known
        else PixelCodec.UNKNOWN
    )


class PixelDescription(NamedTuple):
    """A `PixelDescription` holds the attributes that give the size and format of pixel data.

    A number is 0 if its attribute is missing, malformed or out of range. The exception is `frames`,
    which is 1 if Number of Frames is missing or empty.
    """

    rows: int
    columns: int
    samples: int
    bits_allocated: int
    bits_stored: int
    frames: int
    photometric: str

    @classmethod
    def of(cls, item: Item) -> "PixelDescription":
        """Read the description from the item that has the pixel data."""
        keywords = "Rows", "Columns", "SamplesPerPixel", "BitsAllocated", "BitsStored"
        rows, columns, samples, allocated, stored = (count(item, keyword) for keyword in keywords)
        frames = count(item, "NumberOfFrames") if item.text("NumberOfFrames") else 1
        photometric = item.text("PhotometricInterpretation")
        return cls(rows, columns, samples, allocated, stored, frames, photometric)

    @property
    def native_bytes(self) -> int:
        """Return the size of the uncompressed pixel data without padding, or 0 if it is unknown."""
        if self.samples != _SAMPLES.get(self.photometric, self.samples) or not self.has_whole_bytes:
            return 0
        samples = 2 if self.photometric in ("YBR_FULL_422", "YBR_PARTIAL_422") else self.samples
        return (self.rows * self.columns * samples * self.frames * self.bits_allocated + 7) // 8

    @property
    def has_whole_bytes(self) -> bool:
        """Return whether Bits Allocated is 1 or a multiple of 8."""
        return self.bits_allocated == 1 or self.bits_allocated % 8 == 0


def count(item: Item, key: str | int) -> int:
    """Return the attribute's single positive number, or 0 if it has no such value."""
    numbers = item.numbers(key)
    return int(numbers[0]) if len(numbers) == 1 and 0 < numbers[0] < 2**32 else 0


def contradictions(
    item: Item, stated: PixelDescription, codec: PixelCodec
) -> Iterator[tuple[str, str]]:
    """Yield the keyword of each contradicting attribute, and the rest of the message about it."""
    if not stated.has_whole_bytes:
        yield "BitsAllocated", "must be 1 or a multiple of 8"
    high_bit = item.numbers("HighBit")
    if stated.bits_stored > stated.bits_allocated > 0:
        yield "BitsStored", "is greater than BitsAllocated"
    elif stated.bits_stored and len(high_bit) == 1 and high_bit[0] != stated.bits_stored - 1:
        yield "HighBit", "must be one less than BitsStored"
    wanted = _SAMPLES.get(stated.photometric)
    if wanted and stated.samples and wanted != stated.samples:
        yield "SamplesPerPixel", f"must be {wanted} for {stated.photometric}"
    elif wanted and not _is_allowed_with(stated.photometric, codec):
        yield "PhotometricInterpretation", f"cannot be {stated.photometric} with {codec.value}"
    if stated.photometric == "YBR_FULL_422" and item.numbers("PlanarConfiguration") == [1]:
        yield "PlanarConfiguration", "must be 0 for YBR_FULL_422"


def _is_allowed_with(photometric: str, codec: PixelCodec) -> bool:
    if codec in (PixelCodec.OTHER, PixelCodec.UNKNOWN):
        return True
    if photometric in ("YBR_ICT", "YBR_RCT"):
        return codec is PixelCodec.JPEG_2000
    if photometric == "YBR_FULL_422":
        return codec in (PixelCodec.NATIVE, PixelCodec.JPEG)
    if codec is PixelCodec.VIDEO:
        return photometric in ("YBR_PARTIAL_420", "MONOCHROME2")
    return photometric != "YBR_PARTIAL_420"
