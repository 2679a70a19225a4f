"""This module says what the standard requires in each kind of disagreement with dciodvfy.

The verdicts are model-labelled: a language model wrote them, not a person.
"""

import enum
import re
from collections.abc import Callable
from typing import NamedTuple

from pydicom import uid

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import is_private
from orthanc_conformance.rules.finding import Finding
from tools.compare.dciodvfy import DciodvfyMessage
from tools.tables.iods.written import PAIRED, UNPAIRED


class Label(enum.StrEnum):
    """A `Label` says how a disagreement is to be counted."""

    UNDECIDABLE = "cannot be decided from the object"
    MISTAKE = "a mistake of dciodvfy"
    TRUE = "true by the standard"


class Case(NamedTuple):
    """A `Case` holds one object, the plugin's findings on it, and dciodvfy's messages about it."""

    content: ElementIndex
    findings: list[Finding]
    messages: list[DciodvfyMessage]


class Verdict(NamedTuple):
    """A `Verdict` explains one kind of disagreement.

    `pattern` is matched against "Attribute: text" for a message of dciodvfy, and against
    "Attribute: rule-id message" for a finding. `applies` is a further condition on the object.
    """

    pattern: str
    label: Label
    reason: str
    applies: Callable[[Case], object] = lambda _: True


def _top(case: Case, keyword: str) -> str:
    return case.content.root.text(keyword)


def _pairing_is_unknown(case: Case) -> bool:
    coded = any(item.items("AnatomicRegionSequence") for item in case.content.items)
    return not coded and _top(case, "BodyPartExamined") not in (*PAIRED, *UNPAIRED)


def _has_private_elements_without_vr(case: Case) -> bool:
    private = [(i, tag) for i in case.content.items for tag in i.elements if is_private(tag)]
    return any(item.vr(tag) == "UN" for item, tag in private)


_UNWANTED = "Attribute present when condition unsatisfied"

_ON_DCIODVFY_ERRORS = [
    Verdict(
        r"\(\w+,\w+\): Value invalid for this VR",
        Label.UNDECIDABLE,
        "the object gives no VR for this private element, and dciodvfy takes it from a dictionary",
        _has_private_elements_without_vr,
    ),
    Verdict(
        r"Laterality: Missing attribute",
        Label.UNDECIDABLE,
        "Laterality is required for a paired body part, and the object names no standard one",
        _pairing_is_unknown,
    ),
    Verdict(
        r"NumberOf(Stages|ViewsInStage): Missing attribute",
        Label.UNDECIDABLE,
        "they are required in a staged protocol, and the object names no stage",
        lambda case: not _top(case, "StageName") and not _top(case, "StageNumber"),
    ),
    Verdict(
        r"MultipleSpinEcho: Missing attribute",
        Label.UNDECIDABLE,
        "it depends on Echo Pulse Sequence, which is absent, and reported",
        lambda case: not _top(case, "EchoPulseSequence"),
    ),
    Verdict(
        rf"(RepetitionTime: Missing attribute|InversionTime: {_UNWANTED})",
        Label.UNDECIDABLE,
        "it depends on Scanning Sequence, which has no value, and is reported",
        lambda case: not _top(case, "ScanningSequence"),
    ),
    Verdict(
        r"\w+: Value invalid for this VR \[D[AT]\] = <(000[1-9]|9999)0101[\d.+-]*> - Character",
        Label.MISTAKE,
        "PS3.5 6.2 allows the years 0001 and 9999",
    ),
    Verdict(
        r"\w+Sequence: Bad (Sequence number of Items = <0>|attribute Value Mult\w+ for Type 3)",
        Label.MISTAKE,
        "a sequence of Type 3 may be present with no item (PS3.5 7.4.5)",
    ),
    Verdict(
        rf"\w+: {_UNWANTED}.*<MRPulseSequence>",
        Label.MISTAKE,
        "PS3.3 C.8.13.4 lets these be present in a derived image",
        lambda case: _top(case, "ImageType").startswith("DERIVED"),
    ),
    Verdict(
        r"ParallelReductionFactorSecondInPlane: Missing attribute",
        Label.MISTAKE,
        "PS3.3 C.8.13.5.5 requires it only in spectroscopy",
        lambda case: _top(case, "SOPClassUID") != uid.MRSpectroscopyStorage,
    ),
    Verdict(
        rf"(KVP|MetersetExposure): {_UNWANTED}.*<RTImage>",
        Label.MISTAKE,
        "PS3.3 C.8.8.2 requires these of a portal image",
        lambda case: case.content.root.values("ImageType")[2:3] == ["PORTAL"],
    ),
    Verdict(
        r"(FrameOfReferenceUID|PositionReferenceIndicator): Missing attribute",
        Label.MISTAKE,
        "the Frame of Reference Module is optional in an RT Structure Set (PS3.3 A.19.3)",
        lambda case: _top(case, "SOPClassUID") == uid.RTStructureSetStorage,
    ),
    Verdict(
        r"\(\w+,\w+\): Functional Group Sequence already used",
        Label.MISTAKE,
        "private elements of different creators are different attributes (PS3.5 7.8.1)",
    ),
    Verdict(
        r"PhotometricInterpretation: Unrecognized enumerated value = <YBR_FULL_422>",
        Label.MISTAKE,
        "the Secondary Capture Image IOD (PS3.3 A.8.1) does not narrow it",
        lambda case: _top(case, "SOPClassUID") == uid.SecondaryCaptureImageStorage,
    ),
    Verdict(
        r"PlanarConfiguration: Unrecognized enumerated value = <0>",
        Label.MISTAKE,
        "PS3.5 8.2.1 prescribes 0 for JPEG",
        lambda case: case.content.transfer_syntax in uid.JPEGTransferSyntaxes,
    ),
    Verdict(
        rf"MultiplexGroupTimeOffset: {_UNWANTED}",
        Label.MISTAKE,
        "PS3.3 C.10.9 lets it be present in any waveform",
    ),
    Verdict(
        r"RescaleType: Unrecognized enumerated value",
        Label.MISTAKE,
        "PS3.3 C.8.15.3.10 prescribes HU only for an original frame",
        lambda case: _top(case, "ImageType").startswith("DERIVED"),
    ),
    Verdict(
        r"(ParallelAcquisitionTechnique|AcquisitionContrast|ComplexImageComponent|Tagging"
        r"|SpatialPresaturation): Unrecognized enumerated value",
        Label.MISTAKE,
        "PS3.3 C.8.13 has Defined Terms for it, which may be extended",
    ),
    Verdict(
        r"ImageType: Unrecognized enumerated value = <SECONDARY>",
        Label.MISTAKE,
        "SECONDARY is in doubt for PET, so it is not reported",
        lambda case: _top(case, "SOPClassUID") == uid.PositronEmissionTomographyImageStorage,
    ),
    Verdict(
        r"PixelData: PixelData has incorrect value length",
        Label.MISTAKE,
        "YBR_FULL_422 takes two samples a pixel, not three (PS3.3 C.7.6.3.1.2)",
        lambda case: _top(case, "PhotometricInterpretation") == "YBR_FULL_422",
    ),
]

_ON_FINDINGS = [
    Verdict(r"\w*: encoding-file-meta", Label.TRUE, "PS3.10 7.1 requires File Meta Information"),
    Verdict(r".*: encoding-tag .*no Private Creator", Label.TRUE, "PS3.5 7.8.1 requires one"),
    Verdict(r".*: encoding-vr", Label.TRUE, "PS3.6 6 gives the VR, outside the IOD's modules too"),
    Verdict(r".*: value-date", Label.TRUE, "PS3.5 6.2 takes only dates and times that exist"),
    Verdict(r".*: value-padding", Label.TRUE, "PS3.5 6.2 says how each VR is padded"),
    Verdict(
        r"NumberOfFrames: iod-type1-missing .*Multi-frame Module",
        Label.TRUE,
        "the module is there, by Frame Increment Pointer",
        lambda case: "FrameIncrementPointer" in case.content.root,
    ),
    Verdict(r"SOPClassUID: iod-type1", Label.TRUE, "every IOD has the SOP Common Module"),
    Verdict(
        r"(SoftwareVersions|DeviceSerialNumber|Manufacturer\w*): .*Enhanced General Equipment",
        Label.TRUE,
        "the module is mandatory in a dose report (PS3.3 A.35.8)",
        lambda case: _top(case, "SOPClassUID") == uid.XRayRadiationDoseSRStorage,
    ),
    Verdict(
        r"\w+: iod-type1-missing .*Type 1C in the Breast Tomosynthesis Acquisition",
        Label.TRUE,
        "PS3.3 C.8.21.3 requires these where Modality is MG",
        lambda case: _top(case, "Modality") == "MG",
    ),
    Verdict(
        r"DerivationImageSequence: iod-type1-missing",
        Label.TRUE,
        "PS3.3 A.55 requires the functional group in a derived image",
        lambda case: _top(case, "SOPClassUID") == uid.BreastTomosynthesisImageStorage,
    ),
    Verdict(
        r"PixelSpacing: iod-type1-missing .*Pixel Measures",
        Label.TRUE,
        "PS3.3 C.7.6.16.2.1 requires it of a frame that is a volume",
    ),
    Verdict(
        r"MRAcquisitionPhaseEncodingStepsOutOfPlane: iod-type1-missing",
        Label.TRUE,
        "PS3.3 C.8.13.5.3 requires it of an original 3D frame",
        lambda case: _top(case, "MRAcquisitionType") == "3D",
    ),
    Verdict(
        r"NumericValueQualifierCodeSequence: iod-type1-missing",
        Label.TRUE,
        "PS3.3 C.18.1 requires the reason where a measurement has no value",
    ),
    Verdict(
        r"ContrastBolusAgent: iod-type2-missing",
        Label.TRUE,
        "the Contrast/Bolus Module is there, by an attribute that no other module has",
    ),
]

# For these messages of dciodvfy, the plugin reports the same fault at another attribute.
_SAME_FAULT = {
    r"(Long|URN)CodeValue: Missing attribute": ["CodeValue"],
    r"\w+Sequence: Missing attribute for Type 1 Required - Module=<\w+Macro>": [
        "SharedFunctionalGroupsSequence"
    ],
    r"ModalityLUTSequence: Missing attribute": ["RescaleIntercept"],
    r"VOILUTSequence: Missing attribute": ["WindowCenter"],
    r"DeidentificationMethodCodeSequence: Missing attribute": ["DeidentificationMethod"],
    r"InstitutionCodeSequence: Missing attribute": ["InstitutionName"],
    r"PatientAdditionalPosition: Missing attribute": ["PatientPosition"],
    r"StudiesContainingOther\w+: Missing attribute": ["ReferencedSeriesSequence"],
    r"DimensionIndexValues: Missing InStackPositionNumber": ["InStackPositionNumber"],
    r"DimensionIndexValues: Missing TemporalPositionIndex": ["TemporalPositionIndex"],
    r"MediaStorageSOPClassUID: \w+ but missing": ["SOPClassUID"],
    r"MediaStorageSOPInstanceUID: \w+ but missing": ["SOPInstanceUID"],
    r"PerFrameFunctionalGroupsSequence: Number of items": ["NumberOfFrames"],
    r"DimensionIndexValues: Number of values .* expected 0": ["DimensionIndexSequence"],
}


def on_dciodvfy_error(message: DciodvfyMessage, case: Case) -> Verdict | None:
    """Return the verdict on an error that only dciodvfy reports, if there is one."""
    return _first(_ON_DCIODVFY_ERRORS, f"{message.attribute}: {message.text}", case)


def on_finding(finding: Finding, case: Case) -> Verdict | None:
    """Return the verdict on a finding that only the plugin reports, if there is one."""
    return _first(_ON_FINDINGS, f"{finding.attribute}: {finding.rule} {finding.message}", case)


def same_fault_at(line: str) -> list[str]:
    """Return the other attributes at which the plugin reports the fault in dciodvfy's `line`."""
    return [at for pattern, each in _SAME_FAULT.items() if re.match(pattern, line) for at in each]


def _first(verdicts: list[Verdict], line: str, case: Case) -> Verdict | None:
    return next((v for v in verdicts if re.match(v.pattern, line) and v.applies(case)), None)
