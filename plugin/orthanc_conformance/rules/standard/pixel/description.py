"""What an item says of its pixel data, and whether that can be (PS3.3 C.7.6.3, PS3.5 8.2)."""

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
    known = transfer_syntax.startswith(_PREFIX)
    return (
        _CODECS.get(transfer_syntax[len(_PREFIX) :], PixelCodec.UNKNOWN)
        if known
        else PixelCodec.UNKNOWN
    )


class PixelDescription(NamedTuple):
    """A number is 0 where its attribute is missing, malformed or out of range."""

    rows: int
    columns: int
    samples: int
    bits_allocated: int
    bits_stored: int
    frames: int
    photometric: str

    @classmethod
    def of(cls, item: Item) -> "PixelDescription":
        keywords = "Rows", "Columns", "SamplesPerPixel", "BitsAllocated", "BitsStored"
        rows, columns, samples, allocated, stored = (count(item, keyword) for keyword in keywords)
        frames = count(item, "NumberOfFrames") if item.text("NumberOfFrames") else 1
        photometric = item.text("PhotometricInterpretation")
        return cls(rows, columns, samples, allocated, stored, frames, photometric)

    @property
    def native_bytes(self) -> int:
        """Without padding; 0 if the description does not tell."""
        if self.samples != _SAMPLES.get(self.photometric, self.samples) or not self.has_whole_bytes:
            return 0
        samples = 2 if self.photometric in ("YBR_FULL_422", "YBR_PARTIAL_422") else self.samples
        return (self.rows * self.columns * samples * self.frames * self.bits_allocated + 7) // 8

    @property
    def has_whole_bytes(self) -> bool:
        return self.bits_allocated == 1 or self.bits_allocated % 8 == 0


def count(item: Item, key: str | int) -> int:
    numbers = item.numbers(key)
    return int(numbers[0]) if len(numbers) == 1 and 0 < numbers[0] < 2**32 else 0


def contradictions(
    item: Item, said: PixelDescription, codec: PixelCodec
) -> Iterator[tuple[str, str]]:
    """Each attribute at fault, and the rest of the sentence."""
    if not said.has_whole_bytes:
        yield "BitsAllocated", "must be 1 or a multiple of 8"
    high_bit = item.numbers("HighBit")
    if said.bits_stored > said.bits_allocated > 0:
        yield "BitsStored", "is greater than BitsAllocated"
    elif said.bits_stored and len(high_bit) == 1 and high_bit[0] != said.bits_stored - 1:
        yield "HighBit", "must be one less than BitsStored"
    wanted = _SAMPLES.get(said.photometric)
    if wanted and said.samples and wanted != said.samples:
        yield "SamplesPerPixel", f"must be {wanted} for {said.photometric}"
    elif wanted and not _suits(said.photometric, codec):
        yield "PhotometricInterpretation", f"cannot be {said.photometric} with {codec.value}"
    if said.photometric == "YBR_FULL_422" and item.numbers("PlanarConfiguration") == [1]:
        yield "PlanarConfiguration", "must be 0 for YBR_FULL_422"


def _suits(photometric: str, codec: PixelCodec) -> bool:
    if codec in (PixelCodec.OTHER, PixelCodec.UNKNOWN):
        return True
    if photometric in ("YBR_ICT", "YBR_RCT"):
        return codec is PixelCodec.JPEG_2000
    if photometric == "YBR_FULL_422":
        return codec in (PixelCodec.NATIVE, PixelCodec.JPEG)
    if codec is PixelCodec.VIDEO:
        return photometric in ("YBR_PARTIAL_420", "MONOCHROME2")
    return photometric != "YBR_PARTIAL_420"
