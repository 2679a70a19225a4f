"""This module holds the data that describes a patient: identifiers, name, birth date and sex.

To learn whether two records describe the same patient, ask `PatientMatcher`.
"""

import dataclasses
from collections.abc import Sequence

from pydicom import datadict

from orthanc_conformance.dicom.keyword_tags import Tags, first, sequence, text

ISSUER = "IssuerOfPatientID"
QUALIFIERS = "IssuerOfPatientIDQualifiersSequence"
_OTHER_IDS = "OtherPatientIDsSequence"
# These attributes hold a patient's identifiers. They change together or not at all.
IDENTITY = ("PatientID", ISSUER, QUALIFIERS, _OTHER_IDS)
MAX_IDENTIFIERS = 20
TRAITS = ("PatientName", "PatientBirthDate", "PatientSex")
LOCATION = "CurrentPatientLocation"
CONFIDENTIALITY = "ConfidentialityConstraintOnPatientDataDescription"


@dataclasses.dataclass(frozen=True)
class PatientIdentifier:
    """A `PatientIdentifier` is an ID together with the authority that assigned it."""

    id: str
    namespace: str = ""  # Issuer of Patient ID.
    oid: str = ""  # Universal Entity ID, which may also be a UUID or a DNS name.
    oid_type: str = ""
    kind: str = ""  # Identifier Type Code, such as MR.

    @classmethod
    def of(cls, tags: Tags) -> "PatientIdentifier":
        """Read the identifier from a data set, or from an item of Other Patient IDs Sequence."""
        qualifiers = first(tags, QUALIFIERS)
        return cls(
            text(tags, "PatientID").strip(),
            text(tags, ISSUER).strip(),
            text(qualifiers, "UniversalEntityID").strip(),
            text(qualifiers, "UniversalEntityIDType"),
            text(qualifiers, "IdentifierTypeCode"),
        )

    def tags(self) -> Tags:
        """Return the identifier as DICOM attributes, without the empty ones."""
        qualifiers = _non_empty(
            UniversalEntityID=self.oid,
            UniversalEntityIDType=self.oid and (self.oid_type or "ISO"),
            IdentifierTypeCode=self.kind,
        )
        tags = _non_empty(PatientID=self.id, IssuerOfPatientID=self.namespace)
        return tags | {QUALIFIERS: [qualifiers]} if qualifiers else tags

    def matches(self, other: "PatientIdentifier") -> bool:
        """Return whether the IDs are equal, and no issuer or OID that both have differs."""
        parts = (self.namespace, other.namespace), (self.oid, other.oid)
        return self.id == other.id and all(_equal_or_missing(*pair) for pair in parts)

    def is_same_kind_as(self, other: "PatientIdentifier") -> bool:
        """Return whether both have one authority and type. A patient has one ID of each kind."""
        comparable = dataclasses.replace(other, id=self.id)
        return (
            self.matches(comparable)
            and self.shares_authority(other)
            and self.has_compatible_type(other)
        )

    def has_compatible_type(self, other: "PatientIdentifier") -> bool:
        """Return whether the Identifier Type Codes are equal, or at least one is missing."""
        return _equal_or_missing(self.kind, other.kind)

    def shares_authority(self, other: "PatientIdentifier") -> bool:
        """Return whether both identifiers name the same authority, or neither names one."""
        own, others = (self.namespace, self.oid), (other.namespace, other.oid)
        return own == others or any(a and a == b for a, b in zip(own, others, strict=True))


@dataclasses.dataclass(frozen=True)
class Patient:
    """A `Patient` is what one record, such as an order or an image, says about its patient."""

    identifiers: tuple[PatientIdentifier, ...] = ()  # The first one is the Patient ID.
    name: str = ""
    birth_date: str = ""
    sex: str = ""

    @classmethod
    def of(cls, tags: Tags) -> "Patient":
        """Read the patient of a worklist item, a performed step or any other data set."""
        found = map(PatientIdentifier.of, (tags, *sequence(tags, _OTHER_IDS)))
        return cls(tuple(each for each in found if each.id), *(text(tags, k) for k in TRAITS))

    @classmethod
    def stated(
        cls,
        id: str,
        issuer: str = "",
        oid: str = "",
        name: str = "",
        birth_date: str = "",
        sex: str = "",
    ) -> "Patient":
        """Build a patient from the values of an object, or from an ID that somebody typed."""
        identifier = PatientIdentifier(id.strip(), issuer.strip(), oid.strip())
        return cls((identifier,) if identifier.id else (), name, birth_date, sex)

    @property
    def ids(self) -> list[str]:
        """Return the distinct IDs without their authorities, with the Patient ID first."""
        return list(dict.fromkeys(each.id for each in self.identifiers))

    def identity(self) -> Tags:
        """Return the attributes of `IDENTITY` that have a value."""
        if not self.identifiers:
            return {}
        leading, *rest = self.identifiers
        others: list[Tags] = [each.tags() | {"TypeOfPatientID": "TEXT"} for each in rest]
        return leading.tags() | {_OTHER_IDS: others} if others else leading.tags()

    def tags(self) -> Tags:
        """Return the patient as DICOM attributes, in the form that `of` reads."""
        traits = zip(TRAITS, (self.name, self.birth_date, self.sex), strict=True)
        return self.identity() | _non_empty(**dict(traits))

    def updated_by(self, newer: "Patient", retired: Sequence[PatientIdentifier] = ()) -> "Patient":
        """Return the patient with the values of `newer`, and without the `retired` identifiers.

        An empty value in `newer` changes nothing. Where possible, the Patient ID keeps the
        authority and the type that it had.
        """
        kept = [own for own in self.identifiers if not any(map(own.matches, retired))]
        stated = [_completed(each, kept) for each in newer.identifiers]
        kept = [a for a in kept if not any(a.matches(b) or a.is_same_kind_as(b) for b in stated)]
        identifiers = stated + kept
        for own in self.identifiers[:1]:
            identifiers.sort(
                key=lambda each: (not own.matches(each), not own.is_same_kind_as(each))
            )
        return Patient(
            tuple(identifiers[:MAX_IDENTIFIERS]),
            newer.name or self.name,
            newer.birth_date or self.birth_date,
            newer.sex or self.sex,
        )

    def identifiers_only(self) -> "Patient":
        """Return the patient without name, birth date and sex, unless there is no identifier."""
        return Patient(self.identifiers) if self.identifiers else self


def is_of_patient(keyword: str) -> bool:
    """Return whether an attribute describes the patient, and not the order."""
    return keyword in (LOCATION, CONFIDENTIALITY) or datadict.keyword_dict[keyword] >> 16 == 0x0010


def with_patient(tags: Tags, patient: Patient) -> Tags:
    """Return a copy of `tags` with the patient's identifiers and known demographics.

    The identifiers that `tags` had are removed.
    """
    return {key: value for key, value in tags.items() if key not in IDENTITY} | patient.tags()


def _completed(stated: PatientIdentifier, known: Sequence[PatientIdentifier]) -> PatientIdentifier:
    """Return `stated` with its empty parts filled from the first known identifier that matches."""
    for own in filter(stated.matches, known):
        parts = zip(dataclasses.astuple(stated), dataclasses.astuple(own), strict=True)
        return PatientIdentifier(*(new or old for new, old in parts))
    return stated


def _equal_or_missing(one: str, other: str) -> bool:
    return not one or not other or one == other


def _non_empty(**values: str) -> Tags:
    return {keyword: value for keyword, value in values.items() if value}
