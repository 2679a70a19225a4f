"""This module has the `pixel` rules. They check the pixel data of the object and of its icon."""

from collections.abc import Iterable, Iterator

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, rule
from orthanc_conformance.rules.standard.elements.walk import faults
from orthanc_conformance.rules.standard.pixel.counts import size_faults
from orthanc_conformance.rules.standard.pixel.data import ExpectedPixelData, PixelDataMismatch
from orthanc_conformance.rules.standard.pixel.description import (
    PixelCodec,
    PixelDescription,
    codec_of,
    contradictions,
)

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")


def _mismatches(instance: Instance) -> list[tuple[Item, PixelDataMismatch]]:
    found = []
    declared = instance.index.transfer_syntax
    for keyword in _PIXEL_DATA:
        for item in instance.find(keyword):
            stated, (_, encapsulated) = PixelDescription.of(item), item.form(keyword)
            is_icon = item.parent is not None
            # An icon may be uncompressed although the image is compressed.
            native = not encapsulated and (is_icon or not declared)
            codec = PixelCodec.NATIVE if native else codec_of(declared)
            offsets = item.raw("ExtendedOffsetTable") if "ExtendedOffsetTable" in item else None
            expectation = ExpectedPixelData(keyword, stated, codec, item.syntax, offsets, declared)
            mismatches = item.judge_in_place(expectation.mismatches, keyword)
            found += [(item, mismatch) for mismatch in mismatches]
            found += [
                (item, PixelDataMismatch("pixel-description", *contradiction))
                for contradiction in contradictions(item, stated, codec)
            ]
    return found


def pixel_faults(instance: Instance, rule: str) -> Iterator[Fault]:
    """Yield the faults of one rule that the comparison of pixel data and description has found."""
    for item, (found_by, keyword, problem, correct_value) in instance.shared(_mismatches):
        if found_by == rule:
            repair = [item.set(keyword, correct_value)] if correct_value else []
            if correct_value == "YBR_FULL_422" and item.numbers("PlanarConfiguration") == [1]:
                repair.append(item.set("PlanarConfiguration", bytes(2)))
            yield Fault(item, keyword, f"{keyword} {problem}.", repair)


@rule(
    "pixel-too-short",
    "error",
    reference="PS3.5 8.1.1",
    bad={"Rows": 9},
    good={"Rows": 16, "Columns": 4},
)
def too_short(instance: Instance) -> Iterator[Fault]:
    """Uncompressed pixel data has fewer bytes than its rows, columns, samples, bits and frames
    need.

    Either a part of the image is lost, or these attributes describe a different image. Viewers fail
    or show noise.
    """
    return pixel_faults(instance, "pixel-too-short")


@rule(
    "pixel-count",
    "warning",
    reference="PS3.5 8 and the attribute's description in PS3.3",
    bad={"Rows": 7},
    good={"Rows": 4, "Columns": 16},
)
def wrong_size(instance: Instance) -> Iterator[Fault]:
    """Pixel data is too long, or a lookup table, overlay, waveform or frame vector has a wrong
    size.

    Readers rely on the attributes that state the size. If these are wrong, some frames are never
    shown, or a frame gets the time or the detector of another frame.
    """
    yield from pixel_faults(instance, "pixel-count")
    yield from size_faults(instance)


@rule(
    "pixel-description",
    "error",
    reference="PS3.3 C.7.6.3 and PS3.5 8",
    bad={"BitsStored": 12, "HighBit": 15},
    good={"BitsStored": 16, "HighBit": 15},
)
def description(instance: Instance) -> Iterator[Fault]:
    """The attributes that describe the pixels contradict each other or the transfer syntax.

    They include the numbers of bits, Samples per Pixel and Photometric Interpretation. Viewers
    differ in which attribute they trust, so the same image looks different in each viewer.
    """
    yield from faults(instance, "pixel-description")
    yield from pixel_faults(instance, "pixel-description")


@rule("pixel-fragments", "error", reference="PS3.5 A.4")
def fragments(instance: Instance) -> Iterator[Fault]:
    """The fragments of pixel data do not match the frames, the offset table or the transfer syntax.

    Readers cannot find a frame, or show the wrong frame.
    """
    return pixel_faults(instance, "pixel-fragments")


@rule("pixel-stream", "error", reference="PS3.5 8.2")
def stream(instance: Instance) -> Iterator[Fault]:
    """The first compressed frame is not what the object declares.

    Its kind of compression, its size, or its number of samples or bits is different. Decoders fail
    on the frame, or write past the end of the memory that they reserved for the declared size.
    """
    return pixel_faults(instance, "pixel-stream")


@rule(
    "pixel-color",
    "warning",
    reference="PS3.5 8.2.1 and 8.2.4",
    repair="Sets Photometric Interpretation to the value that the header of the compressed stream "
    "implies. Look at a repaired image before you switch this on, because a few devices write "
    "that header wrongly.",
    opt_in=True,
)
def color(instance: Instance) -> Iterator[Fault]:
    """Photometric Interpretation does not match the color components of the compressed stream.

    Most often, a JPEG stream in YCbCr is declared as RGB. Viewers that trust the attribute show the
    image in green and pink.
    """
    return pixel_faults(instance, "pixel-color")


@rule(
    "pixel-geometry",
    "error",
    reference="PS3.3 C.7.6.2.1.1 and 10.7.1.3",
    bad={"ImageOrientationPatient": ["1", "0", "0", "1", "0", "0"]},
    good={"ImageOrientationPatient": ["0", "1", "0", "0", "0", "-1"]},
)
def geometry(instance: Instance) -> Iterable[Fault]:
    """The image orientation does not define a plane, or a pixel spacing is not positive.

    Measurements, reformatted images and fusion are then wrong, or the viewer refuses to make them.
    """
    return faults(instance, "pixel-geometry")
