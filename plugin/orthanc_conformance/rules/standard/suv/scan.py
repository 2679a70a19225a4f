"""This module reads what the `suv` rules need to know about an image.

The kind of the pixel values decides which other attributes are needed to compute an SUV.
"""

import enum
from typing import NamedTuple

from orthanc_conformance.dicom.codes import first_code
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.nuclear import injections
from orthanc_conformance.rules.nuclear.injections import (
    HALF_LIFE,
    NM,
    PET,
    item_with_attribute,
    positive,
)
from orthanc_conformance.rules.nuclear.nuclides import HALF_LIVES

# The rules do not run on an object that has neither of these attributes.
NEEDS = (injections.SEQUENCE, "Units")
REFERENCE = "the IBSI's manual of SUV computation"

_PHILIPS_SUV_FACTOR, _PHILIPS_ACTIVITY_FACTOR = 0x70531000, 0x70531009
# No nuclide with a longer half-life is imaged in a patient. Such a nuclide is a sealed source, for
# example Ge-68.
_SEALED_HALF_LIFE = 150 * 86400
_MAX_MAPPINGS = 16


class PixelValueKind(enum.Enum):
    """A `PixelValueKind` says which quantity the pixel values of an image measure."""

    ACTIVITY = enum.auto()
    SUV = enum.auto()  # This is an SUV by body weight.
    LEAN_SUV = enum.auto()  # This is an SUV by lean body mass or ideal weight.
    SURFACE_SUV = enum.auto()
    COUNTS = enum.auto()  # This includes every other unit from which no SUV can be computed.
    UNKNOWN = enum.auto()


class SuvInjection(NamedTuple):
    """A `SuvInjection` is one item of the Radiopharmaceutical Information Sequence."""

    item: Item
    nuclide: str | None
    stated_half_life: float | None

    @property
    def half_life(self) -> float | None:
        """Return the nuclide's half-life or the stated one, whichever is longer, in seconds.

        The longer half-life causes fewer false alarms about the time of injection.
        """
        return max(HALF_LIVES.get(self.nuclide or "", 0), self.stated_half_life or 0) or None


class SuvInputs(NamedTuple):
    """A `SuvInputs` holds the facts about one image that all `suv` rules share."""

    pixels: PixelValueKind
    uncorrected: bool  # This is true if the image states that it is not corrected for attenuation.
    decay_correction: str
    injections: list[SuvInjection]
    phantom: bool

    def needs(self, *kinds: PixelValueKind) -> bool:
        """Return whether someone will read an SUV from the image, and its pixels are of `kinds`.

        Nobody reads an SUV from a phantom, or from an image without attenuation correction.
        """
        return self.pixels in kinds and not self.uncorrected and not self.phantom

    @property
    def needs_decay(self) -> bool:
        """Return whether an SUV needs the decay of the dose since the injection."""
        return self.needs(PixelValueKind.ACTIVITY) and self.decay_correction != "ADMIN"


def read_scan(instance: Instance) -> SuvInputs | None:
    """Return the facts about a PET or NM image, or None for another SOP Class.

    Call this function through `Instance.shared`, so that it runs once for each object.
    """
    if instance.sop_class_uid not in injections.DOSE_UNITS:
        return None
    root = instance.root
    given = [
        SuvInjection(item, injections.nuclide(item), positive(item, HALF_LIFE))
        for item in injections.injections(instance.index)
    ]
    corrections = item_with_attribute(instance.index, "CorrectedImage").values("CorrectedImage")
    return SuvInputs(
        _pixel_value_kind(instance, bool(given)),
        root.text("AttenuationCorrected") == "NO"
        or bool(corrections and "ATTN" not in corrections),
        _text(instance, "DecayCorrection"),
        given,
        "YES" in (root.text("QualityControlSubject"), root.text("QualityControlImage"))
        or any(HALF_LIVES.get(each.nuclide or "", 0) > _SEALED_HALF_LIFE for each in given),
    )


def is_blank(item: Item, keyword: str) -> bool:
    """Return whether the attribute is absent, empty or zero.

    A value that is not a number is not blank. The `value` rules report it.
    """
    return not item.text(keyword) or item.numbers(keyword) == [0]


def _pixel_value_kind(instance: Instance, injected: bool) -> PixelValueKind:
    match _text(instance, "Units"):
        case "BQML":
            return PixelValueKind.ACTIVITY
        case "GML":
            return (
                PixelValueKind.SUV
                if _text(instance, "SUVType") in ("", "BW")
                else PixelValueKind.LEAN_SUV
            )
        case "CM2ML":
            return PixelValueKind.SURFACE_SUV
        case "CNTS" if instance.root.judge(_is_factor, _PHILIPS_SUV_FACTOR):
            return PixelValueKind.SUV
        case "CNTS" if instance.root.judge(_is_factor, _PHILIPS_ACTIVITY_FACTOR):
            return PixelValueKind.ACTIVITY
        case "" if instance.sop_class_uid == PET:
            return PixelValueKind.ACTIVITY if injected else PixelValueKind.UNKNOWN
        case "":
            return _kind_from_value_mapping(instance)
    return PixelValueKind.UNKNOWN if instance.sop_class_uid == NM else PixelValueKind.COUNTS


def _kind_from_value_mapping(instance: Instance) -> PixelValueKind:
    """Read the unit from a Real World Value Mapping, as in Enhanced PET and quantitative SPECT."""
    keyword = "RealWorldValueMappingSequence"
    owners = instance.find(keyword)[:_MAX_MAPPINGS]
    mappings = (each for owner in owners for each in owner.items(keyword)[:_MAX_MAPPINGS])
    codes = (first_code(each, "MeasurementUnitsCodeSequence") for each in mappings)
    units = " ".join(code.value.lower() for code in codes if code)
    if "{suv" in units:
        return PixelValueKind.SUV
    if "bq/" in units:
        return PixelValueKind.ACTIVITY
    counted = "counts}" in units and instance.sop_class_uid != NM
    return PixelValueKind.COUNTS if counted else PixelValueKind.UNKNOWN


def _is_factor(raw: bytes) -> bool:
    """Return whether a private scale factor of Philips is set.

    Philips writes 0 if it has no factor. The factor may differ from slice to slice.
    """
    try:
        return float(raw.strip(b" \0") or 0) > 0
    except ValueError:
        return True


def _text(instance: Instance, keyword: str) -> str:
    return item_with_attribute(instance.index, keyword).text(keyword).upper()
