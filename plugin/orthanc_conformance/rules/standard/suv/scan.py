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


class Pixels(enum.Enum):
    ACTIVITY = enum.auto()
    SUV = enum.auto()  # By body weight.
    LEAN_SUV = enum.auto()  # By lean body mass or ideal weight.
    SURFACE_SUV = enum.auto()
    COUNTS = enum.auto()  # Or anything else that no tool can make an SUV of.
    UNKNOWN = enum.auto()


class Injection(NamedTuple):
    item: Item
    nuclide: str | None
    stated_half_life: float | None

    @property
    def half_life(self) -> float | None:
        """The longer where two are told: it raises fewer alarms about the time."""
        return max(HALF_LIVES.get(self.nuclide or "", 0), self.stated_half_life or 0) or None


class Scan(NamedTuple):
    pixels: Pixels
    uncorrected: bool  # It says so itself: not corrected for attenuation.
    decay_correction: str
    injections: list[Injection]
    phantom: bool

    def needs(self, *kinds: Pixels) -> bool:
        """Whether this is a patient's image of such a kind, which someone will read an SUV off."""
        return self.pixels in kinds and not self.uncorrected and not self.phantom

    @property
    def needs_decay(self) -> bool:
        return self.needs(Pixels.ACTIVITY) and self.decay_correction != "ADMIN"


def read_scan(instance: Instance) -> Scan | None:
    """None for other SOP Classes. Call it through `Instance.shared`."""
    if instance.sop_class_uid not in injections.DOSE_UNITS:
        return None
    root = instance.root
    given = [
        Injection(item, injections.nuclide(item), positive(item, HALF_LIFE))
        for item in injections.injections(instance.index)
    ]
    corrections = holder(instance.index, "CorrectedImage").values("CorrectedImage")
    return Scan(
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


def _pixels(instance: Instance, injected: bool) -> Pixels:
    match _text(instance, "Units"):
        case "BQML":
            return Pixels.ACTIVITY
        case "GML":
            return Pixels.SUV if _text(instance, "SUVType") in ("", "BW") else Pixels.LEAN_SUV
        case "CM2ML":
            return Pixels.SURFACE_SUV
        case "CNTS" if instance.root.judge(_is_factor, _PHILIPS_SUV_FACTOR):
            return Pixels.SUV
        case "CNTS" if instance.root.judge(_is_factor, _PHILIPS_ACTIVITY_FACTOR):
            return Pixels.ACTIVITY
        case "" if instance.sop_class_uid == PET:
            return Pixels.ACTIVITY if injected else Pixels.UNKNOWN
        case "":
            return _mapped(instance)
    return Pixels.UNKNOWN if instance.sop_class_uid == NM else Pixels.COUNTS


def _mapped(instance: Instance) -> Pixels:
    """Enhanced PET and quantitative SPECT name their unit in a Real World Value Mapping."""
    keyword = "RealWorldValueMappingSequence"
    owners = instance.find(keyword)[:_MAX_MAPPINGS]
    mappings = (each for owner in owners for each in owner.items(keyword)[:_MAX_MAPPINGS])
    codes = (first_code(each, "MeasurementUnitsCodeSequence") for each in mappings)
    units = " ".join(code.value.lower() for code in codes if code)
    if "{suv" in units:
        return Pixels.SUV
    if "bq/" in units:
        return Pixels.ACTIVITY
    counted = "counts}" in units and instance.sop_class_uid != NM
    return Pixels.COUNTS if counted else Pixels.UNKNOWN


def _is_factor(raw: bytes) -> bool:
    """Philips writes 0 where it has none. The value may differ from slice to slice."""
    try:
        return float(raw.strip(b" \0") or 0) > 0
    except ValueError:
        return True


def _text(instance: Instance, keyword: str) -> str:
    return holder(instance.index, keyword).text(keyword).upper()
