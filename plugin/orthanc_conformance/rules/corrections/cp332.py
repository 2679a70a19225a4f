"""This module checks CP-332, on overlays that are embedded in unused bits of Pixel Data."""

from collections.abc import Iterator

from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Example, Fault, rule

_REFERENCE = "PS3.3 C.9.2"
_BITS_ALLOCATED, _BIT_POSITION, _DATA = 0x0100, 0x0102, 0x3000
_GROUPS = range(0x6000_0000, 0x6020_0000, 0x0002_0000)
_BITS_ALLOCATED_TAGS = tuple(group | _BITS_ALLOCATED for group in _GROUPS)

_COLOR: Example = {"SamplesPerPixel": 3, "PhotometricInterpretation": "RGB"}
_EMBEDDED: Example = {0x6000_0100: 16, 0x6000_0102: 15}
_SEPARATE: Example = {0x6000_0100: 1, 0x6000_0102: 0, 0x6000_3000: b"\x0f" * 8}


@rule(
    "cp332-embedded-overlay",
    "error",
    needs=_BITS_ALLOCATED_TAGS,
    reference=_REFERENCE,
    bad={**_COLOR, **_EMBEDDED},
    good={**_COLOR, **_SEPARATE},
)
def embedded_overlay(instance: Instance) -> Iterator[Fault]:
    """An overlay is embedded in Pixel Data that has several samples per pixel.

    The object does not say which sample holds the overlay's bit, so no viewer can show the overlay
    reliably.
    """
    for tag in _embedded(instance):
        if _has_several_samples(instance):
            yield Fault(
                instance.root,
                tag,
                "An overlay is embedded in Pixel Data, and Samples per Pixel is above 1; it "
                "belongs in Overlay Data (60xx,3000).",
            )


@rule(
    "cp332-retired-overlay",
    "warning",
    needs=_BITS_ALLOCATED_TAGS,
    reference=_REFERENCE,
    bad=_EMBEDDED,
    good=_SEPARATE,
)
def retired_overlay(instance: Instance) -> Iterator[Fault]:
    """An overlay is embedded in the Pixel Data of an image with one sample per pixel.

    This encoding is retired. Viewers miss the overlay or show its bits as very bright pixels,
    compression may drop it, and de-identification may overlook text in it.
    """
    for tag in _embedded(instance):
        if not _has_several_samples(instance):
            yield Fault(
                instance.root,
                tag,
                "An overlay is embedded in Pixel Data, which is retired; it belongs in Overlay "
                "Data (60xx,3000).",
            )


def _embedded(instance: Instance) -> Iterator[int]:
    """Yield the tag of Overlay Bits Allocated for each overlay that is embedded in Pixel Data."""
    root = instance.root
    for tag in filter(root.elements.__contains__, _BITS_ALLOCATED_TAGS):
        group = tag - _BITS_ALLOCATED
        data = root.element(group | _DATA)
        if "PixelData" not in root or (data and data.value_end > data.value_start):
            continue
        # One bit at position 0 is a separate overlay whose data an anonymizer has removed.
        if max(root.numbers(tag), default=1) > 1 or any(root.numbers(group | _BIT_POSITION)):
            yield tag


def _has_several_samples(instance: Instance) -> bool:
    return max(instance.root.numbers("SamplesPerPixel"), default=1) > 1
