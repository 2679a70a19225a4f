"""This module says whether a repair could change the Patient ID as Orthanc reads it.

Orthanc derives its ids for the patient, study, series and instance from the Patient ID. A repair
sees only one object. The patient's other objects may be stored already, or lack the fault, or be
beyond repair. If Orthanc read another Patient ID in the repaired object, it would store that object
apart from the others.
"""

from collections.abc import Iterable

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.item import Edit
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.dicom.terms import ISO_8859, UTF_8

_PATIENT_ID = TAGS["PatientID"]
_SPECIFIC_CHARACTER_SET = TAGS["SpecificCharacterSet"]
# Every version of Orthanc reads these character sets as the plugin does. For others it guesses.
_SETS_READ_ALIKE = {UTF_8, *(f"ISO_IR {number}" for part, number in ISO_8859.items() if part <= 9)}
# In a Japanese character set, Orthanc reads the backslash as a yen sign and "~" as an overline.
_SAME_EVERYWHERE = bytes(range(0x20, 0x7F)).translate(None, b"\\~")


def may_change_patient(edits: Iterable[Edit]) -> bool:
    """Say whether Orthanc might store the object under another patient after these edits."""
    relevant = {
        e.tag: e
        for e in edits
        if e.tag in (_PATIENT_ID, _SPECIFIC_CHARACTER_SET) and not e.item.parent
    }
    if not relevant:
        return False
    root = next(iter(relevant.values())).item
    edit, element = relevant.get(_PATIENT_ID), root.element(_PATIENT_ID)
    if edit and element and not {element.vr, edit.vr} <= {None, "LO"}:
        return True  # Under another VR, Orthanc may keep the padding or see no text at all.
    before = {tag: root.raw(tag) for tag in (_PATIENT_ID, _SPECIFIC_CHARACTER_SET)}
    after = before | {tag: edit.value or b"" for tag, edit in relevant.items()}
    return _reading(*before.values()) != _reading(*after.values())


def _reading(patient_id: bytes, character_set: bytes) -> object:
    # Orthanc drops trailing spaces, and then ends the value at a NUL. It keeps leading spaces.
    value = patient_id.rstrip(b" ").partition(b"\0")[0]
    if not value.translate(None, _SAME_EVERYWHERE):
        return value
    term = character_set.strip(b" \0").decode("latin-1")
    text = charset.decode_strictly(value, (term,), "LO") if term in _SETS_READ_ALIKE else None
    return (value, term) if text is None else text
