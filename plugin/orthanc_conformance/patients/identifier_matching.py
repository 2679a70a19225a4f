"""This module compares the identifiers of two patient records, without regard to merges.

It is a part of `PatientMatcher`. Code outside this package asks the matcher.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from orthanc_conformance.patients.demographics import (
    are_different_people,
    are_written_alike,
    is_placeholder,
)

if TYPE_CHECKING:
    from orthanc_conformance.patients.patient import Patient, PatientIdentifier


def identify_one_patient(one: Patient, other: Patient) -> bool:
    """Return whether the identifiers of two records show that both describe one patient.

    A Patient ID that both have from the same authority is enough, unless it is a placeholder. Any
    weaker match counts only if the records do not describe clearly different people. If neither
    record has an identifier, their demographics must be written alike.
    """
    if not one.identifiers and not other.identifiers:
        return are_written_alike(one, other)
    pairs = [(a, b) for a in one.identifiers for b in other.identifiers if a.matches(b)]
    if not pairs:
        return False
    if pairs[0] == (one.identifiers[0], other.identifiers[0]):
        own, others = pairs[0]
        certain = own.shares_authority(others) and not is_placeholder(own.id)
        return certain or not are_different_people(one, other)
    # A further identifier may be a family's insurance number, or a placeholder.
    return (
        any(a.has_compatible_type(b) for a, b in pairs)
        and not are_different_people(one, other)
        and not _have_two_ids_from_one_authority(one, other, {i for pair in pairs for i in pair})
    )


def _have_two_ids_from_one_authority(
    one: Patient, other: Patient, matched: set[PatientIdentifier]
) -> bool:
    """Return whether the issuer of one record's Patient ID gave the other record a different ID."""
    return any(
        a.is_same_kind_as(b) and not {a, b} & matched
        for first, second in ((one, other), (other, one))
        for a in first.identifiers[:1]
        for b in second.identifiers
    )
