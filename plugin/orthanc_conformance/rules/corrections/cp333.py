"""This module checks CP-333, which says which values of Image Type may be empty."""

from collections.abc import Iterator
from typing import NamedTuple

from orthanc_conformance.dicom import uid
from orthanc_conformance.dicom.dictionary import registered
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, rule


class _Value(NamedTuple):
    """A `_Value` says what one value of Image Type may be. None stands for an absent value."""

    terms: tuple[str | None, ...] = ()  # If there are no terms, any present value is allowed.
    wanted: str = ""
    filled: bool = False

    def allows(self, value: str | None) -> bool:
        if self.terms:
            return value in self.terms
        return bool(value) if self.filled else value is not None

    def __str__(self) -> str:
        return self.wanted or " or ".join(filter(None, self.terms))


_PIXEL_DATA = _Value(("ORIGINAL", "DERIVED"))
_PIXEL_DATA_OF_FRAMES = _Value(("ORIGINAL", "DERIVED", "MIXED"))
_EXAMINATION = _Value(("PRIMARY", "SECONDARY"))
_PRESENT = _Value(wanted="present")
_NM_KINDS = ("STATIC", "DYNAMIC", "GATED", "WHOLE BODY", "TOMO", "GATED TOMO", "RECON TOMO")
_PAIRED = ("STEREO", "PREFIRE", "POSTFIRE", "POSTBIOPSY", "POSTMARKER")
_MAMMOGRAPHY_TERMS = (
    *(f"{step}_{side}" for step in _PAIRED for side in ("MINUS", "PLUS")),
    *_PAIRED[1:],
    *("STEREO_SCOUT", "TOMO_SCOUT", "TOMO_PROJ", "TOMOSYNTHESIS", "PRE_CONTRAST", "POST_CONTRAST"),
)

_GENERAL = (_PIXEL_DATA, _EXAMINATION)
_DX = (*_GENERAL, _Value(("",), "present and empty"))
_MAMMOGRAPHY = (
    *_GENERAL,
    _Value(("", *_MAMMOGRAPHY_TERMS), "present, and empty or a term of C.8.11.7.1.4"),
)
_X_RAY = (*_GENERAL, _Value(("SINGLE PLANE", "BIPLANE A", "BIPLANE B")))
# In NM, the standard requires value 3, but value 4 may be empty or absent.
_NM = (
    *_GENERAL,
    _Value((*_NM_KINDS, "RECON GATED TOMO")),
    _Value(("EMISSION", "TRANSMISSION", "", None)),
)
_FRAMES = (_PIXEL_DATA_OF_FRAMES, _EXAMINATION)
_ENHANCED = (*_FRAMES, _Value(wanted="present and not empty", filled=True), _PRESENT)

# Image Type is Type 1 in all of these. In other images it may be empty, as in US, CR and SC.
_SPECIALISATIONS: dict[str, tuple[_Value, ...]] = {
    uid.CTImageStorage: _GENERAL,
    uid.MRImageStorage: _GENERAL,
    uid.PositronEmissionTomographyImageStorage: _GENERAL,
    uid.RTImageStorage: _GENERAL,
    uid.SegmentationStorage: _GENERAL,
    uid.ParametricMapStorage: _GENERAL,
    uid.NuclearMedicineImageStorage: _NM,
    uid.XRayAngiographicImageStorage: _X_RAY,
    uid.XRayRadiofluoroscopicImageStorage: _X_RAY,
    uid.DigitalXRayImageStorageForPresentation: _DX,
    uid.DigitalXRayImageStorageForProcessing: _DX,
    uid.DigitalIntraOralXRayImageStorageForPresentation: _DX,
    uid.DigitalIntraOralXRayImageStorageForProcessing: _DX,
    uid.DigitalMammographyXRayImageStorageForPresentation: _MAMMOGRAPHY,
    uid.DigitalMammographyXRayImageStorageForProcessing: _MAMMOGRAPHY,
    uid.EnhancedCTImageStorage: _ENHANCED,
    uid.EnhancedMRImageStorage: _ENHANCED,
    uid.EnhancedMRColorImageStorage: _ENHANCED,
    uid.EnhancedPETImageStorage: _ENHANCED,
    uid.EnhancedUSVolumeStorage: _ENHANCED,
    uid.EnhancedXAImageStorage: _ENHANCED,
    uid.EnhancedXRFImageStorage: _ENHANCED,
    uid.LegacyConvertedEnhancedCTImageStorage: _ENHANCED,
    uid.LegacyConvertedEnhancedMRImageStorage: _ENHANCED,
    uid.LegacyConvertedEnhancedPETImageStorage: _ENHANCED,
    uid.XRay3DAngiographicImageStorage: _ENHANCED,
    uid.XRay3DCraniofacialImageStorage: _ENHANCED,
    uid.BreastTomosynthesisImageStorage: _ENHANCED,
    uid.BreastProjectionXRayImageStorageForPresentation: _ENHANCED,
    uid.BreastProjectionXRayImageStorageForProcessing: _ENHANCED,
    uid.IntravascularOpticalCoherenceTomographyImageStorageForPresentation: _ENHANCED,
    uid.IntravascularOpticalCoherenceTomographyImageStorageForProcessing: _ENHANCED,
}


@rule(
    "cp333-image-type",
    "error",
    reference="PS3.3 C.7.6.1.1.2",
    repair="Corrects the letter case, and adds the empty value 3 that DX, intra-oral and "
    "mammography images need. The repair is made only if Image Type is then fully valid.",
    bad={"ImageType": ["Original", "Primary", "AXIAL"]},
    good={"ImageType": ["ORIGINAL", "PRIMARY", "AXIAL", "", "HELIX"]},
)
def image_type(instance: Instance) -> Iterator[Fault]:
    """A value of Image Type is missing, is empty or is not one of the allowed terms.

    Hanging protocols and routing rules use values 1 and 2 to tell original images from derived
    images. Later values may be empty, but DX, intra-oral, mammography, NM, XA, XRF and enhanced
    multi-frame images have further requirements. This rule does not report an absent Image Type.
    """
    root = instance.root
    if "ImageType" not in root:
        return
    values = root.values("ImageType")
    requirements = _requirements(instance, values)
    problems = _problems(values, requirements)
    if problems:
        corrected = _corrected_values(values, requirements)
        cleared = root.raw("ImageType").isascii() and not _problems(corrected, requirements)
        repair = [root.set("ImageType", "\\".join(corrected))] if cleared else []
        yield Fault(root, "ImageType", f"In Image Type, {'; '.join(problems)}.", repair)


def _requirements(instance: Instance, values: list[str]) -> tuple[_Value, ...]:
    sop_class = instance.sop_class_uid
    if sop_class == uid.EnhancedCTImageStorage:
        multi_energy = instance.root.text("MultienergyCTAcquisition") == "YES"
        return (*_ENHANCED, _PRESENT) if multi_energy else _ENHANCED
    if sop_class in _SPECIALISATIONS:
        return _SPECIALISATIONS[sop_class]
    if not any(values) or not _is_medical_image(sop_class):
        return ()
    return _FRAMES if "SharedFunctionalGroupsSequence" in instance.root else _GENERAL


def _is_medical_image(sop_class: str) -> bool:
    """Return whether the SOP Class is one of the standard's medical images.

    Reports and private objects can have an Image Type too, and DICOS and DICONDE define their own
    values for it.
    """
    known = registered(sop_class)
    return "Image Storage" in known.name and not known.info.startswith(("DICOS", "DICONDE"))


def _problems(values: list[str], requirements: tuple[_Value, ...]) -> list[str]:
    problems = []
    for number, requirement in enumerate(requirements):
        value = values[number] if number < len(values) else None
        if not requirement.allows(value):
            state = "missing" if value is None else f'"{value[:16]}"' if value else "empty"
            problems.append(f"value {number + 1} is {state} but must be {requirement}")
    return problems


def _corrected_values(values: list[str], requirements: tuple[_Value, ...]) -> list[str]:
    corrected = (
        [*values, ""] if len(values) == 2 and requirements in (_DX, _MAMMOGRAPHY) else [*values]
    )
    for number, (value, requirement) in enumerate(zip(values, requirements, strict=False)):
        if value.upper() in requirement.terms:
            corrected[number] = value.upper()
    return corrected
