"""This module finds values that the VR allows, but that the attribute's meaning rules out."""

import functools
import math
import re
from collections.abc import Callable, Iterator, Sequence

from orthanc_conformance.dicom.dictionary import registered
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.dicom.uid import NuclearMedicineImageStorage
from orthanc_conformance.rules.standard.elements.forms import is_offset
from orthanc_conformance.rules.standard.elements.problem import ElementProblem

NumberLimit = Callable[[Sequence[float]], Iterator[ElementProblem]]
TextLimit = Callable[[Sequence[bytes]], Iterator[ElementProblem]]

# Direction cosines with five decimals stay within the rounding error. Viewers fail beyond the gross
# error.
_ROUNDING_ERROR, _GROSS_ERROR = 0.00005, 0.01
_STANDARD_ROOT = b"1.2.840.10008."
# These are the roots of well-known frames of reference and color palettes. A later edition of the
# standard may add UIDs below them.
_WELL_KNOWN = tuple(_STANDARD_ROOT + arc for arc in (b"1.4.", b"1.5.", b"15.1."))


def _has_single_line(item: Item) -> bool:
    """Return whether the image has one row or column. PS3.3 10.7.1.3 then allows zero spacing."""
    return [1] in (item.index.root.numbers("Rows"), item.index.root.numbers("Columns"))


def _is_not_digital_x_ray(item: Item) -> bool:
    return "PresentationIntentType" not in item.index.root


def _is_not_slice(item: Item) -> bool:
    return item.tag != TAGS["PixelMeasuresSequence"] and "ImagePositionPatient" not in item


def _sign_has_a_meaning(item: Item) -> bool:
    return item.index.root.text("SOPClassUID") == NuclearMedicineImageStorage


def _is_not_linear(item: Item) -> bool:
    return item.text("VOILUTFunction") not in ("", "LINEAR")


def _is_quadruped(item: Item) -> bool:
    return item.index.root.text("AnatomicalOrientationType") == "QUADRUPED"


_NOT_POSITIVE = ElementProblem("value-range", "must be greater than zero")
_COUNTS_FROM_ONE = ElementProblem("value-range", "counts from 1")
_NO_SPACING = ElementProblem("pixel-geometry", "must be greater than zero", _has_single_line)
_NOT_UNIT = ElementProblem("value-range", "is not a vector of length 1")
_SKEWED = ElementProblem(
    "value-range", "has a row and a column direction that are not at right angles"
)
_NO_PLANE = ElementProblem("pixel-geometry", "is far from two vectors of length 1 at right angles")


def _positive(problem: ElementProblem, numbers: Sequence[float]) -> Iterator[ElementProblem]:
    if min(numbers) <= 0:
        yield problem


def _window_width(numbers: Sequence[float]) -> Iterator[ElementProblem]:
    if min(numbers) <= 0:
        yield _NOT_POSITIVE
    elif min(numbers) < 1:
        yield ElementProblem(
            "value-range", "must be at least 1 for a linear window", _is_not_linear
        )


def _slice_spacing(numbers: Sequence[float]) -> Iterator[ElementProblem]:
    if numbers[0] < 0:
        yield ElementProblem("value-range", "must not be negative", _sign_has_a_meaning)


def _slope(numbers: Sequence[float]) -> Iterator[ElementProblem]:
    if numbers[0] == 0:
        yield ElementProblem("pixel-description", "is zero, which gives every pixel the same value")


def _aspect_ratio(numbers: Sequence[float]) -> Iterator[ElementProblem]:
    yield from _positive(_NO_SPACING._replace(is_allowed=None), numbers)
    if numbers[0] == numbers[1] > 0:
        yield ElementProblem("value-range", "must be absent if the pixels are square")


def _concatenation(numbers: Sequence[float]) -> Iterator[ElementProblem]:
    if numbers[0] <= 1:
        yield ElementProblem("value-range", "must be greater than 1")


def _direction(numbers: Sequence[float]) -> Iterator[ElementProblem]:
    if not abs(math.hypot(*numbers) - 1) <= _ROUNDING_ERROR:
        yield _NOT_UNIT


def _plane(numbers: Sequence[float]) -> Iterator[ElementProblem]:
    a, b, c, x, y, z = numbers
    length_error = max(abs(math.hypot(a, b, c) - 1), abs(math.hypot(x, y, z) - 1))
    skew = abs(a * x + b * y + c * z)
    if not length_error + skew <= _GROSS_ERROR:
        yield _NO_PLANE
    elif length_error > _ROUNDING_ERROR:
        yield _NOT_UNIT
    elif skew > 2 * _ROUNDING_ERROR:
        yield _SKEWED


def _patient_orientation(values: Sequence[bytes]) -> Iterator[ElementProblem]:
    axes = [value.translate(bytes.maketrans(b"PRF", b"ALH")) for value in values]
    if not all(re.fullmatch(b"[ALH]*", v) and len(set(v)) == len(v) for v in axes):
        problem = "may have at most one each of A or P, R or L, and H or F in a value"
        yield ElementProblem("value-range", problem, _is_quadruped)
    elif values[0] and values[0] == values[1]:
        yield ElementProblem("value-range", "gives rows and columns the same direction")


def _time_zone(values: Sequence[bytes]) -> Iterator[ElementProblem]:
    if not is_offset(values[0]):
        yield ElementProblem("value-form", "must be a sign and four digits, from -1200 to +1400")


def _instance_uid(values: Sequence[bytes]) -> Iterator[ElementProblem]:
    uid = values[0]
    if uid.startswith(_STANDARD_ROOT) and not uid.startswith(_WELL_KNOWN):
        kind = registered(uid.decode()).type
        if not kind.startswith("Well-known"):
            yield ElementProblem(
                "value-form", "is under 1.2.840.10008, which only the standard may use"
            )


def _must_be_positive(keywords: str, problem: ElementProblem) -> dict[str, NumberLimit]:
    """Give each keyword a limit that reports `problem` for a number that is not positive."""
    return dict.fromkeys(keywords.split(), functools.partial(_positive, problem))


_NUMBER_LIMITS: dict[str, NumberLimit] = {
    **_must_be_positive(
        "PixelSpacing ImagerPixelSpacing NominalScannedPixelSpacing PresentationPixelSpacing "
        "ImagePlanePixelSpacing",
        _NO_SPACING,
    ),
    **_must_be_positive(
        "Rows Columns SamplesPerPixel BitsAllocated BitsStored NumberOfFrames "
        "TotalPixelMatrixRows TotalPixelMatrixColumns TotalPixelMatrixFocalPlanes",
        _NOT_POSITIVE._replace(rule="pixel-description"),
    ),
    **_must_be_positive(
        "NumberOfWaveformChannels NumberOfWaveformSamples PresentationPixelAspectRatio "
        "IlluminationWaveLength",
        _NOT_POSITIVE,
    ),
    **_must_be_positive(
        "DetectorElementPhysicalSize DetectorElementSpacing FieldOfViewDimensions "
        "LossyImageCompressionRatio",
        _NOT_POSITIVE._replace(is_allowed=_is_not_digital_x_ray),
    ),
    **_must_be_positive("SliceThickness", _NOT_POSITIVE._replace(is_allowed=_is_not_slice)),
    **_must_be_positive(
        "ReferencedFrameNumber RepresentativeFrameNumber FrameNumbersOfInterest "
        "DimensionIndexValues InStackPositionNumber TemporalPositionIndex "
        "InConcatenationNumber EnergyWindowVector DetectorVector PhaseVector RotationVector "
        "RRIntervalVector TimeSlotVector SliceVector AngularViewVector TimeSliceVector",
        _COUNTS_FROM_ONE,
    ),
    "WindowWidth": _window_width,
    "SpacingBetweenSlices": _slice_spacing,
    "RescaleSlope": _slope,
    "PixelAspectRatio": _aspect_ratio,
    "InConcatenationTotalNumber": _concatenation,
    "SlabOrientation": _direction,
    "VelocityEncodingDirection": _direction,
    "ControlPointOrientation": _direction,
    "ImageOrientationPatient": _plane,
    "ImageOrientationSlide": _plane,
    "ImageOrientationVolume": _plane,
}
_TEXT_LIMITS: dict[str, TextLimit] = {
    "PatientOrientation": _patient_orientation,
    "TimezoneOffsetFromUTC": _time_zone,
    "SOPInstanceUID": _instance_uid,
    "MediaStorageSOPInstanceUID": _instance_uid,
    "ReferencedSOPInstanceUID": _instance_uid,
    "SeriesInstanceUID": _instance_uid,
    "StudyInstanceUID": _instance_uid,
    "FrameOfReferenceUID": _instance_uid,
    "ReferencedFrameOfReferenceUID": _instance_uid,
}

# A limit is checked only on values that are valid for their VR and VM.
NUMBER_LIMITS = {TAGS[keyword]: limit for keyword, limit in _NUMBER_LIMITS.items()}
TEXT_LIMITS = {TAGS[keyword]: limit for keyword, limit in _TEXT_LIMITS.items()}
# A value whose start matches the pattern is surely within its limit. These UIDs differ in every
# object, so they need a fast check.
SURELY_WITHIN = {
    tag: b"(?!%s)" % re.escape(_STANDARD_ROOT)
    for tag, limit in TEXT_LIMITS.items()
    if limit is _instance_uid
}
