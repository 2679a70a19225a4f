"""This module checks data other than pixel data against the size that the object states.

It covers lookup tables, overlays, waveforms, frame vectors and the number of tiles.
"""

import functools
import math
import struct
from collections.abc import Iterator

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.syntax import Buffer, ElementSyntax
from orthanc_conformance.dicom.tags import TAGS, name_of
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault
from orthanc_conformance.rules.standard.pixel.description import count

_TABLES = {TAGS["LUTData"]: TAGS["LUTDescriptor"]} | {
    TAGS[f"{color}PaletteColorLookupTableData"]: TAGS[f"{color}PaletteColorLookupTableDescriptor"]
    for color in ("Red", "Green", "Blue", "Alpha")
}
_OVERLAY_DATA = frozenset(range(0x60003000, 0x60203000, 0x20000))
# These attributes have one value for each frame, and a Frame Increment Pointer may name them.
_VECTORS = frozenset(
    TAGS[f"{name}Vector"]
    for name in "EnergyWindow Detector Phase Rotation RRInterval TimeSlot Slice AngularView "  # noqa: SIM905
    "TimeSlice FrameTime PageNumber FrameLabel FramePrimaryAngle FrameSecondaryAngle "
    "SliceLocation DisplayWindowLabel".split()
)
_VECTOR_LIMITS = {
    "EnergyWindowVector": "NumberOfEnergyWindows",
    "DetectorVector": "NumberOfDetectors",
    "PhaseVector": "NumberOfPhases",
    "RotationVector": "NumberOfRotations",
    "RRIntervalVector": "NumberOfRRIntervals",
    "TimeSlotVector": "NumberOfTimeSlots",
    "SliceVector": "NumberOfSlices",
}


def size_faults(instance: Instance) -> Iterator[Fault]:
    """Yield a fault for each table, overlay, waveform, vector or tiling of the wrong size."""
    root, tags = instance.root, instance.index.tags
    for tag in sorted(tags.intersection(_TABLES)):
        for item in instance.find(tag):
            yield from _check_lookup_table(item, tag)
    for tag in sorted(_OVERLAY_DATA.intersection(root.elements)):
        rows, columns, frames = (count(root, tag - 0x3000 + n) for n in (0x10, 0x11, 0x15))
        yield from _check_size(root, tag, (rows * columns * (frames or 1) + 7) // 8)
    for item in instance.find("WaveformData"):
        factors = "NumberOfWaveformChannels", "NumberOfWaveformSamples", "WaveformBitsAllocated"
        yield from _check_size(
            item, TAGS["WaveformData"], math.prod(count(item, k) for k in factors) // 8
        )
    if frames := count(root, "NumberOfFrames"):
        yield from _check_frame_vectors(root, frames)
        yield from _check_tile_count(root, frames)


def _check_size(item: Item, tag: int, wanted: int) -> Iterator[Fault]:
    """Yield a fault unless the value has `wanted` bytes, with or without a padding byte."""
    length = item.judge_in_place(functools.partial(_length, item.syntax), tag)
    if wanted and length and not wanted <= length <= wanted + wanted % 2:
        message = f"{name_of(tag)} has {length:,} bytes, but its description makes {wanted:,}."
        yield Fault(item, tag, message)


def _length(syntax: ElementSyntax, data: Buffer, start: int) -> int:
    return syntax.header(data, start)[3]


def _check_lookup_table(item: Item, tag: int) -> Iterator[Fault]:
    descriptor, order = item.raw(_TABLES[tag]), item.syntax.order
    if len(descriptor) != 6:
        return
    entries, _, bits = struct.unpack(order + "3H", descriptor)
    entries = entries or 1 << 16
    table = item.raw(tag)
    if len(table) == 2 * entries:
        # With 8 bits, some devices still write 16 bits for each entry and use either byte. So the
        # values are checked only in tables of more than 8 bits.
        if 8 < bits < 16 and max(struct.unpack(f"{order}{entries}H", table)) >> bits:
            yield Fault(item, tag, f"{name_of(tag)} has an entry of more than {bits} bits.")
    else:
        yield from _check_size(item, tag, entries * (1 if bits <= 8 else 2))


def _check_frame_vectors(root: Item, frames: int) -> Iterator[Fault]:
    named = root.syntax.tags(root.raw("FrameIncrementPointer"))
    for tag in named:
        if tag not in root:
            message = f"FrameIncrementPointer names {name_of(tag)}, which is absent."
            yield Fault(root, "FrameIncrementPointer", message)
    for tag in sorted(_VECTORS.intersection(root.elements)):
        values = root.numbers(tag) or root.values(tag)
        if values and len(values) != frames and (tag in named or tag >> 16 == 0x0054):
            message = f"{name_of(tag)} has {len(values):,} values for {frames:,} frames."
            yield Fault(root, tag, message)
    for vector, limit in _VECTOR_LIMITS.items():
        if not (indexes := root.numbers(vector)):
            continue
        if min(indexes) > 1:
            yield Fault(root, vector, f"{vector} does not count from 1.")
        elif count(root, limit) not in (0, max(indexes)):
            yield Fault(root, limit, f"{limit} is not the highest value of {vector}.")


def _check_tile_count(root: Item, frames: int) -> Iterator[Fault]:
    if root.text("DimensionOrganizationType") != "TILED_FULL" or "ConcatenationUID" in root:
        return
    wanted = count(root, "TotalPixelMatrixFocalPlanes") or 1
    for side in "Rows", "Columns":
        tile = count(root, side)
        wanted *= -(-count(root, f"TotalPixelMatrix{side}") // tile) if tile else 0
    if root.text("SegmentationType") != "LABELMAP":
        wanted *= len(root.items("SegmentSequence")) or count(root, "NumberOfOpticalPaths") or 1
    if wanted and wanted != frames:
        message = f"NumberOfFrames is {frames:,}, but TILED_FULL needs {wanted:,} tiles."
        yield Fault(root, "NumberOfFrames", message)
