"""This module has the repairs of the `value` rules.

A repair makes an edit only if the new value no longer breaks the rule.
"""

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
from orthanc_conformance.rules.standard.elements.verdict import check_element, entry
from orthanc_conformance.rules.standard.elements.walk import RepairFunction

# A rewrite takes an element's item, tag, VR and values, and returns the new values.
_Rewrite = Callable[[Item, int, str, list[bytes]], list[bytes]]

# These identifiers are never shortened, because two different ones could become equal.
_IDENTIFIERS = tag_set(
    "PatientID OtherPatientIDs IssuerOfPatientID AccessionNumber AdmissionID RequestedProcedureID "
    "ScheduledProcedureStepID PerformedProcedureStepID CodeValue CodingSchemeDesignator "
    "ContainerIdentifier SpecimenIdentifier TrackingID"
)
# No IOD needs a value in these attributes.
_MAY_BE_UNKNOWN = tag_set(
    "PatientBirthDate PatientBirthTime LastMenstrualDate DateOfLastCalibration "
    "TimeOfLastCalibration DateOfLastDetectorCalibration TimeOfLastDetectorCalibration"
)
# The two attributes of a pair must have the same number of values.
_PAIRED = {TAGS["WindowCenter"]: TAGS["WindowWidth"], TAGS["WindowWidth"]: TAGS["WindowCenter"]}
_has_thousands = re.compile(rb"[+-]?[1-9]\d{0,2},\d{3}").fullmatch


def may_change(tag: int) -> bool:
    """Return whether a repair of a value or of its encoding may change this attribute.

    It may not change command, file meta and private elements, nor the attributes in `IDENTITY`.
    Specific Character Set is left to the rules that know which text depends on it.
    """
    standard = tag >> 16 > 2 and not is_private(tag)
    return standard and tag not in IDENTITY and tag != TAGS["SpecificCharacterSet"]


def _edit_if_it_clears(rule: str, item: Item, tag: int, vr: str, value: bytes) -> Edit | None:
    """Return an edit that sets `value`, or None if that value would still break the rule."""
    value = padded(value, vr)
    if len(value) > 0xFFFF and vr not in LONG_VRS and item.syntax.explicit:
        return None
    remaining = check_element(
        item.syntax, item.syntax.element(tag, vr, value), 0, item.character_set
    )
    cleared = all(problem.rule != rule for problem in remaining)
    return Edit(item, tag, value, nonconforming=True) if cleared else None


def _repair_for(rule: str) -> Callable[[_Rewrite], RepairFunction]:
    """Return a decorator that turns a rewrite of values into the repair function of `rule`."""

    def decorate(rewrite: _Rewrite) -> RepairFunction:
        @functools.wraps(rewrite)
        def repair(item: Item, tag: int) -> Edit | None:
            if not may_change(tag) or (vr := item.vr(tag)) not in STRING_VRS:
                return None
            raw = item.raw(tag)
            # One byte of a multi-byte character can equal a backslash, so such text is not split.
            whole = vr in TEXT_VRS and not charset.is_plain(raw)
            values = [raw.rstrip(b" \0")] if whole else forms.split(vr, raw)
            return _edit_if_it_clears(
                rule, item, tag, vr, b"\\".join(rewrite(item, tag, vr, values))
            )

        return repair

    return decorate


@_repair_for("value-padding")
def repad(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    """Return the values unchanged. The decorator removes their padding and pads them correctly."""
    return values


@_repair_for("value-leading-space")
def trim(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    """Remove the leading spaces from each value."""
    return [value.lstrip(b" ") for value in values]


@_repair_for("value-date-separators")
def drop_separators(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    """Remove the separators from each date or time."""
    return [forms.without_separators(vr, value) for value in values]


@_repair_for("value-date")
def empty_date(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    """Remove the value of a date or time that no IOD needs."""
    return [] if tag in _MAY_BE_UNKNOWN else values


@_repair_for("value-form")
def correct_form(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    """Add the leading zeros to an age, and convert a code string to upper case."""
    if vr == "AS":
        return [value.zfill(4) if value[:1].isdigit() else value for value in values]
    return [value.upper() for value in values] if vr == "CS" else values


@_repair_for("value-number")
def correct_number(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    """Remove `.0` from an integer, and replace the commas in a decimal string.

    A comma becomes a point or a backslash, but only if the number of values shows which is meant.
    """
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


@_repair_for("value-too-long")
def shorten(item: Item, tag: int, vr: str, values: list[bytes]) -> list[bytes]:
    """Round a decimal string, or cut text, to the length that the VR allows."""
    if vr == "DS":
        return [_rounded(value) for value in values]
    if tag in _IDENTIFIERS or vr not in TEXT_VRS or vr == "PN":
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
