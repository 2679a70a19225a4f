"""This module generates the table of the Defined context groups that PS3.3 invokes."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pydicom import uid

from tools.tables import concepts
from tools.tables.files import read_csv


class _Scope(NamedTuple):
    """A `_Scope` says in which SOP Classes, and below which paths, a module's attributes lie.

    A prefix that starts with "." starts at the top of the data set. Any other may start anywhere.
    """

    sop_classes: Sequence[str] = ()  # An empty sequence means all SOP Classes.
    prefixes: Sequence[str] = ("./",)


_ANYWHERE = ("",)
_FRAMES = ("./SharedFunctionalGroupsSequence/", "./PerFrameFunctionalGroupsSequence/")
_CLASSIC_IMAGES = (
    uid.ComputedRadiographyImageStorage,
    uid.CTImageStorage,
    uid.MRImageStorage,
    uid.NuclearMedicineImageStorage,
    uid.PositronEmissionTomographyImageStorage,
    uid.SecondaryCaptureImageStorage,
    uid.UltrasoundImageStorage,
    uid.UltrasoundMultiFrameImageStorage,
)
_AXIAL = _Scope([uid.OphthalmicAxialMeasurementsStorage], _ANYWHERE)
_LENS = _Scope([uid.IntraocularLensCalculationsStorage], _ANYWHERE)
_PHOTOACOUSTIC = _Scope([uid.PhotoacousticImageStorage], _ANYWHERE)

# The list of bindings does not say which IODs use a module. Modules that are not named here are
# left out, and so are macros whose group depends on where they are invoked.
_SCOPES = {
    "Patient": _Scope(),
    "GeneralStudy": _Scope(),
    "SOPCommon": _Scope(),
    "General Series Module": _Scope(),
    "General Image Module": _Scope(_CLASSIC_IMAGES),
    "Referenced Image Macro": _Scope(prefixes=_FRAMES),
    "Derivation Image Macro": _Scope(prefixes=_FRAMES),
    "PatientPhysiologicalStateMacro": _Scope(prefixes=_FRAMES),
    "CTExposureMacro": _Scope(prefixes=_FRAMES),
    "XRayFrameCharacteristicsMacro": _Scope(prefixes=_FRAMES),
    "CTImage": _Scope([uid.CTImageStorage]),
    "MRSpectroscopy": _Scope([uid.MRSpectroscopyStorage]),
    "RTDose": _Scope([uid.RTDoseStorage]),
    "XRayImage": _Scope([uid.XRayAngiographicImageStorage, uid.XRayRadiofluoroscopicImageStorage]),
    "NumericMeasurementMacro": _Scope(prefixes=("ContentSequence/",)),
    "VisualAcuityMeasurements": _Scope([uid.VisualAcuityMeasurementsStorage]),
    "OphthalmicAxialMeasurementsMacro": _AXIAL,
    "OphthalmicAxialMeasurementsRelatedInformationMacro": _AXIAL,
    "OphthalmicAxialMeasurementsSelectedMacro": _AXIAL,
    "IntraocularLensCalculationsMacro": _LENS,
    "IOLOphthalmicAxialLengthMacro": _LENS,
    "CalculatedIOLMacro": _LENS,
    "PhotoacousticAcquisitionParameters": _PHOTOACOUSTIC,
    "PhotoacousticTransducer": _PHOTOACOUSTIC,
    "PhotoacousticReconstruction": _PHOTOACOUSTIC,
    "PhotoacousticImageDataTypeMacro": _PHOTOACOUSTIC,
    "Manufacturing3DModel": _Scope(
        [uid.EncapsulatedSTLStorage, uid.EncapsulatedOBJStorage, uid.EncapsulatedMTLStorage]
    ),
    "MammographyImage": _Scope(
        [
            uid.DigitalMammographyXRayImageStorageForPresentation,
            uid.DigitalMammographyXRayImageStorageForProcessing,
        ]
    ),
    "BreastView": _Scope(
        [
            uid.BreastTomosynthesisImageStorage,
            uid.BreastProjectionXRayImageStorageForPresentation,
            uid.BreastProjectionXRayImageStorageForProcessing,
        ]
    ),
    "IntraoralImage": _Scope(
        [
            uid.DigitalIntraOralXRayImageStorageForPresentation,
            uid.DigitalIntraOralXRayImageStorageForProcessing,
        ]
    ),
}

_LATERALITY = "SegmentedPropertyTypeModifierCodeSequence"
# These are the invocations that CP-1631 made Defined, and the one for supernumerary teeth.
_MORE = (
    (f"./SegmentSequence/SegmentedPropertyTypeCodeSequence/{_LATERALITY}", (), 244),
    (f"./RTROIObservationsSequence/RTROIIdentificationCodeSequence/{_LATERALITY}", (), 244),
    ("./TrackSetSequence/TrackSetAnatomicalTypeCodeSequence/ModifierCodeSequence", (), 244),
    ("./PrimaryAnatomicStructureSequence", _SCOPES["IntraoralImage"].sop_classes, 4025),
)
_RESISTANCES = 3619
_RESISTANCE_UNITS = (3502, 3503)

# pydicom does not link these SRT codes of earlier editions to a member. They are common in
# archives.
_FORMER_MEMBERS = {
    4014: ("Y-X1770", "Y-X1771", "R-102CF"),
    4016: ("T-D1217",),
    4017: tuple(f"T-5100{digit}" for digit in "56789ABCD"),
    4018: tuple(f"T-54{tooth}{last}" for tooth in range(21, 53) for last in "02"),
}


def defined_groups(standard: Path) -> dict[str, object]:
    """Return the table of where each Defined group is invoked, and of the groups' members."""
    groups = {int(row["cid"]): row for row in read_csv(standard / "cid-extensibility.csv")}
    bindings: dict[tuple[str, tuple[str, ...]], set[int]] = {}
    for path, sop_classes, cid in (*_listed(standard / "cid-bindings.csv"), *_MORE):
        if cid in groups:
            bindings.setdefault((path, tuple(sop_classes)), set()).add(cid)
    used = sorted(set(_RESISTANCE_UNITS).union(*bindings.values()))
    names = [entry[:2] for entry in concepts.members(_RESISTANCES)]
    return {
        "Edition": f"Members: {concepts.EDITION}. Extensibility: 2025a. Bindings: 2016c to 2024e",
        "Bindings": [
            {"Path": path, "Groups": sorted(cids), "SopClasses": sop_classes}
            for (path, sop_classes), cids in sorted(bindings.items())
        ],
        "Resistances": {
            "Groups": _RESISTANCE_UNITS,
            "Names": concepts.by_scheme(names),
        },
        "Groups": {
            str(cid): {"Extensible": groups[cid]["extensible"] == "yes", "Members": _members(cid)}
            for cid in used
        },
    }


def _listed(bindings: Path) -> Iterator[tuple[str, Sequence[str], int]]:
    for row in read_csv(bindings):
        scope = _SCOPES.get(row["module_or_macro"])
        doubtful = "2008" in row["edition"] or "conditional" in row["note"]
        if scope and row["strength"] == "D" and not doubtful:
            for prefix in scope.prefixes:
                yield prefix + row["keyword_path"], scope.sop_classes, int(row["cid"])


def _members(cid: int) -> dict[str, list[str]]:
    former = [(value, "SRT") for value in _FORMER_MEMBERS.get(cid, ())]
    return concepts.by_scheme([*(entry[:2] for entry in concepts.members(cid)), *former])
