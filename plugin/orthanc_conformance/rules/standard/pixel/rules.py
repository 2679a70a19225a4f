"""The rules, for the pixel data of the object and of its icon."""

from collections.abc import Iterable, Iterator

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, rule
from orthanc_conformance.rules.standard.elements.survey import faults
from orthanc_conformance.rules.standard.pixel.counts import miscounts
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
            said, (_, encapsulated) = PixelDescription.of(item), item.form(keyword)
            is_icon = item.parent is not None
            # An icon need not be compressed where the image is.
            native = not encapsulated and (is_icon or not declared)
            codec = PixelCodec.NATIVE if native else codec_of(declared)
            offsets = item.raw("ExtendedOffsetTable") if "ExtendedOffsetTable" in item else None
            expectation = ExpectedPixelData(keyword, said, codec, item.syntax, offsets, declared)
            mismatches = item.judge_in_place(expectation.mismatches, keyword)
            found += [(item, mismatch) for mismatch in mismatches]
            found += [
                (item, PixelDataMismatch("pixel-description", *contradiction))
                for contradiction in contradictions(item, said, codec)
            ]
    return found


def pixel_faults(instance: Instance, rule: str) -> Iterator[Fault]:
    for item, (found_by, keyword, problem, remedy) in instance.shared(_mismatches):
        if found_by == rule:
            repair = [item.set(keyword, remedy)] if remedy else []
            if remedy == "YBR_FULL_422" and item.numbers("PlanarConfiguration") == [1]:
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
    """Uncompressed pixel data has fewer bytes than its description makes.

    Part of the image is lost, or the description is another image's. Viewers fail or show noise.
    """
    return pixel_faults(instance, "pixel-too-short")


@rule(
    "pixel-count",
    "warning",
    reference="PS3.5 8 and the attribute's description in PS3.3",
    bad={"Rows": 7},
    good={"Rows": 4, "Columns": 16},
)
def miscount(instance: Instance) -> Iterator[Fault]:
    """Pixel data is too long, or a table, overlay, waveform or frame vector has the wrong size.

    Readers take what the description says. If that is wrong, frames stay unseen or get the time
    or the detector of another.
    """
    yield from pixel_faults(instance, "pixel-count")
    yield from miscounts(instance)


@rule(
    "pixel-description",
    "error",
    reference="PS3.3 C.7.6.3 and PS3.5 8",
    bad={"BitsStored": 12, "HighBit": 15},
    good={"BitsStored": 16, "HighBit": 15},
)
def description(instance: Instance) -> Iterator[Fault]:
    """Bits, samples and Photometric Interpretation contradict each other or the transfer syntax.

    Each viewer believes another of them, so the same image looks different in each.
    """
    yield from faults(instance, "pixel-description")
    yield from pixel_faults(instance, "pixel-description")


@rule("pixel-fragments", "error", reference="PS3.5 A.4")
def fragments(instance: Instance) -> Iterator[Fault]:
    """The fragments of compressed pixel data do not fit its frames, offset table or syntax.

    Readers cannot find a frame, or show the wrong one.
    """
    return pixel_faults(instance, "pixel-fragments")


@rule("pixel-stream", "error", reference="PS3.5 8.2")
def stream(instance: Instance) -> Iterator[Fault]:
    """The first compressed frame is not of the declared kind, size, samples or bits.

    Decoders fail on it, or write past the room that the description made them set aside.
    """
    return pixel_faults(instance, "pixel-stream")


@rule(
    "pixel-color",
    "warning",
    reference="PS3.5 8.2.1 and 8.2.4",
    repair="Sets Photometric Interpretation to what the stream's header stands for. Look at the "
    "result first: a few devices write that header wrongly.",
    opt_in=True,
)
def color(instance: Instance) -> Iterator[Fault]:
    """Photometric Interpretation names other color components than the compressed stream has.

    Most often a JPEG in YCbCr is called RGB. Viewers that believe the attribute show it in green
    and pink.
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
    """The orientation is no plane, or a pixel spacing is not positive.

    Measurements, reformats and fusion are then wrong or refused.
    """
    return faults(instance, "pixel-geometry")
