"""This module refuses configured rules that would do harm, by raising ValueError at start-up."""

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
    """Raise ValueError if a configured rule may not change this attribute."""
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


def check_patient_id_change(
    action: ConfiguredAction, asked: Collection[AttributePath], selecting: Collection[AttributePath]
) -> None:
    """Raise ValueError if a change of Patient ID could split a study or merge different patients.

    Orthanc files objects by Patient ID. `asked` holds the attributes of all the rule's conditions.
    `selecting` holds those of the `When` conditions that do not match every value.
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
    if isinstance(rewrite, WildcardSubstitution) and rewrite.gives_one_result:
        raise ValueError("Orthanc would file all these patients as one. Keep the old ID, as $1")
    for attribute in *asked, *([action.source] if isinstance(action, CopyAction) else []):
        tag = attribute.path[0][0] if attribute.path else attribute.name.tag
        if tag >> 16 != _PATIENT_GROUP and tag not in DEVICE | _STUDY:
            raise ValueError(
                f"{attribute} can differ within a study, which Orthanc would then split. Use the "
                "patient's attributes, AccessionNumber, StudyID or a name of the device"
            )
