"""What an image's pixel values are, and so what an SUV still needs of its header."""

import enum
from typing import NamedTuple

from orthanc_conformance.dicom.codes import first_code
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.nuclear import injections
from orthanc_conformance.rules.nuclear.injections import HALF_LIFE, NM, PET, holder, positive
from orthanc_conformance.rules.nuclear.nuclides import HALF_LIVES

# An object with neither has nothing to judge, and the rules skip it at no cost.
NEEDS = (injections.SEQUENCE, "Units")
REFERENCE = "the IBSI's manual of SUV computation"

_PHILIPS_SUV_FACTOR, _PHILIPS_ACTIVITY_FACTOR = 0x70531000, 0x70531009
# Nothing that lasts longer is imaged in a patient: this is a sealed source, such as Ge-68.
_SEALED_HALF_LIFE = 150 * 86400
_MAX_MAPPINGS = 16


class PixelValueKind(enum.Enum):
    ACTIVITY = enum.auto()
    SUV = enum.auto()  # By body weight.
    LEAN_SUV = enum.auto()  # By lean body mass or ideal weight.
    SURFACE_SUV = enum.auto()
    COUNTS = enum.auto()  # Or anything else that no tool can make an SUV of.
    UNKNOWN = enum.auto()


class SuvInjection(NamedTuple):
    item: Item
    nuclide: str | None
    stated_half_life: float | None

    @property
    def half_life(self) -> float | None:
        """The longer where two are told: it raises fewer alarms about the time."""
        return max(HALF_LIVES.get(self.nuclide or "", 0), self.stated_half_life or 0) or None


class SuvInputs(NamedTuple):
    pixels: PixelValueKind
    uncorrected: bool  # It says so itself: not corrected for attenuation.
    decay_correction: str
    injections: list[SuvInjection]
    phantom: bool

    def needs(self, *kinds: PixelValueKind) -> bool:
        """Whether this is a patient's image of such a kind, which someone will read an SUV off."""
        return self.pixels in kinds and not self.uncorrected and not self.phantom

    @property
    def needs_decay(self) -> bool:
        return self.needs(PixelValueKind.ACTIVITY) and self.decay_correction != "ADMIN"


def read_scan(instance: Instance) -> SuvInputs | None:
    """None for other SOP Classes. Call it through `Instance.shared`."""
    if instance.sop_class_uid not in injections.DOSE_UNITS:
        return None
    root = instance.root
    given = [
        SuvInjection(item, injections.nuclide(item), positive(item, HALF_LIFE))
        for item in injections.injections(instance.index)
    ]
    corrections = holder(instance.index, "CorrectedImage").values("CorrectedImage")
    return SuvInputs(
        _pixels(instance, bool(given)),
        root.text("AttenuationCorrected") == "NO"
        or bool(corrections and "ATTN" not in corrections),
        _text(instance, "DecayCorrection"),
        given,
        "YES" in (root.text("QualityControlSubject"), root.text("QualityControlImage"))
        or any(HALF_LIVES.get(each.nuclide or "", 0) > _SEALED_HALF_LIFE for each in given),
    )


def is_blank(item: Item, keyword: str) -> bool:
    """Absent, empty or zero. What is no number at all is for the `value` rules."""
    return not item.text(keyword) or item.numbers(keyword) == [0]


def _pixels(instance: Instance, injected: bool) -> PixelValueKind:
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
            return _mapped(instance)
    return PixelValueKind.UNKNOWN if instance.sop_class_uid == NM else PixelValueKind.COUNTS


def _mapped(instance: Instance) -> PixelValueKind:
    """Enhanced PET and quantitative SPECT name their unit in a Real World Value Mapping."""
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
    """Philips writes 0 where it has none. The value may differ from slice to slice."""
    try:
        return float(raw.strip(b" \0") or 0) > 0
    except ValueError:
        return True


def _text(instance: Instance, keyword: str) -> str:
    return holder(instance.index, keyword).text(keyword).upper()
