"""The Patient ID as Orthanc reads it. Its patient, study, series and instance all hang on that.

A repair sees one object. Others of the patient are stored already, or lack the fault, or cannot
be repaired, so any change of that reading would file them apart.
"""

from collections.abc import Iterable

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.item import Edit
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.dicom.terms import ISO_8859, UTF_8

_PATIENT_ID = TAGS["PatientID"]
_LABEL = TAGS["SpecificCharacterSet"]
# What every version of Orthanc reads as we do. For other labels it has guesses of its own.
_AGREED = {UTF_8, *(f"ISO_IR {number}" for part, number in ISO_8859.items() if part <= 9)}
# Under a Japanese label, Orthanc reads the other two as a yen sign and an overline.
_SAME_EVERYWHERE = bytes(range(0x20, 0x7F)).translate(None, b"\\~")


def refiles(edits: Iterable[Edit]) -> bool:
    """Whether Orthanc might file the object elsewhere after these edits."""
    relevant = {e.tag: e for e in edits if e.tag in (_PATIENT_ID, _LABEL) and not e.item.parent}
    if not relevant:
        return False
    root = next(iter(relevant.values())).item
    edit, element = relevant.get(_PATIENT_ID), root.element(_PATIENT_ID)
    if edit and element and not {element.vr, edit.vr} <= {None, "LO"}:
        return True  # Under another VR, Orthanc may keep the padding or see no text at all.
    before = {tag: root.raw(tag) for tag in (_PATIENT_ID, _LABEL)}
    after = before | {tag: edit.value or b"" for tag, edit in relevant.items()}
    return _reading(*before.values()) != _reading(*after.values())


def _reading(patient_id: bytes, label: bytes) -> object:
    # Trailing spaces go, and then a NUL ends it. Leading spaces count.
    value = patient_id.rstrip(b" ").partition(b"\0")[0]
    if not value.translate(None, _SAME_EVERYWHERE):
        return value
    term = label.strip(b" \0").decode("latin-1")
    text = charset.decode_strictly(value, (term,), "LO") if term in _AGREED else None
    return (value, term) if text is None else text
