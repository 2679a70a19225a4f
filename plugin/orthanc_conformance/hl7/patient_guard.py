"""This module keeps a message from giving an order to another person by mistake."""

import dataclasses
from collections.abc import Collection

from orthanc_conformance.hl7.errors import ErrorCondition, ErrorLocation, Hl7Error, MessageWarnings
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.worklist.item import WorklistItem

_NAME = ErrorLocation("PID", 5)


@dataclasses.dataclass(frozen=True)
class HeldChange:
    """A `HeldChange` is a change of an item's patient that waits for a person to confirm it."""

    id: str  # This is the id of the worklist item.
    accession_number: str
    before: dict[str, str]
    after: dict[str, str]


@dataclasses.dataclass
class PatientGuard:
    """A `PatientGuard` checks each change that one message makes to the patient of an item."""

    # These are the ids of the items for which a person has confirmed the change.
    confirmed: Collection[str] = ()
    held: dict[str, HeldChange] = dataclasses.field(default_factory=dict)
    warnings: MessageWarnings = dataclasses.field(default_factory=MessageWarnings)

    def allows(self, item: WorklistItem, stated: Patient, *, shared_id: bool = False) -> bool:
        """Return whether `item` may be updated by a message that names the patient `stated`.

        `shared_id` says that the ID has served several people. A smaller difference then counts.
        """
        after = item.patient.updated_by(stated)
        test = PatientMatcher.seems_another_person if shared_id else PatientMatcher.replaces_person
        if test(item.patient, after) and self.holds(item, after):
            return False
        self.warn_of_other_person(item, after)
        return True

    def holds(self, item: WorklistItem, after: Patient) -> bool:
        """Hold back a change and return True, unless a person has confirmed the change."""
        if item.id in self.confirmed:
            return False
        before = _summary(item.patient)
        self.held[item.id] = HeldChange(item.id, item.accession, before, _summary(after))
        self.warnings.add(_NAME, f"{item.accession} is another person's order, and stays as it is")
        return True

    def warn_of_other_person(self, item: WorklistItem, after: Patient) -> None:
        """Warn if a change that is being applied seems to give the item to another person."""
        if PatientMatcher.seems_another_person(item.patient, after):
            change = f"from {item.patient.name} to {after.name}"
            self.warnings.add(_NAME, f"{item.accession} passes {change}; check who is examined")

    @staticmethod
    def refusal() -> Hl7Error:
        """Return the error for a message that has nothing to apply but changes that are held."""
        problem = "the order is another person's; see the journal to replace the patient"
        return Hl7Error(ErrorCondition.DUPLICATE_KEY_IDENTIFIER, _NAME, problem)


def _summary(patient: Patient) -> dict[str, str]:
    return {
        "PatientID": "".join(patient.ids[:1]),
        "PatientName": patient.name,
        "PatientBirthDate": patient.birth_date,
        "PatientSex": patient.sex,
    }
