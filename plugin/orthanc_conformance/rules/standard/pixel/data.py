"""Compares pixel data with its description (PS3.5 8 and A.4)."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from orthanc_conformance.dicom.syntax import Buffer, ElementSyntax
from orthanc_conformance.dicom.tags import UNDEFINED_LENGTH
from orthanc_conformance.rules.standard.pixel import streams
from orthanc_conformance.rules.standard.pixel.description import PixelCodec, PixelDescription

_PHOTOMETRIC = "PhotometricInterpretation"
_SHORT_HEAD_BYTES, _HEAD_BYTES = 1024, 1 << 17  # A color profile may precede the frame header.
# By transfer syntax. Decoders that take one process of a kind mostly take the others.
_PROCESSES = {
    f"1.2.840.10008.1.2.4.{number}": process
    for process, numbers in (
        (streams.LOSSY, (50, 51)),
        (streams.LOSSLESS, (57, 70)),
        (streams.JPEG_LS, (80, 81)),
    )
    for number in numbers
}


class PixelDataMismatch(NamedTuple):
    rule: str
    keyword: str
    problem: str  # The sentence that follows the keyword.
    remedy: str = ""  # The value that the attribute should have, if the stream proves it.


class ExpectedPixelData(NamedTuple):
    keyword: str
    said: PixelDescription
    codec: PixelCodec
    syntax: ElementSyntax
    extended_offsets: bytes | None
    transfer_syntax: str

    def mismatches(self, data: Buffer, start: int) -> list[PixelDataMismatch]:
        """Of the element at `start`."""
        _, _, value, length = self.syntax.header(data, start)
        if length != UNDEFINED_LENGTH:
            return list(self._native(length))
        if self.codec is PixelCodec.NATIVE:
            return [self._framing("is encapsulated, but the transfer syntax has no compression")]
        return list(self._encapsulated(data, value))

    def _native(self, length: int) -> Iterator[PixelDataMismatch]:
        if not length or self.codec is PixelCodec.UNKNOWN:
            return
        if self.codec is not PixelCodec.NATIVE and self.keyword == "PixelData":
            yield self._framing("has a defined length, but the transfer syntax needs fragments")
        elif (wanted := self.said.native_bytes) and not wanted <= length <= wanted + wanted % 2:
            rule = "pixel-too-short" if length < wanted else "pixel-count"
            problem = f"has {length:,} bytes, but its rows, columns, samples, bits and frames make"
            yield PixelDataMismatch(rule, self.keyword, f"{problem} {wanted:,}")

    def _framing(self, problem: str) -> PixelDataMismatch:
        return PixelDataMismatch("pixel-fragments", self.keyword, problem)

    def _encapsulated(self, data: Buffer, position: int) -> Iterator[PixelDataMismatch]:
        # The index has found them all in place, with a delimiter after the last.
        header, starts, odd = self.syntax.two_uint32, [], 0
        item_tag, _ = header(self.syntax.item(b""), 0)
        marker, length = header(data, position)
        while marker == item_tag:
            starts.append(position)
            odd |= length
            position += 8 + length
            marker, length = header(data, position)
        if len(starts) < 2:
            yield self._framing("must have an offset table, empty or not, and then a fragment")
            return
        if odd % 2:
            yield PixelDataMismatch("encoding-length", self.keyword, "has a fragment of odd length")
        table, *fragments = starts
        if self.codec not in (PixelCodec.VIDEO, PixelCodec.UNKNOWN):
            yield from self._frames(data, data[table + 8 : fragments[0]], fragments)
        end = fragments[1] if len(fragments) > 1 else position
        yield from self._stream(data, fragments[0] + 8, end)

    def _frames(
        self, data: Buffer, table: bytes, fragments: list[int]
    ) -> Iterator[PixelDataMismatch]:
        frames, name, form = self.said.frames, "Basic Offset Table", "<I"
        if self.extended_offsets is not None:
            if table:
                yield self._framing("has both a Basic and an Extended Offset Table")
            table, name, form = self.extended_offsets, "Extended Offset Table", "<Q"
        if not frames:
            return
        if len(fragments) < frames:
            yield self._framing(f"has fewer fragments than the {frames:,} frames of the object")
        elif len(fragments) > frames and self._has_more_frames(data, fragments):
            yield self._framing(f"holds more than the {frames:,} frames of the object")
        elif len(fragments) > frames and self._has_fewer_frames(data, fragments):
            yield self._framing(f"holds fewer than the {frames:,} frames of the object")
        elif table and len(table) != frames * struct.calcsize(form):
            yield self._framing(f"has a {name} that is not for {frames:,} frames")
        elif table:
            places = [fragments[0] + offset for (offset,) in struct.iter_unpack(form, table)]
            if places != fragments and (
                places[0] != fragments[0] or places != sorted(set(places).intersection(fragments))
            ):
                yield self._framing(f"has a {name} that does not point at its frames")

    def _has_more_frames(self, data: Buffer, fragments: list[int]) -> bool:
        if self.codec is PixelCodec.RLE:  # Which has one fragment for each.
            return True
        # No JPEG has these markers in its coded data, though a thumbnail has them before it.
        first = data[fragments[0] + 8 : fragments[0] + 12]
        like_first = sum(data[start + 8 : start + 12] == first for start in fragments)
        return first.startswith(b"\xff") and like_first > self.said.frames

    def _has_fewer_frames(self, data: Buffer, fragments: list[int]) -> bool:
        first = data[fragments[0] + 8 : fragments[0] + 10]
        begun = sum(data[start + 8 : start + 10] == first for start in fragments)
        return first == streams.JPEG_START and begun < self.said.frames

    def _stream(self, data: Buffer, start: int, end: int) -> Iterator[PixelDataMismatch]:
        """The first frame stands for all."""
        said, codec = self.said, self.codec
        head = data[start : min(end, start + _SHORT_HEAD_BYTES)]
        if codec is PixelCodec.RLE:
            wanted = said.samples * ((said.bits_allocated + 7) // 8)
            if wanted and streams.rle_segments(head) != wanted:
                problem = f"does not have the {wanted} RLE segments that its samples and bits make"
                yield PixelDataMismatch("pixel-stream", self.keyword, problem)
            return
        if codec is PixelCodec.JPEG_2000:
            read, begins = streams.jpeg_2000, streams.begins_jpeg_2000(head)
        elif codec in (PixelCodec.JPEG, PixelCodec.JPEG_LS):
            read, begins = streams.jpeg, head.startswith(streams.JPEG_START)
        else:
            return
        if not begins:
            yield PixelDataMismatch(
                "pixel-stream", self.keyword, f"does not begin like {codec.value}"
            )
        elif header := read(head) or read(data[start : min(end, start + _HEAD_BYTES)]):
            declared = _PROCESSES.get(self.transfer_syntax)
            if declared and header.process not in (declared, ""):
                problem = f"is {header.process}, but the transfer syntax is that of {declared}"
                yield PixelDataMismatch("pixel-stream", self.keyword, problem)
            else:
                yield from _against_header(said, header, codec)


def _against_header(
    said: PixelDescription, header: streams.FrameHeader, codec: PixelCodec
) -> Iterator[PixelDataMismatch]:
    for keyword, stated, actual in (
        ("Rows", said.rows, header.rows),  # JPEG may say 0, and tell after the scan.
        ("Columns", said.columns, header.columns),
        ("SamplesPerPixel", said.samples, header.samples),
    ):
        if stated and actual and stated != actual:
            yield PixelDataMismatch(
                "pixel-stream", keyword, f"is {stated}, but the stream has {actual}"
            )
    allocated = said.bits_allocated
    if allocated and (header.precision > allocated > 1 or header.precision <= 8 < said.bits_stored):
        problem = f"is {allocated}, but the stream has samples of {header.precision} bits"
        yield PixelDataMismatch("pixel-stream", "BitsAllocated", problem)
    if header.color and said.samples == 3 and _misnames(said.photometric, header.color, codec):
        problem = f"is {said.photometric}, but the header of the stream stands for {header.color}"
        yield PixelDataMismatch("pixel-color", _PHOTOMETRIC, problem, header.color)
    elif header.process == streams.LOSSY and said.photometric == "YBR_FULL":
        problem = "is YBR_FULL, but in lossy JPEG the term is YBR_FULL_422, whatever the sampling"
        yield PixelDataMismatch("pixel-color", _PHOTOMETRIC, problem, "YBR_FULL_422")


def _misnames(photometric: str, color: str, codec: PixelCodec) -> bool:
    if codec is PixelCodec.JPEG:
        return photometric in (("YBR_FULL", "YBR_FULL_422") if color == "RGB" else ("RGB",))
    if color == "RGB":  # No transform, so the components are whatever they were.
        return photometric in ("YBR_RCT", "YBR_ICT")
    return photometric != color and photometric in ("RGB", "YBR_FULL", "YBR_RCT", "YBR_ICT")
