"""The items that one message touches. Only where they end up is written, not how they got there."""

import dataclasses

from orthanc_conformance.hl7.origins import Origin, keep_origin
from orthanc_conformance.worklist.item import Cause, Change, Item, Source, State
from orthanc_conformance.worklist.patient import Patient
from orthanc_conformance.worklist.store import Selection, Store
from orthanc_conformance.worklist.tags import STATUS, Tags, with_step


class Draft:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._stored: dict[str, Item] = {}
        self._touched: dict[str, Item] = {}
        self._completed: set[str] = set()
        self._origins: dict[str, Origin] = {}
        self._loaded: list[Selection] = []

    @property
    def touched(self) -> list[Item]:
        return list(self._touched.values())

    def load(self, selection: Selection) -> list[Item]:
        """All items that the draft knows, now including these. Withdrawn ones too."""
        if selection not in self._loaded:
            self._loaded.append(selection)
            for item in self.store.scan(dataclasses.replace(selection, withdrawn=True)):
                self._stored.setdefault(item.id, item)
        return list((self._stored | self._touched).values())

    def of_patient(self, patient: Patient) -> list[Item]:
        """Those that bear one of the patient's IDs. Files and the upstream have their own owner."""
        known = self.load(Selection(any_id=patient.ids, sources=[Source.HL7, Source.REST]))
        return [item for item in known if set(item.patient.ids) & set(patient.ids)]

    def has(self, id: str) -> bool:
        return id in self._touched or bool(self.store.count(Selection(id=id, withdrawn=True)))

    def create(self, id: str, tags: Tags) -> None:
        self._touched[id] = Item(id, Source.HL7, tags)

    def change(self, item: Item, tags: Tags, *, withdrawn: bool) -> None:
        self._touched[item.id] = dataclasses.replace(item, tags=tags, withdrawn=withdrawn)

    def complete(self, item: Item) -> None:
        """The step's own status tells later that it was the RIS who said so."""
        tags = with_step(item.tags, {STATUS: State.COMPLETED.value})
        self._touched[item.id] = dataclasses.replace(item, tags=tags, state=State.COMPLETED)
        self._completed.add(item.id)

    def note_origin(self, id: str, origin: Origin) -> None:
        self._origins[id] = origin

    def commit(self) -> list[Change]:
        """One for each item that the message was about, even if it is as it was."""
        changes = []
        for id, item in self._touched.items():
            before = self._stored.get(id)
            self.store.put(id, item.source, item.tags, withdrawn=item.withdrawn)
            if id in self._origins:
                keep_origin(self.store.transaction, id, self._origins[id])
            if id in self._completed:
                keys = item.study_uid, item.step_id, item.patient
                self.store.mark(*keys, State.COMPLETED, Cause.ORDER)
            after = next(self.store.scan(Selection(id=id, withdrawn=True)), item)
            changes.append(Change(before, after, Cause.ORDER))
        return changes
