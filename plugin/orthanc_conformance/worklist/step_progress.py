"""This module stores how far each scheduled step has been performed.

The progress is kept apart from the order, because the order may change or arrive later.
"""

import json
import time
from typing import NamedTuple

from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.worklist.item import ItemState, WorklistItem


class StepProgress(NamedTuple):
    """A `StepProgress` is the state that a step reached for one patient, and the time of that."""

    state: ItemState
    changed: float
    patient_id: str


class StepProgressStore:
    """A `StepProgressStore` reads and writes the progress of steps, within one transaction.

    Progress belongs to one patient, even if another patient's order has the same numbers.
    """

    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction
        self._patients = PatientMatcher(transaction)

    def find(self, study_uid: str, step_id: str, patient: Patient) -> list[StepProgress]:
        """Return the progress of a step, newest first, without that of other patients."""
        rows = self._transaction.run(
            "SELECT state, changed, patient_id, patient FROM worklist_marks"
            " WHERE study_uid = :study_uid AND step_id = :step_id ORDER BY changed DESC",
            study_uid=study_uid,
            step_id=step_id,
        )
        return [
            StepProgress(ItemState(state), changed, patient_id)
            for state, changed, patient_id, whose in rows
            if not self._patients.differ(Patient.of(json.loads(whose)), patient)
        ]

    def of(self, item: WorklistItem) -> StepProgress | None:
        """Return the latest progress of an item's step, or None."""
        return next(iter(self.find(item.study_uid, item.step_id, item.patient)), None)

    def put(
        self, study_uid: str, step_id: str, patient: Patient, state: ItemState, changed: float = 0
    ) -> None:
        """Record the state of a patient's step. The time `changed` is now by default."""
        self._transaction.run(
            "INSERT INTO worklist_marks"
            " VALUES (:study_uid, :step_id, :patient_id, :patient, :state, :changed)"
            " ON CONFLICT (study_uid, step_id, patient_id) DO UPDATE SET"
            " patient = excluded.patient, state = excluded.state, changed = excluded.changed",
            study_uid=study_uid,
            step_id=step_id,
            patient_id="".join(patient.ids[:1]),
            patient=json.dumps(patient.tags()),
            state=state.value,
            changed=changed or time.time(),
        )

    def remove(self, item: WorklistItem) -> None:
        """Delete the progress of an item's step."""
        for progress in self.find(item.study_uid, item.step_id, item.patient):
            self._transaction.run(
                "DELETE FROM worklist_marks WHERE study_uid = :study_uid AND step_id = :step_id"
                " AND patient_id = :patient_id",
                study_uid=item.study_uid,
                step_id=item.step_id,
                patient_id=progress.patient_id,
            )

    def expire(self, horizon: float) -> None:
        """Delete progress from before the time `horizon`, unless its study still has an item."""
        self._transaction.run(
            "DELETE FROM worklist_marks WHERE changed < :horizon AND NOT EXISTS"
            " (SELECT 1 FROM worklist_items i WHERE i.study_uid = worklist_marks.study_uid)",
            horizon=horizon,
        )
