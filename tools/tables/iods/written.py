"""This module spells out the conditions and values that `grammar.py` cannot parse.

It covers those that often matter in real files. The entries are model-labelled: a language model
wrote them, not a person.
"""

from pydicom import uid
from pydicom.sr._snomed_dict import mapping
from pydicom.sr.codedict import codes

from tools.tables.iods.logic import (
    UNKNOWN,
    Condition,
    Presence,
    above,
    all_of,
    any_of,
    anywhere,
    coded,
    differs,
    equals,
    filled,
    has,
    no,
)

# These are terms of Body Part Examined from PS3.16 Annex L. For a term in neither list, it is
# unknown whether the body part is paired.
PAIRED = """ACJOINT ADRENAL ANKLE ARM AXILLA BREAST BRONCHUS BUTTOCK CALCANEUS CALF CAROTID CHEEK
    CLAVICLE CORNEA EAR ELBOW EXTREMITY EYE EYELID FEMUR FIBULA FINGER FOOT FOREARM HAND HIP HUMERUS
    IAC KIDNEY KNEE LEG LOWERLEG LOWERLIMB LUNG MASTOID ORBIT OVARY PAROTID PATELLA RADIUS
    RADIUSULNA RIB SCAPULA SCJOINT SCLERA SHOULDER SIJOINT SUBMANDIBULAR TESTIS THIGH THUMB TIBIA
    TIBIAFIBULA TMJ TOE ULNA UPPERARM UPPERLIMB WRIST ZYGOMA""".split()  # noqa: SIM905
UNPAIRED = """ABDOMEN ABDOMENPELVIS AORTA BACK BLADDER BRAIN CEREBELLUM CERVIX CHEST CHESTABDOMEN
    CHESTABDPELVIS CIRCLEOFWILLIS COCCYX COLON CORONARYARTERY CSPINE CTSPINE DUODENUM ESOPHAGUS FACE
    GALLBLADDER HEAD HEADNECK HEART ILEUM JAW JEJUNUM LARYNX LIVER LSPINE LSSPINE MEDIASTINUM MOUTH
    NECK NECKCHEST NECKCHESTABDOMEN NECKCHESTABDPELV NOSE PANCREAS PELVIS PENIS PHARYNX PROSTATE
    RECTUM SCALP SKULL SPINE SPLEEN SSPINE STERNUM STOMACH THYMUS THYROID TLSPINE TONGUE TRACHEA
    TSPINE URETHRA UTERUS VAGINA VULVA WHOLEBODY""".split()  # noqa: SIM905

_PAIRED_CONCEPTS = """AnkleJoint Breast ElbowJoint Eye Femur Foot Forearm Hand HipJoint Humerus
    Kidney Knee Shoulder WristJoint""".split()  # noqa: SIM905
_PAIRED_CODES = [getattr(codes.SCT, name).value for name in _PAIRED_CONCEPTS]
_PAIRED_CODES += [mapping["SCT"][code] for code in _PAIRED_CODES if code in mapping["SCT"]]


def _of_class(*classes: str) -> Condition:
    return equals("SOPClassUID", *classes)


def _named(ending: str) -> list[str]:
    return [value for name, value in vars(uid).items() if name.endswith(ending)]


def _image_type(number: int, *values: str) -> Condition:
    return equals("ImageType", *values, number=number)


def _only_if(condition: Condition) -> Presence:
    """Return the presence of an attribute that is allowed only if the condition holds.

    Such an attribute is never known to be required.
    """
    return Presence(all_of(condition, UNKNOWN))


def _one_of(*keys: str) -> Presence:
    """Return the presence of an attribute that is required if none of its alternatives
    is present.
    """
    return Presence(no(has(*keys)))


_PAIRED_PART = any_of(
    equals("BodyPartExamined", *PAIRED),
    coded("AnatomicRegionSequence", *_PAIRED_CODES),
    all_of(no(equals("BodyPartExamined", *UNPAIRED)), UNKNOWN),
)
_OTHER_LATERALITY = any_of(
    has("ImageLaterality", "MeasurementLaterality"), anywhere("FrameLaterality")
)
_SPECIES = "canine cat dog equine feline horse mouse pig rabbit rat rodent".split()  # noqa: SIM905
# Any other species in free text could be a word for a human, so it decides nothing.
_ANIMAL = any_of(
    equals("PatientSpeciesDescription", *(f(s) for s in _SPECIES for f in (str.upper, str.title))),
    filled("PatientBreedDescription", "PatientBreedCodeSequence", "BreedRegistrationSequence"),
    filled("StrainDescription", "StrainCodeSequence"),
    all_of(
        filled("PatientSpeciesCodeSequence"),
        no(
            coded(
                "PatientSpeciesCodeSequence",
                "337915000",
                "L-85B00",
                "30996001",
                "L-85003",
                "9606",
                "180092",
            )
        ),
    ),
    UNKNOWN,
)
_LEGACY_CONVERTED = _of_class(
    uid.LegacyConvertedEnhancedCTImageStorage,
    uid.LegacyConvertedEnhancedMRImageStorage,
    uid.LegacyConvertedEnhancedPETImageStorage,
)
_CT_OR_MR = _of_class(
    uid.CTImageStorage,
    uid.EnhancedCTImageStorage,
    uid.MRImageStorage,
    uid.EnhancedMRImageStorage,
    uid.EnhancedMRColorImageStorage,
    uid.MRSpectroscopyStorage,
)
# These IODs have the General Image Module, and no position in the patient's coordinates.
_PROJECTION = _of_class(
    uid.ComputedRadiographyImageStorage,
    uid.UltrasoundImageStorage,
    uid.UltrasoundMultiFrameImageStorage,
    uid.SecondaryCaptureImageStorage,
    uid.MultiFrameSingleBitSecondaryCaptureImageStorage,
    uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage,
    uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
    uid.MultiFrameTrueColorSecondaryCaptureImageStorage,
    uid.XRayAngiographicImageStorage,
    uid.XRayRadiofluoroscopicImageStorage,
    uid.RTImageStorage,
    uid.VLEndoscopicImageStorage,
    uid.VLMicroscopicImageStorage,
    uid.VLPhotographicImageStorage,
    uid.VideoEndoscopicImageStorage,
    uid.VideoMicroscopicImageStorage,
    uid.VideoPhotographicImageStorage,
    uid.OphthalmicPhotography8BitImageStorage,
    uid.OphthalmicPhotography16BitImageStorage,
)
_SINGLE_FRAME_REFERENCE = equals(
    "ReferencedSOPClassUID",
    uid.ComputedRadiographyImageStorage,
    uid.CTImageStorage,
    uid.MRImageStorage,
    uid.PositronEmissionTomographyImageStorage,
    uid.SecondaryCaptureImageStorage,
    uid.UltrasoundImageStorage,
    uid.DigitalXRayImageStorageForPresentation,
    uid.DigitalXRayImageStorageForProcessing,
    uid.DigitalMammographyXRayImageStorageForPresentation,
    uid.DigitalMammographyXRayImageStorageForProcessing,
)
_SPACED = any_of(
    has("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"),
    anywhere("PixelMeasuresSequence"),
)
_PLACED_SEGMENTATION = all_of(_of_class(uid.SegmentationStorage), has("FrameOfReferenceUID"))
_VOLUMETRIC_OCT = any_of(
    all_of(
        _of_class(uid.OphthalmicTomographyImageStorage),
        equals("OphthalmicVolumetricPropertiesFlag", "YES"),
    ),
    _of_class(uid.OphthalmicOpticalCoherenceTomographyBscanVolumeAnalysisStorage),
)
_NO_LABEL = no(_image_type(3, "LABEL", "OVERVIEW"))
_PLACED_FRAME = Presence(
    any_of(
        all_of(
            equals("FrameType", "ORIGINAL", number=1), differs("VolumetricProperties", "DISTORTED")
        ),
        _PLACED_SEGMENTATION,
        _VOLUMETRIC_OCT,
    ),
    True,
)
_SEGMENTED_PALETTE = has(
    *(f"Segmented{color}PaletteColorLookupTableData" for color in ("Red", "Green", "Blue"))
)
_PALETTE = any_of(
    equals("PhotometricInterpretation", "PALETTE COLOR"),
    equals("PixelPresentation", "COLOR", "MIXED"),
)
_STAGED = any_of(
    filled("StageName", "StageNumber", "StageCodeSequence"),
    above("NumberOfStages", 0),
    above("NumberOfViewsInStage", 0),
    UNKNOWN,
)
_MULTI_ENERGY = equals("MultienergyCTAcquisition", "YES")
_FIRST_OR_CHANGED = any_of(["first"], UNKNOWN)
_TOMOGRAPHIC = ("TOMO", "GATED TOMO", "RECON TOMO", "RECON GATED TOMO")
_SHUTTER = has("ShutterShape")
_FRAMES = above("NumberOfFrames", 1)
_DERIVATION = anywhere("DerivationImageSequence")
_ON_A_SLIDE = any_of(has("TotalPixelMatrixOriginSequence"), anywhere("PlanePositionSlideSequence"))
_IN_THE_PATIENT = all_of(
    has("FrameOfReferenceUID"), no(_ON_A_SLIDE), no(has("ContainerIdentifier"))
)
_TILED_FULL = equals("DimensionOrganizationType", "TILED_FULL")
_GEOMETRY = anywhere("PixelMeasuresSequence", "PlanePositionSequence", "PlaneOrientationSequence")
_GRID = has("PixelData", "Rows", "Columns")
_PARALLEL = equals("ParallelAcquisition", "YES")
_FOR_PRESENTATION = equals("PresentationIntentType", "FOR PRESENTATION")

# This maps the pattern of a recurring clause to its condition.
PHRASES: dict[str, Condition] = {
    r"the IOD is not being transferred in a STOW-RS .*": True,
    r"(the )?patient is a non-human organism": _ANIMAL,
    r"(pixel data is )?multi-frame (cine )?(data|image)": any_of(_FRAMES, UNKNOWN),
    r"@PixelData contains more than one frame": _FRAMES,
    r"multi-frame pixel data are present": _FRAMES,
    r"dose data contains grid-based doses": _GRID,
    r"integer pixels": no(has("FloatPixelData", "DoubleFloatPixelData")),
    r"32 bit floating point pixels": has("FloatPixelData"),
    r"64 bit floating point pixels": has("DoubleFloatPixelData"),
    r"the \[sect_C.7.6.4b\] is present": has("ContrastBolusAgentSequence"),
    r"(the )?\[sect_C.7.6.11\] or \[sect_C.7.6.15\] is present": _SHUTTER,
    r"(graphic annotation module|\[sect_C.10.5\]) is present": has("GraphicAnnotationSequence"),
    r"graphic annotations": any_of(has("GraphicAnnotationSequence"), UNKNOWN),
    r"derivation image functional group \S+ is present": _DERIVATION,
    r"derivation image functional group \S+ is not present": no(_DERIVATION),
    r"pixel measures or plane .* macros present": _GEOMETRY,
    r"plane position .* macros present": _GEOMETRY,
    r"the frame of reference is defined in the patient-relative .* system": all_of(
        no(_ON_A_SLIDE), any_of(_IN_THE_PATIENT, UNKNOWN)
    ),
    r"the frame of reference is defined in the slide .* system": any_of(_ON_A_SLIDE, UNKNOWN),
    r"the sop class is other than grayscale .*": no(
        _of_class(uid.GrayscaleSoftcopyPresentationStateStorage)
    ),
    r"@PixelPresentation at the image level equals COLOR or MIXED": equals(
        "PixelPresentation", "COLOR", "MIXED"
    ),
    r"(for )?first item of (segment )?control point sequence": ["first"],
    r"@PixelComponentOrganization = bit aligned": equals("PixelComponentOrganization", "0"),
    r"@PixelComponentOrganization = ranges": equals("PixelComponentOrganization", "1"),
    r"pixel component organization exists": has("PixelComponentOrganization"),
    r"observer type value is PSN": equals("ObserverType", "PSN"),
    r"observer type value is DEV": equals("ObserverType", "DEV"),
    r"the referenced sop instance is a multi-frame image": all_of(
        no(_SINGLE_FRAME_REFERENCE), UNKNOWN
    ),
    r"the referenced sop instance is a segmentation( or surface segmentation)?": all_of(
        no(_SINGLE_FRAME_REFERENCE), UNKNOWN
    ),
    r"the target content item is included by-value.*": no(has("ReferencedContentItemIdentifier")),
}

# The key is a table and an attribute. "*" means any table.
PRESENCE: dict[tuple[str, str], Presence] = {
    ("8.8-1a", "CodeValue"): _one_of("LongCodeValue", "URNCodeValue"),
    ("8.8-1a", "LongCodeValue"): _only_if(no(has("CodeValue"))),
    ("8.8-1a", "URNCodeValue"): _only_if(no(has("CodeValue"))),
    ("C.7-5a", "Laterality"): Presence(all_of(_PAIRED_PART, no(_OTHER_LATERALITY))),
    ("C.7-5a", "PatientPosition"): Presence(
        all_of(_CT_OR_MR, no(has("PatientOrientationCodeSequence"))),
        no(has("PatientOrientationCodeSequence")),
    ),
    ("C.7-9", "PatientOrientation"): Presence(
        all_of(
            any_of(
                _PROJECTION,
                all_of(
                    _of_class(uid.SegmentationStorage), filled("SharedFunctionalGroupsSequence")
                ),
            ),
            no(has("ImageOrientationPatient", "ImageOrientationSlide")),
            no(anywhere("PlaneOrientationSequence")),
        ),
        True,
    ),
    ("*", "PixelAspectRatio"): _only_if(no(_SPACED)),
    ("C.7-11a", "ExtendedOffsetTableLengths"): Presence(has("ExtendedOffsetTable")),
    ("C.7-11a", "PixelData"): _one_of("PixelDataProviderURL"),
    **{
        ("C.7-11c", f"{color}PaletteColorLookupTableData"): Presence(
            all_of(_PALETTE, no(_SEGMENTED_PALETTE)), _PALETTE
        )
        for color in ("Red", "Green", "Blue")
    },
    **{
        ("C.7-22a", f"{color}PaletteColorLookupTableData"): Presence(no(_SEGMENTED_PALETTE))
        for color in ("Red", "Green", "Blue")
    },
    **{
        ("C.7-22a", f"Segmented{color}PaletteColorLookupTableData"): Presence(_SEGMENTED_PALETTE)
        for color in ("Red", "Green", "Blue")
    },
    ("C.8-4", "TriggerTime"): Presence(
        equals("ScanOptions", "CG", "PPG"),
        equals("ScanOptions", "CT", "ECG", "CINE", "GATED", "GATING"),  # Vendors use these terms.
    ),
    ("C.8.12.5-1", "IlluminationWaveLength"): Presence(
        no(has("IlluminationColorCodeSequence")), True
    ),
    ("C.8.12.14-1", "ImageOrientationSlide"): Presence(
        any_of(anywhere("PlanePositionSlideSequence"), _TILED_FULL), True
    ),
    ("C.8-89", "GradientOutput"): Presence(any_of(has("GradientOutputType"), UNKNOWN)),
    ("C.8-89", "GradientOutputType"): Presence(any_of(has("GradientOutput"), UNKNOWN)),
    ("*", "ConcatenationUID"): Presence(
        any_of(
            has("InConcatenationNumber", "ConcatenationFrameOffsetNumber"),
            has("SOPInstanceUIDOfConcatenationSource"),
            UNKNOWN,
        )
    ),
    ("C.8-18", "NumberOfStages"): Presence(_STAGED),
    ("C.8-18", "NumberOfViewsInStage"): Presence(_STAGED),
    ("C.12-8", "ReferencedSeriesSequence"): Presence(
        all_of(
            anywhere("ReferencedImageSequence", "SourceImageSequence"),
            no(has("StudiesContainingOtherReferencedInstancesSequence")),
        ),
        UNKNOWN,
    ),
    ("C.8-3", "RescaleType"): Presence(any_of(_MULTI_ENERGY, UNKNOWN), True),
    ("C.18.1-1", "NumericValueQualifierCodeSequence"): Presence(
        all_of(has("MeasuredValueSequence"), no(filled("MeasuredValueSequence"))), True
    ),
    ("C.8-4", "RepetitionTime"): Presence(
        any_of(equals("SequenceVariant", "SK"), no(equals("ScanningSequence", "EP"))), True
    ),
    ("C.8-11", "DistanceSourceToDetector"): Presence(
        all_of(_image_type(4, "TRANSMISSION"), no(_image_type(3, *_TOMOGRAPHIC)))
    ),
    ("C.8-25b", "FrameIncrementPointer"): Presence(_FRAMES, True),
    ("C.8-26", "FrameIncrementPointer"): Presence(_FRAMES, True),
    ("C.8-27", "Exposure"): Presence(no(all_of(has("ExposureTime"), has("XRayTubeCurrent"))), True),
    ("C.8-39", "BitsAllocated"): Presence(has("PixelData")),
    ("C.8-39", "PixelRepresentation"): Presence(has("PixelData")),
    ("C.8-50", "WedgePositionSequence"): Presence(
        all_of(differs("NumberOfWedges", "0"), _FIRST_OR_CHANGED), UNKNOWN
    ),
    ("C.8-50", "BeamLimitingDevicePositionSequence"): Presence(
        all_of(_FIRST_OR_CHANGED, no(equals("EnhancedRTBeamLimitingDeviceDefinitionFlag", "YES")))
    ),
    ("C.8-50", "EnhancedRTBeamLimitingOpeningSequence"): Presence(
        all_of(_FIRST_OR_CHANGED, equals("EnhancedRTBeamLimitingDeviceDefinitionFlag", "YES"))
    ),
    ("C.8-50", "FinalCumulativeMetersetWeight"): Presence(
        any_of(["within", "ControlPointSequence", "CumulativeMetersetWeight"], UNKNOWN)
    ),
    ("C.8-70", "PatientOrientation"): Presence(
        no(coded("ViewCodeSequence", "119376003", "127457009", "G-8300", "G-8310")), True
    ),
    ("C.8-70", "WindowCenter"): Presence(
        all_of(_FOR_PRESENTATION, no(has("VOILUTSequence"))), _FOR_PRESENTATION
    ),
    ("C.8-70", "VOILUTSequence"): Presence(
        all_of(_FOR_PRESENTATION, no(has("WindowCenter"))), _FOR_PRESENTATION
    ),
    # In PS3.3, a sentence before the condition limits it to spectroscopy.
    ("C.8-92", "ParallelReductionFactorSecondInPlane"): Presence(
        all_of(
            _of_class(uid.MRSpectroscopyStorage),
            equals("FrameType", "ORIGINAL", number=1),
            _PARALLEL,
        ),
        _PARALLEL,
    ),
    ("C.7.6.16-2", "PixelSpacing"): Presence(
        any_of(
            all_of(differs("VolumetricProperties", "DISTORTED", "SAMPLED"), _NO_LABEL),
            _PLACED_SEGMENTATION,
            _VOLUMETRIC_OCT,
        ),
        True,
    ),
    ("C.7.6.16-2", "SliceThickness"): Presence(
        any_of(
            all_of(equals("VolumetricProperties", "VOLUME", "SAMPLED"), _NO_LABEL),
            _PLACED_SEGMENTATION,
            _VOLUMETRIC_OCT,
        ),
        True,
    ),
    ("C.7.6.16-4", "ImagePositionPatient"): _PLACED_FRAME,
    ("C.7.6.16-5", "ImageOrientationPatient"): _PLACED_FRAME,
    ("C.7.6.17-1", "FunctionalGroupPointer"): Presence(
        any_of(
            equals(
                "DimensionIndexPointer",
                *("StackID", "InStackPositionNumber", "TemporalPositionIndex"),
                *("ImagePositionPatient", "ImageOrientationPatient", "ReferencedSegmentNumber"),
            ),
            UNKNOWN,
        )
    ),
    ("10.42-1", "ReferencedImageEvidenceSequence"): Presence(
        all_of(anywhere("ReferencedImageSequence"), no(_LEGACY_CONVERTED)), True
    ),
    ("10.42-1", "SourceImageEvidenceSequence"): Presence(
        all_of(anywhere("SourceImageSequence"), no(_LEGACY_CONVERTED)), True
    ),
    ("C.10-5", "TextObjectSequence"): Presence(no(has("GraphicObjectSequence")), True),
    ("C.10-5", "GraphicObjectSequence"): Presence(no(has("TextObjectSequence")), True),
    ("C.10-5", "GraphicFilled"): Presence(
        any_of(equals("GraphicType", "CIRCLE", "ELLIPSE"), UNKNOWN)
    ),
    ("C.10-4", "PresentationPixelSpacing"): Presence(
        equals("PresentationSizeMode", "TRUE SIZE"), True
    ),
    ("C.11-1b", "ModalityLUTSequence"): _only_if(no(has("RescaleIntercept"))),
    ("C.17-5", "ConceptNameCodeSequence"): Presence(
        any_of(
            ["root"],
            equals(
                "ValueType",
                *("TEXT", "NUM", "CODE", "DATETIME", "DATE", "TIME", "UIDREF", "TABLE", "PNAME"),
            ),
            UNKNOWN,
        )
    ),
}

# This maps a module to an attribute whose Type it overrides, and to the module that it overrides.
OVERRIDES = {
    "SC Equipment": ("Modality", "General Series"),
    "SC Multi-frame Image": ("FrameIncrementPointer", "Multi-frame"),
}

# Later editions relaxed these usages, in tables that the later sources lack. The key is the IOD and
# the functional group's name.
GROUP_USAGE: dict[tuple[str, str], Condition] = {
    ("sect_A.51", "Segmentation"): all_of(
        no(_TILED_FULL), no(equals("SegmentationType", "LABELMAP"))
    ),
    ("sect_A.51", "Frame Content"): no(_TILED_FULL),
    ("sect_A.51", "Plane Orientation (Patient)"): all_of(no(_DERIVATION), _IN_THE_PATIENT),
}

# Objects often have these attributes alone, so they do not show that their module is present.
WEAK_SIGNS = """AcquisitionContextDescription CardiacFramingType ColorSpace ContrastBolusTotalDose
    ContrastBolusVolume DimensionOrganizationType LongitudinalTemporalEventType
    LongitudinalTemporalOffsetFromEvent NTPSourceAddress NumberOfTomosynthesisSourceImages
    ShutterPresentationColorCIELabValue ShutterPresentationValue SkipBeats SliceLocation
    SliceThickness SpacingBetweenSlices TimeDistributionProtocol TimeSource TomoAngle TomoClass
    TomoTime TomoType TriggerSourceOrType""".split()  # noqa: SIM905

# These IODs refer to another IOD's table of functional groups.
BORROWED_GROUPS = {"sect_A.36.4": "sect_A.36.2"}

# PS3.3 gives these Enumerated Values in prose or in a table. Each entry is a value number, a
# condition and the values.
_Values = list[tuple[int, Condition, list[str]]]
_PRIMARY: _Values = [(2, True, ["PRIMARY"])]
_CLASSIC: _Values = [(1, True, ["ORIGINAL", "DERIVED"]), (2, True, ["PRIMARY", "SECONDARY"])]
_ENHANCED: _Values = [
    (1, True, ["ORIGINAL", "DERIVED", "MIXED"]),
    (2, no(_LEGACY_CONVERTED), ["PRIMARY"]),
]
_FRAME: _Values = [(1, no(_LEGACY_CONVERTED), ["ORIGINAL", "DERIVED"]), _ENHANCED[1]]
_LABEL_MAP = equals("SegmentationType", "LABELMAP")
_NO_LABEL_MAP = no(_LABEL_MAP)
_BINARY = equals("SegmentationType", "BINARY")
_FRACTIONAL = equals("SegmentationType", "FRACTIONAL")
_COLOR_BY_SYNTAX: _Values = [
    (0, all_of(above("SamplesPerPixel", 1), ["syntax", syntaxes]), values)
    for syntaxes, values in (
        ([*uid.UncompressedTransferSyntaxes, uid.JPEGLossless, uid.JPEGLosslessSV1], ["RGB"]),
        ([uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit], ["YBR_FULL_422"]),
        ([uid.RLELossless], ["RGB", "YBR_FULL"]),
    )
]
_INTENTS = {"ForPresentation": "FOR PRESENTATION", "ForProcessing": "FOR PROCESSING"}
_HOUNSFIELD = all_of(
    equals("FrameType", "ORIGINAL", number=1),
    no(equals("FrameType", "LOCALIZER", number=3)),
    no(_MULTI_ENERGY),
)

_LUT_SHAPE: _Values = [
    (0, True, ["IDENTITY", "INVERSE"]),
    (0, equals("PhotometricInterpretation", "MONOCHROME1"), ["INVERSE"]),
    (0, equals("PhotometricInterpretation", "MONOCHROME2"), ["IDENTITY"]),
]
# These IODs do not specialize the bits of a VOI LUT's entries.
_PLAIN_VOI_LUT = _of_class(
    uid.ComputedRadiographyImageStorage,
    uid.CTImageStorage,
    uid.MRImageStorage,
    uid.SecondaryCaptureImageStorage,
    uid.XRayAngiographicImageStorage,
    uid.XRayRadiofluoroscopicImageStorage,
    uid.RTImageStorage,
)


def _always(*values: str) -> _Values:
    return [(0, True, list(values))]


def _by_bits_allocated(stored: dict[str, list[str]]) -> _Values:
    """Return the values of Bits Stored that are allowed with each value of Bits Allocated."""
    return [(0, equals("BitsAllocated", allocated), bits) for allocated, bits in stored.items()]


_EQUAL_TO_BITS_ALLOCATED = _by_bits_allocated({bits: [bits] for bits in ("8", "16", "32")})
_EIGHT_TWELVE_OR_SIXTEEN_BITS = _by_bits_allocated({"8": ["8"], "16": ["12", "16"]})
_NINE_TO_SIXTEEN = [str(bits) for bits in range(9, 17)]
_TABLES_WITH_EQUAL_BITS = (
    "C.8-6",  # NM Image Pixel
    "C.8-18",  # US Image
    "C.8-39",  # RT Dose
    "C.8-63",  # PET Image
    "C.8.12.4-1",  # Whole Slide Microscopy Image
    "C.8.24.3-1",  # Enhanced US Image
    "C.8.28.2-1",  # Ophthalmic Thickness Map
    "C.8.30.2-1",  # Corneal Topography Map Image
)

# The key is a table and an attribute. These values replace those that were parsed.
VALUES: dict[tuple[str, str], _Values] = {
    ("C.7-9", "PresentationLUTShape"): _LUT_SHAPE,
    ("C.8-70", "PresentationLUTShape"): _LUT_SHAPE,
    ("C.8-70", "LUTDescriptor"): [(3, True, [str(bits) for bits in range(10, 17)])],
    ("C.11-1b", "LUTDescriptor"): [(3, True, ["8", "16"])],
    ("C.11-2b", "LUTDescriptor"): [(3, _PLAIN_VOI_LUT, ["8", "16"])],
    ("C.8-63", "RescaleIntercept"): [(0, True, ["0"])],
    ("C.24-2", "MIMETypeOfEncapsulatedDocument"): [
        (0, _of_class(uid.EncapsulatedPDFStorage), ["application/pdf"])
    ],
    ("C.7-9", "ImageType"): _CLASSIC,
    ("C.8.20-2", "ImageType"): [(1, True, ["DERIVED"]), *_PRIMARY],
    ("C.8.20-2", "PhotometricInterpretation"): [(0, _NO_LABEL_MAP, ["MONOCHROME2"])],
    ("C.8.20-2", "BitsAllocated"): [(0, _BINARY, ["1"]), (0, _FRACTIONAL, ["8"])],
    ("C.8.20-2", "BitsStored"): [(0, _BINARY, ["1"]), (0, _FRACTIONAL, ["8"])],
    ("C.8.20-2", "HighBit"): [(0, _BINARY, ["0"]), (0, _FRACTIONAL, ["7"])],
    ("C.8-79", "ImageType"): _ENHANCED,
    ("C.8-114", "ImageType"): _ENHANCED,
    ("C.8.22-3", "ImageType"): _ENHANCED,
    ("C.8.21.1-1", "ImageType"): _ENHANCED,
    ("*", "FrameType"): _FRAME,
    ("C.8-18", "PhotometricInterpretation"): _COLOR_BY_SYNTAX,
    ("C.8-68", "PresentationIntentType"): [
        (0, True, ["FOR PRESENTATION", "FOR PROCESSING"]),
        *((0, _of_class(*_named(f"Storage{use}")), [value]) for use, value in _INTENTS.items()),
    ],
    ("C.8.12.4-1", "SpecimenLabelInImage"): [
        (0, True, ["YES", "NO"]),
        (0, _image_type(3, "LABEL", "OVERVIEW"), ["YES"]),
        (0, _image_type(3, "VOLUME", "THUMBNAIL"), ["NO"]),
    ],
    ("C.8-77", "PhotometricInterpretation"): [
        (0, True, ["MONOCHROME2", "RGB", "YBR_FULL_422", "YBR_PARTIAL_420", "YBR_RCT", "YBR_ICT"]),
        *_COLOR_BY_SYNTAX,
    ],
    ("C.8-126", "RescaleType"): [(0, _HOUNSFIELD, ["HU"])],
    ("C.17-2", "VerificationFlag"): [
        (0, True, ["UNVERIFIED", "VERIFIED"]),
        (0, equals("CompletionFlag", "PARTIAL"), ["UNVERIFIED"]),
    ],
    ("C.8-18", "BitsAllocated"): [
        (0, no(equals("PhotometricInterpretation", "PALETTE COLOR")), ["8"]),
        (0, True, ["8", "16"]),
    ],
    **{(table, "BitsStored"): _EQUAL_TO_BITS_ALLOCATED for table in _TABLES_WITH_EQUAL_BITS},
    ("C.8-79", "BitsAllocated"): _always("8", "16"),
    ("C.8-79", "BitsStored"): _EIGHT_TWELVE_OR_SIXTEEN_BITS,
    ("C.8-114", "BitsAllocated"): _always("16"),
    ("C.8-114", "BitsStored"): _always("12", "16"),
    ("C.8.17.14-1", "BitsAllocated"): _always("8", "16"),
    ("C.8.17.14-1", "BitsStored"): _EIGHT_TWELVE_OR_SIXTEEN_BITS,
    ("C.8.19.2-1", "BitsStored"): _by_bits_allocated({"8": ["8"], "16": _NINE_TO_SIXTEEN}),
    ("C.8.22-3", "BitsAllocated"): _always("16"),
    ("C.8.22-3", "BitsStored"): _always("16"),
    ("C.8.27.2-1", "BitsAllocated"): _always("8", "16"),
    ("C.8.27.2-1", "BitsStored"): _EIGHT_TWELVE_OR_SIXTEEN_BITS,
}

# An IOD itself prescribes these values, in addition to those that were parsed.
IOD_VALUES = {
    "sect_A.8.5": {
        "PhotometricInterpretation": _COLOR_BY_SYNTAX,
        "BitsAllocated": _always("8"),
    },
    "sect_A.8.4": {"BitsStored": _always(*_NINE_TO_SIXTEEN)},
    "sect_A.41": {"BitsAllocated": _always("8"), "BitsStored": _always("8")},
    "sect_A.42": {"BitsAllocated": _always("16"), "BitsStored": _always("16")},
    **{
        iod: {"BitsAllocated": _always("8", "16"), "BitsStored": _EQUAL_TO_BITS_ALLOCATED}
        for iod in ("sect_A.76", "sect_A.77", "sect_A.86.1.16")
    },
    "sect_A.86.1.15": {"BitsStored": _EQUAL_TO_BITS_ALLOCATED},
}

# PS3.3 gives these minimum numbers of items in the row of the attribute that counts the items.
LEAST_ITEMS = {
    ("C.8-50", "ControlPointSequence"): 2,
    ("C.8.8.25-1", "IonControlPointSequence"): 2,
}

# These modules require more values than the dictionary does. Each entry is a condition and the
# minimum number of values.
LEAST_VALUES: dict[tuple[str, str], list[tuple[Condition, int]]] = {
    ("C.8-3", "ImageType"): [(True, 3), (_MULTI_ENERGY, 4)],
    ("C.8-4", "ImageType"): [(True, 3)],
    ("C.8-9", "ImageType"): [(True, 4)],
    ("C.8-26", "ImageType"): [(True, 3)],
    ("C.8-38", "ImageType"): [(True, 3)],
    ("C.8-79", "ImageType"): [(True, 4)],
    ("C.8-114", "ImageType"): [(True, 4)],
    ("C.8.22-3", "ImageType"): [(True, 4)],
    ("C.8.21.1-1", "ImageType"): [(True, 4)],
    ("C.8.12.4-1", "ImageType"): [(True, 4)],
}
