"""This module compares pixel data with the attributes that describe it (PS3.5 8 and A.4)."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from orthanc_conformance.dicom.syntax import Buffer, ElementSyntax
from orthanc_conformance.dicom.tags import UNDEFINED_LENGTH
from orthanc_conformance.rules.standard.pixel import streams
from orthanc_conformance.rules.standard.pixel.description import PixelCodec, PixelDescription

_PHOTOMETRIC = "PhotometricInterpretation"
_SHORT_HEAD_BYTES, _HEAD_BYTES = 1024, 1 << 17  # A color profile may precede the frame header.
# This maps a transfer syntax to its kind of JPEG. Only the kind is compared, because a decoder that
# reads one process of a kind usually reads the others too.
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
    """A `PixelDataMismatch` says how one attribute disagrees with the pixel data or with others."""

    rule: str
    keyword: str
    problem: str  # This text follows the keyword in the message.
    # This is the value that the attribute should have, if the stream proves it.
    correct_value: str = ""


class ExpectedPixelData(NamedTuple):
    """An `ExpectedPixelData` holds what an object states about one pixel data element."""

    keyword: str
    stated: PixelDescription
    codec: PixelCodec
    syntax: ElementSyntax
    extended_offsets: bytes | None
    transfer_syntax: str

    def mismatches(self, data: Buffer, start: int) -> list[PixelDataMismatch]:
        """Return how the pixel data element at the offset `start` differs from what is stated."""
        _, _, value, length = self.syntax.header(data, start)
        if length != UNDEFINED_LENGTH:
            return list(self._check_native(length))
        if self.codec is PixelCodec.NATIVE:
            return [
                self._fragment_mismatch(
                    "is encapsulated, but the transfer syntax has no compression"
                )
            ]
        return list(self._check_encapsulated(data, value))

    def _check_native(self, length: int) -> Iterator[PixelDataMismatch]:
        if not length or self.codec is PixelCodec.UNKNOWN:
            return
        if self.codec is not PixelCodec.NATIVE and self.keyword == "PixelData":
            yield self._fragment_mismatch(
                "has a defined length, but the transfer syntax needs fragments"
            )
        elif (wanted := self.stated.native_bytes) and not wanted <= length <= wanted + wanted % 2:
            rule = "pixel-too-short" if length < wanted else "pixel-count"
            problem = f"has {length:,} bytes, but its rows, columns, samples, bits and frames make"
            yield PixelDataMismatch(rule, self.keyword, f"{problem} {wanted:,}")

    def _fragment_mismatch(self, problem: str) -> PixelDataMismatch:
        return PixelDataMismatch("pixel-fragments", self.keyword, problem)

    def _check_encapsulated(self, data: Buffer, position: int) -> Iterator[PixelDataMismatch]:
        # The element index has already verified that the fragments are complete, and that a
        # delimiter follows the last one.
        header, starts, odd = self.syntax.two_uint32, [], 0
        item_tag, _ = header(self.syntax.item(b""), 0)
        marker, length = header(data, position)
        while marker == item_tag:
            starts.append(position)
            odd |= length
            position += 8 + length
            marker, length = header(data, position)
        if len(starts) < 2:
            yield self._fragment_mismatch(
                "must have an offset table, empty or not, and then a fragment"
            )
            return
        if odd % 2:
            yield PixelDataMismatch("encoding-length", self.keyword, "has a fragment of odd length")
        table, *fragments = starts
        if self.codec not in (PixelCodec.VIDEO, PixelCodec.UNKNOWN):
            yield from self._check_frames(data, data[table + 8 : fragments[0]], fragments)
        end = fragments[1] if len(fragments) > 1 else position
        yield from self._check_stream(data, fragments[0] + 8, end)

    def _check_frames(
        self, data: Buffer, table: bytes, fragments: list[int]
    ) -> Iterator[PixelDataMismatch]:
        """Compare the fragments with the number of frames and with the offset table."""
        frames, name, form = self.stated.frames, "Basic Offset Table", "<I"
        if self.extended_offsets is not None:
            if table:
                yield self._fragment_mismatch("has both a Basic and an Extended Offset Table")
            table, name, form = self.extended_offsets, "Extended Offset Table", "<Q"
        if not frames:
            return
        if len(fragments) < frames:
            yield self._fragment_mismatch(
                f"has fewer fragments than the {frames:,} frames of the object"
            )
        elif len(fragments) > frames and self._has_more_frames(data, fragments):
            yield self._fragment_mismatch(f"holds more than the {frames:,} frames of the object")
        elif len(fragments) > frames and self._has_fewer_frames(data, fragments):
            yield self._fragment_mismatch(f"holds fewer than the {frames:,} frames of the object")
        elif table and len(table) != frames * struct.calcsize(form):
            yield self._fragment_mismatch(f"has a {name} that is not for {frames:,} frames")
        elif table:
            places = [fragments[0] + offset for (offset,) in struct.iter_unpack(form, table)]
            if places != fragments and (
                places[0] != fragments[0] or places != sorted(set(places).intersection(fragments))
            ):
                yield self._fragment_mismatch(f"has a {name} that does not point at its frames")

    def _has_more_frames(self, data: Buffer, fragments: list[int]) -> bool:
        if self.codec is PixelCodec.RLE:  # RLE has exactly one fragment for each frame.
            return True
        # The start markers never occur in the coded data of a JPEG frame. But a thumbnail, which
        # comes before the coded data, has them too.
        first = data[fragments[0] + 8 : fragments[0] + 12]
        like_first = sum(data[start + 8 : start + 12] == first for start in fragments)
        return first.startswith(b"\xff") and like_first > self.stated.frames

    def _has_fewer_frames(self, data: Buffer, fragments: list[int]) -> bool:
        first = data[fragments[0] + 8 : fragments[0] + 10]
        begun = sum(data[start + 8 : start + 10] == first for start in fragments)
        return first == streams.JPEG_START and begun < self.stated.frames

    def _check_stream(self, data: Buffer, start: int, end: int) -> Iterator[PixelDataMismatch]:
        """Check the header of the first compressed frame. The other frames are not checked."""
        stated, codec = self.stated, self.codec
        head = data[start : min(end, start + _SHORT_HEAD_BYTES)]
        if codec is PixelCodec.RLE:
            wanted = stated.samples * ((stated.bits_allocated + 7) // 8)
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
                yield from _compare_with_header(stated, header, codec)


def _compare_with_header(
    stated: PixelDescription, header: streams.FrameHeader, codec: PixelCodec
) -> Iterator[PixelDataMismatch]:
    for keyword, in_data_set, actual in (
        # A JPEG header may state 0 rows, and give the number after the scan.
        ("Rows", stated.rows, header.rows),
        ("Columns", stated.columns, header.columns),
        ("SamplesPerPixel", stated.samples, header.samples),
    ):
        if in_data_set and actual and in_data_set != actual:
            yield PixelDataMismatch(
                "pixel-stream", keyword, f"is {in_data_set}, but the stream has {actual}"
            )
    allocated = stated.bits_allocated
    if allocated and (
        header.precision > allocated > 1 or header.precision <= 8 < stated.bits_stored
    ):
        problem = f"is {allocated}, but the stream has samples of {header.precision} bits"
        yield PixelDataMismatch("pixel-stream", "BitsAllocated", problem)
    if (
        header.color
        and stated.samples == 3
        and _contradicts_color(stated.photometric, header.color, codec)
    ):
        problem = f"is {stated.photometric}, but the header of the stream stands for {header.color}"
        yield PixelDataMismatch("pixel-color", _PHOTOMETRIC, problem, header.color)
    elif header.process == streams.LOSSY and stated.photometric == "YBR_FULL":
        problem = "is YBR_FULL, but in lossy JPEG the term is YBR_FULL_422, whatever the sampling"
        yield PixelDataMismatch("pixel-color", _PHOTOMETRIC, problem, "YBR_FULL_422")


def _contradicts_color(photometric: str, color: str, codec: PixelCodec) -> bool:
    """Return whether Photometric Interpretation contradicts the `color` of the stream's header."""
    if codec is PixelCodec.JPEG:
        return photometric in (("YBR_FULL", "YBR_FULL_422") if color == "RGB" else ("RGB",))
    # There is no color transform, so the stream does not say what the components are.
    if color == "RGB":
        return photometric in ("YBR_RCT", "YBR_ICT")
    return photometric != color and photometric in ("RGB", "YBR_FULL", "YBR_RCT", "YBR_ICT")
