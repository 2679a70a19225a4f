"""This module collects the changes that one message makes to worklist items."""

import dataclasses

from orthanc_conformance.dicom.keyword_tags import STATUS, Tags, with_step
from orthanc_conformance.hl7.origins import OrderOrigin, keep_origin, origin_of
from orthanc_conformance.hl7.patient_guard import PatientGuard
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.worklist.item import (
    ChangeCause,
    ItemChange,
    ItemSource,
    ItemState,
    WorklistItem,
)
from orthanc_conformance.worklist.store import ItemFilter, WorklistStore


class WorklistDraft:
    """A `WorklistDraft` holds changed items in memory, so that only their final state is stored."""

    def __init__(self, store: WorklistStore, guard: PatientGuard) -> None:
        self.store = store
        self.guard = guard
        self._before_merge: dict[str, Tags] = {}
        self._stored: dict[str, WorklistItem] = {}
        self._touched: dict[str, WorklistItem] = {}
        self._completed: set[str] = set()
        self._origins: dict[str, OrderOrigin] = {}
        self._loaded: list[ItemFilter] = []

    @property
    def touched(self) -> list[WorklistItem]:
        """Return the items that have been created or changed in this draft."""
        return list(self._touched.values())

    def load(self, selection: ItemFilter) -> list[WorklistItem]:
        """Load the selected items, withdrawn ones too, and return all items that the
        draft knows.
        """
        if selection not in self._loaded:
            self._loaded.append(selection)
            for item in self.store.scan(dataclasses.replace(selection, withdrawn=True)):
                self._stored.setdefault(item.id, item)
        return list((self._stored | self._touched).values())

    def of_patient(self, patient: Patient) -> list[WorklistItem]:
        """Return the items from HL7 or REST that have one of the patient's IDs.

        Items from the folder or the upstream worklist are left out, because another system owns
        them.
        """
        known = self.load(ItemFilter(any_id=patient.ids, sources=[ItemSource.HL7, ItemSource.REST]))
        return [item for item in known if set(item.patient.ids) & set(patient.ids)]

    def has(self, id: str) -> bool:
        """Return whether an item with this id exists, in the draft or in the records."""
        return id in self._touched or bool(self.store.count(ItemFilter(id=id, withdrawn=True)))

    def create(self, id: str, tags: Tags) -> None:
        self._touched[id] = WorklistItem(id, ItemSource.HL7, tags)

    def change(self, item: WorklistItem, tags: Tags, *, withdrawn: bool) -> None:
        self._touched[item.id] = dataclasses.replace(item, tags=tags, withdrawn=withdrawn)

    def complete(self, item: WorklistItem) -> None:
        """Complete an item. The status in its step records that the RIS completed it."""
        tags = with_step(item.tags, {STATUS: ItemState.COMPLETED.value})
        self._touched[item.id] = dataclasses.replace(item, tags=tags, state=ItemState.COMPLETED)
        self._completed.add(item.id)

    def note_origin(self, id: str, origin: OrderOrigin) -> None:
        """Remember who sent the order for this item. `commit` stores the origin."""
        self._origins[id] = origin

    def ordered_service(self, id: str) -> str:
        """Return OBR-4 as the last message about an item gave it."""
        origin = self._origins.get(id) or origin_of(self.store.transaction, id)
        return origin.service if origin else ""

    def patient_before_merge(self, id: str) -> Tags:
        """Return the patient that an item had before the first merge that moved it, if one did."""
        if id in self._before_merge:
            return self._before_merge[id]
        return self.store.patient_before_merge(id)

    def note_move(self, id: str, before: Tags) -> None:
        """Remember the attributes that an item had before a merge, unless an earlier merge has."""
        self._before_merge[id] = self.patient_before_merge(id) or before

    def forget_move(self, id: str) -> None:
        """Forget that a merge has moved an item."""
        self._before_merge[id] = {}

    def commit(self) -> list[ItemChange]:
        """Store the draft, and return an `ItemChange` for each touched item, even an
        unchanged one.
        """
        changes = []
        for id, item in self._touched.items():
            before = self._stored.get(id)
            self.store.put(id, item.source, item.tags, withdrawn=item.withdrawn)
            if id in self._origins:
                keep_origin(self.store.transaction, id, self._origins[id])
            if id in self._before_merge:
                self.store.set_patient_before_merge(id, self._before_merge[id])
            if id in self._completed:
                keys = item.study_uid, item.step_id, item.patient
                self.store.mark(*keys, ItemState.COMPLETED, ChangeCause.ORDER)
            after = next(self.store.scan(ItemFilter(id=id, withdrawn=True)), item)
            changes.append(ItemChange(before, after, ChangeCause.ORDER))
        return changes
