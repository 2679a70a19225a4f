"""The edits that mend a value. Each is made only if it clears the flaw that it is for."""

import decimal
import functools
import re
from collections.abc import Callable, Container

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.syntax import padded
from orthanc_conformance.dicom.tags import (
    LONG_VRS,
    SINGLE_VALUED_VRS,
    STRING_VRS,
    TAGS,
    TEXT_VRS,
    is_private,
    tag_set,
)
from orthanc_conformance.rules.configured_edits import IDENTITY
from orthanc_conformance.rules.standard.elements import forms
from orthanc_conformance.rules.standard.elements.survey import RepairFunction
from orthanc_conformance.rules.standard.elements.verdict import entry, verdict

# From an element's item, tag, VR and values to its new values.
_Rewrite = Callable[[Item, int, str, list[bytes]], list[bytes]]

# Two of these that differ only in what would be cut would become one.
_KEYS = tag_set(
    "PatientID OtherPatientIDs IssuerOfPatientID AccessionNumber AdmissionID RequestedProcedureID "
    "ScheduledProcedureStepID PerformedProcedureStepID CodeValue CodingSchemeDesignator "
    "ContainerIdentifier SpecimenIdentifier TrackingID"
)
# No IOD needs a value in these.
_MAY_BE_UNKNOWN = tag_set(
    "PatientBirthDate PatientBirthTime LastMenstrualDate DateOfLastCalibration "
    "TimeOfLastCalibration DateOfLastDetectorCalibration TimeOfLastDetectorCalibration"
)
# Each has as many values as the other.
_PAIRED = {TAGS["WindowCenter"]: TAGS["WindowWidth"], TAGS["WindowWidth"]: TAGS["WindowCenter"]}
_has_thousands = re.compile(rb"[+-]?[1-9]\d{0,2},\d{3}").fullmatch


def may_change(tag: int) -> bool:
    """The label of the character set is left to the rules that know what depends on it."""
    standard = tag >> 16 > 2 and not is_private(tag)
    return standard and tag not in IDENTITY and tag != TAGS["SpecificCharacterSet"]


def _clearing(rule: str, item: Item, tag: int, vr: str, value: bytes) -> Edit | None:
    """The edit to this value, unless that would still break the rule."""
    value = padded(value, vr)
    if len(value) > 0xFFFF and vr not in LONG_VRS and item.syntax.explicit:
        return None
    left = verdict(item.syntax, item.syntax.element(tag, vr, value), 0, item.character_set)
    cleared = all(flaw.rule != rule for flaw in left)
    return Edit(item, tag, value, nonconforming=True) if cleared else None


def _mends(rule: str) -> Callable[[_Rewrite], RepairFunction]:
    def decorate(rewrite: _Rewrite) -> RepairFunction:
        @functools.wraps(rewrite)
        def mend(item: Item, tag: int) -> Edit | None:
            if not may_change(tag) or (vr := item.vr(tag)) not in STRING_VRS:
                return None
            raw = item.raw(tag)
            # Half a character can look like a backslash.
            whole = vr in TEXT_VRS and not charset.is_plain(raw)
            values = [raw.rstrip(b" \0")] if whole else forms.split(vr, raw)
            return _clearing(rule, item, tag, vr, b"\\".join(rewrite(item, tag, vr, values)))

        return mend

    return decorate


@_mends("value-padding")
def repad(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    return values


@_mends("value-leading-space")
def trim(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    return [value.lstrip(b" ") for value in values]


@_mends("value-date-separators")
def drop_separators(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    return [forms.without_separators(vr, value) for value in values]


@_mends("value-date")
def empty_date(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    return [] if tag in _MAY_BE_UNKNOWN else values


@_mends("value-form")
def reform(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    if vr == "AS":
        return [value.zfill(4) if value[:1].isdigit() else value for value in values]
    return [value.upper() for value in values] if vr == "CS" else values


@_mends("value-number")
def renumber(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    if vr == "IS":
        return [re.sub(rb"(?<=\d)\.0*$", b"", value) for value in values]
    counts: Container[int] = entry(tag).counts
    if tag in _PAIRED and (other := item.raw(_PAIRED[tag])).strip() and b"," not in other:
        counts = (other.count(b"\\") + 1,)
    pieces = [piece.strip() for value in values for piece in value.split(b",")]
    if (len(values) in counts) == (len(pieces) in counts):
        return values  # The number of values does not tell what the commas are.
    if len(pieces) in counts:
        return pieces if all(b"." in piece for piece in pieces) else values
    if all(_has_thousands(value) for value in values if b"," in value):
        return values
    return [value.replace(b",", b".") for value in values]


@_mends("value-too-long")
def shorten(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    if vr == "DS":
        return [_rounded(value) for value in values]
    if tag in _KEYS or vr not in TEXT_VRS or vr == "PN":
        return values
    texts = [item.text(tag)] if vr in SINGLE_VALUED_VRS else item.values(tag)
    cut = "\\".join(text[: forms.MAX_LENGTH[vr]].rstrip() for text in texts)
    return [item.set(tag, cut).value or b""]


def _rounded(value: bytes) -> bytes:
    if len(value) <= 16 or len(value) > 64 or not forms.is_decimal(value):
        return value
    try:
        number = decimal.Decimal(value.decode())
    except decimal.InvalidOperation:  # An exponent of very many digits.
        return value
    shorter = (format(number, f".{digits}{form}") for digits in range(16, 0, -1) for form in "gE")
    return next((text.encode() for text in shorter if len(text) <= 16), value)
