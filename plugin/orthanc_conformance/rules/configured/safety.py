"""What a configured rule may not do. Each function raises ValueError at start-up."""

from collections.abc import Collection

from orthanc_conformance.dicom.tags import TAGS, is_private, tag_set
from orthanc_conformance.rules.configured.actions import (
    ConfiguredAction,
    CopyAction,
    RemoveAction,
    RewriteAction,
    SetAction,
)
from orthanc_conformance.rules.configured.attributes import AttributePath
from orthanc_conformance.rules.configured.patterns import WildcardSubstitution
from orthanc_conformance.rules.configured_edits import protection

DEVICE = tag_set(
    "InstitutionName Manufacturer ManufacturerModelName DeviceSerialNumber StationName"
)

_PATIENT_GROUP = 0x0010
_STUDY = tag_set("StudyInstanceUID StudyID AccessionNumber")
_PATIENT_ID, _PATIENT_NAME = AttributePath.parse("PatientID"), AttributePath.parse("PatientName")
_PIXEL_LAYOUT = tag_set("Rows Columns SamplesPerPixel BitsAllocated")


def check_target(target: AttributePath) -> None:
    name = target.name
    group, element = divmod(name.tag, 0x10000)
    if reason := protection(name.tag, top_level=not target.path):
        raise ValueError(f"cannot be changed: it {reason}")
    if name.tag in _PIXEL_LAYOUT:
        raise ValueError("cannot be changed: without it the pixel data could not be read")
    if name.tag == TAGS["SpecificCharacterSet"]:
        raise ValueError('cannot be changed alone. Convert the text: AssumeEncoding "always NAME"')
    reserved = element < (0x1000 if is_private(name.tag) else 1) and not name.creator
    if reserved or not 0x0008 <= group < 0xFFFA:
        raise ValueError("cannot be changed: it is part of the object's structure")


def check_filing(
    action: ConfiguredAction, asked: Collection[AttributePath], selecting: Collection[AttributePath]
) -> None:
    """Orthanc files by Patient ID: a change must neither split a study nor gather strangers.

    `asked` are in any condition, and `selecting` in a `When` that not every value fits.
    """
    if action.target != _PATIENT_ID:
        return
    if isinstance(action, RemoveAction) or (isinstance(action, SetAction) and not action.value):
        raise ValueError("Orthanc would file all patients without an ID as one")
    if isinstance(action, SetAction) and not {_PATIENT_ID, _PATIENT_NAME}.intersection(selecting):
        raise ValueError(
            "Orthanc would file all these patients as one. "
            "Say whose ID it is, by PatientID or PatientName in When"
        )
    rewrite = action.rewrite if isinstance(action, RewriteAction) else None
    if isinstance(rewrite, WildcardSubstitution) and rewrite.makes_all_alike:
        raise ValueError("Orthanc would file all these patients as one. Keep the old ID, as $1")
    for ground in *asked, *([action.source] if isinstance(action, CopyAction) else []):
        tag = ground.path[0][0] if ground.path else ground.name.tag
        if tag >> 16 != _PATIENT_GROUP and tag not in DEVICE | _STUDY:
            raise ValueError(
                f"{ground} can differ within a study, which Orthanc would then split. Go by the "
                "patient's attributes, AccessionNumber, StudyID or a name of the device"
            )
