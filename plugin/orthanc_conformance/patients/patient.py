"""Who a patient is: a set of identifiers, and what tells two people with one ID apart.

`merges.Patients` answers the same questions with merges and changes of ID taken into account.
"""

import dataclasses
from collections.abc import Sequence

from orthanc_conformance.dicom.keyword_tags import Tags, first, sequence, text
from orthanc_conformance.patients import demographics

ISSUER = "IssuerOfPatientID"
QUALIFIERS = "IssuerOfPatientIDQualifiersSequence"
_OTHER_IDS = "OtherPatientIDsSequence"
# These change together or not at all.
IDENTITY = ("PatientID", ISSUER, QUALIFIERS, _OTHER_IDS)
MAX_IDENTIFIERS = 20
TRAITS = ("PatientName", "PatientBirthDate", "PatientSex")


@dataclasses.dataclass(frozen=True)
class PatientIdentifier:
    id: str
    namespace: str = ""  # Issuer of Patient ID.
    oid: str = ""  # Universal Entity ID, which may also be a UUID or a DNS name.
    oid_type: str = ""
    kind: str = ""  # Identifier Type Code, such as MR.

    @classmethod
    def of(cls, tags: Tags) -> "PatientIdentifier":
        qualifiers = first(tags, QUALIFIERS)
        return cls(
            text(tags, "PatientID").strip(),
            text(tags, ISSUER).strip(),
            text(qualifiers, "UniversalEntityID").strip(),
            text(qualifiers, "UniversalEntityIDType"),
            text(qualifiers, "IdentifierTypeCode"),
        )

    def tags(self) -> Tags:
        qualifiers = _given(
            UniversalEntityID=self.oid,
            UniversalEntityIDType=self.oid and (self.oid_type or "ISO"),
            IdentifierTypeCode=self.kind,
        )
        tags = _given(PatientID=self.id, IssuerOfPatientID=self.namespace)
        return tags | {QUALIFIERS: [qualifiers]} if qualifiers else tags

    def matches(self, other: "PatientIdentifier") -> bool:
        """No part that both have differs."""
        parts = (self.namespace, other.namespace), (self.oid, other.oid)
        return self.id == other.id and all(_agree(*pair) for pair in parts)

    def is_same_kind_as(self, other: "PatientIdentifier") -> bool:
        """Both are of one sort, of which a patient has one."""
        comparable = dataclasses.replace(other, id=self.id)
        return (
            self.matches(comparable)
            and self.shares_authority(other)
            and _agree(self.kind, other.kind)
        )

    def shares_authority(self, other: "PatientIdentifier") -> bool:
        """Both name the same one, or neither names any."""
        own, others = (self.namespace, self.oid), (other.namespace, other.oid)
        return own == others or any(a and a == b for a, b in zip(own, others, strict=True))


@dataclasses.dataclass(frozen=True)
class Patient:
    identifiers: tuple[PatientIdentifier, ...] = ()  # The first is the Patient ID.
    name: str = ""
    birth_date: str = ""
    sex: str = ""

    @classmethod
    def of(cls, tags: Tags) -> "Patient":
        """The patient of a worklist item, a performed step or any other data set."""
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
        """From the values of an object, or from an ID that somebody typed."""
        identifier = PatientIdentifier(id.strip(), issuer.strip(), oid.strip())
        return cls((identifier,) if identifier.id else (), name, birth_date, sex)

    @property
    def ids(self) -> list[str]:
        return list(dict.fromkeys(each.id for each in self.identifiers))

    def identity(self) -> Tags:
        """The attributes of `IDENTITY` that have a value."""
        if not self.identifiers:
            return {}
        leading, *rest = self.identifiers
        others: list[Tags] = [each.tags() | {"TypeOfPatientID": "TEXT"} for each in rest]
        return leading.tags() | {_OTHER_IDS: others} if others else leading.tags()

    def tags(self) -> Tags:
        """What `of` reads back."""
        traits = zip(TRAITS, (self.name, self.birth_date, self.sex), strict=True)
        return self.identity() | _given(**dict(traits))

    def updated_by(self, newer: "Patient", given_up: Sequence[PatientIdentifier] = ()) -> "Patient":
        """With what is now said of the patient. The Patient ID stays of the sort that it was."""
        kept = [own for own in self.identifiers if not any(map(own.matches, given_up))]
        said = [_completed(each, kept) for each in newer.identifiers]
        kept = [a for a in kept if not any(a.matches(b) or a.is_same_kind_as(b) for b in said)]
        identifiers = said + kept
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

    def is_same(self, other: "Patient") -> bool:
        """Whether both are known to be one patient."""
        if not self.identifiers and not other.identifiers:
            return demographics.are_written_alike(self, other)
        pairs = [(a, b) for a in self.identifiers for b in other.identifiers if a.matches(b)]
        if not pairs:
            return False
        if pairs[0] == (self.identifiers[0], other.identifiers[0]):
            own, others = pairs[0]
            certain = own.shares_authority(others) and not demographics.is_placeholder(own.id)
            return certain or not self.is_another_person_than(other)
        # A further identifier may be a family's insurance number, or a placeholder.
        return (
            any(_agree(a.kind, b.kind) for a, b in pairs)
            and not self.is_another_person_than(other)
            and not self._is_filed_apart(other, {each for pair in pairs for each in pair})
        )

    def is_another_person_than(self, other: "Patient") -> bool:
        return demographics.are_different_people(self, other)

    def _is_filed_apart(self, other: "Patient", matched: set[PatientIdentifier]) -> bool:
        """The authority that gave one of them their Patient ID gave the other another."""
        return any(
            a.is_same_kind_as(b) and not {a, b} & matched
            for one, two in ((self, other), (other, self))
            for a in one.identifiers[:1]
            for b in two.identifiers
        )


def with_patient(tags: Tags, patient: Patient) -> Tags:
    """A copy with the patient's identifiers in place of its own, and what is known of them."""
    return {key: value for key, value in tags.items() if key not in IDENTITY} | patient.tags()


def _completed(said: PatientIdentifier, known: Sequence[PatientIdentifier]) -> PatientIdentifier:
    for own in filter(said.matches, known):
        parts = zip(dataclasses.astuple(said), dataclasses.astuple(own), strict=True)
        return PatientIdentifier(*(new or old for new, old in parts))
    return said


def _agree(one: str, other: str) -> bool:
    return not one or not other or one == other


def _given(**values: str) -> Tags:
    return {keyword: value for keyword, value in values.items() if value}
