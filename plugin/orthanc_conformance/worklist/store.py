"""This module reads and writes the worklist items in the records."""

import contextlib
import dataclasses
import json
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import STATIONS, STATUS, Tags, text
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.merges import MergeTimeTest, UndoneMerge
from orthanc_conformance.patients.patient import Patient, is_of_patient
from orthanc_conformance.records.connection import Row, SqlValue, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.hot_lab.records import HAS_ENTRIES, HotLabStore
from orthanc_conformance.worklist.item import (
    ChangeCause,
    ItemChange,
    ItemSource,
    ItemState,
    WorklistItem,
    without_superseded,
)
from orthanc_conformance.worklist.matching import fold_name
from orthanc_conformance.worklist.step_progress import StepProgressStore

_log = logging.getLogger(__name__)

_STATE = "COALESCE(i.performed, i.state)"
# An item from the folder does not expire while its file exists.
_EXPIRED = "(i.relevant < :horizon AND (i.source <> 'folder' OR i.withdrawn = 1))"
_EXPIRY_BATCH = 2000
_ORDERED_STATES = {**ItemState.__members__, "CANCELED": ItemState.DISCONTINUED}


@dataclasses.dataclass(frozen=True)
class ItemFilter:
    """An `ItemFilter` selects the items that meet all of its conditions."""

    id: str | None = None
    placer: str | None = None
    filler: str | None = None
    accession: str | None = None
    patient_id: str | None = None
    any_id: Sequence[str] = ()  # The patient has one of these, as Patient ID or among the others.
    study_uid: str | None = None
    modality: str | None = None
    station: str | None = None
    name_part: str | None = None
    texts: Sequence[str] = ()  # Each of these texts occurs somewhere in the item.
    days: tuple[str, str] | None = None  # The first and the last day, as YYYYMMDD.
    sources: Sequence[ItemSource] = ()
    states: Sequence[ItemState] = ()
    # True includes the items that their source withdrew before anyone had begun them.
    withdrawn: bool = False


@dataclasses.dataclass(frozen=True)
class WorklistListeners:
    """A `WorklistListeners` holds the functions that are called when the worklist changes.

    Each function runs within the transaction that makes the change. If it raises, the change is
    undone.
    """

    of_items: list[Callable[["WorklistStore", ItemChange], None]] = dataclasses.field(
        default_factory=list
    )
    # These are called with an item whose hot-lab entry was made, changed or removed.
    of_entries: list[Callable[["WorklistStore", WorklistItem], None]] = dataclasses.field(
        default_factory=list
    )
    # These are called with the prior patient and the survivor of a merge that was made or undone,
    # even if neither has an item.
    of_merges: list[Callable[["WorklistStore", Patient, Patient], None]] = dataclasses.field(
        default_factory=list
    )


class WorklistStore:
    """A `WorklistStore` reads and writes worklist items within one transaction.

    The tags of an item are as its source gave them, without the values of the hot lab.
    """

    def __init__(
        self,
        transaction: Transaction,
        zone: tzinfo,
        retention_days: float,
        listeners: WorklistListeners,
    ) -> None:
        self.transaction = transaction
        self.patients = PatientMatcher(transaction, self._listed_patients)
        self.hot_lab = HotLabStore(transaction, self.patients, zone)
        self._progress = StepProgressStore(transaction)
        self._listeners = listeners
        self._zone = zone
        self._horizon = time.time() - retention_days * DAY

    def select(
        self, selection: ItemFilter, *, offset: int = 0, limit: int = 2**62
    ) -> list[WorklistItem]:
        """Return the selected items in the order of their scheduled start."""
        return list(self.scan(selection, offset=offset, limit=limit))

    def scan(
        self, selection: ItemFilter, *, offset: int = 0, limit: int = 2**62
    ) -> Iterator[WorklistItem]:
        """Return the same items as `select`, but decode each one only when it is reached.

        The iterator can still be used after the transaction has ended.
        """
        return self._scan(*self._where(selection), offset, limit)

    def count(self, selection: ItemFilter) -> int:
        where, parameters = self._where(selection)
        sql = f"SELECT COUNT(*) FROM worklist_items i WHERE {where}"
        return int(self.transaction.run(sql, **parameters)[0][0])

    def orders(self, study_uid: str, accession: str = "") -> list[WorklistItem]:
        """Return the items of a study, or if it has none, those of the accession number.

        The items may be for any patient.
        """
        items = self.select(ItemFilter(study_uid=study_uid, withdrawn=True)) if study_uid else []
        if accession and not items:
            items = self.select(ItemFilter(accession=accession, withdrawn=True))
        return without_superseded(items)

    def put(self, id: str, source: ItemSource, tags: Tags, *, withdrawn: bool = False) -> bool:
        """Create or replace an item with one step. Return False if it was already like this.

        As long as the patient is the same, the step keeps its state, even if its Study Instance UID
        or its step ID changes. Only a new appointment puts a discontinued step back on the list.
        """
        item = WorklistItem(id, source, tags, withdrawn=withdrawn)
        before = self._stored(id)
        unchanged = before and (before.tags, before.withdrawn) == (tags, withdrawn)
        if unchanged and self.count(ItemFilter(id=id, withdrawn=True)):
            return False
        if before and self.patients.replaces_person(before.patient, item.patient):
            _log.warning(
                "Name, birth date and sex all change in the %s worklist item %s", source, id
            )
        row = self._row(item) | {"performed": self._performed(before, item)}
        self.transaction.run(
            f"INSERT INTO worklist_items ({', '.join(row)}) VALUES (:{', :'.join(row)})"
            f" ON CONFLICT (id) DO UPDATE SET {', '.join(f'{c} = excluded.{c}' for c in row)}",
            **row,
        )
        if (other_ids := item.patient.ids[1:]) != (before.patient.ids[1:] if before else []):
            self.transaction.run("DELETE FROM worklist_other_ids WHERE item = :id", id=id)
            self.transaction.run_many(
                "INSERT INTO worklist_other_ids VALUES (:id, :other)",
                ({"id": id, "other": other} for other in other_ids),
            )
        self._announce(id, before, ChangeCause.ORDER)
        return True

    def remove(self, id: str) -> bool:
        """Delete an item, and return whether it existed."""
        before = self._stored(id)
        self.transaction.run("DELETE FROM worklist_items WHERE id = :id", id=id)
        self._announce(id, before, ChangeCause.ORDER)
        return before is not None

    def withdraw(self, id: str) -> None:
        """Stop offering an item, but keep it until it expires, because its images may
        still come.
        """
        before = self._stored(id)
        self.transaction.run(
            "UPDATE worklist_items SET withdrawn = 1, relevant = :now WHERE id = :id",
            id=id,
            now=time.time(),
        )
        self._announce(id, before, ChangeCause.ORDER)

    def mark(
        self, study_uid: str, step_id: str, patient: Patient, state: ItemState, cause: ChangeCause
    ) -> None:
        """Set the state of this patient's step. The state also holds for an order that comes later.

        An empty `step_id` means the study's step, if the study has only one. A completed step does
        not become scheduled again.
        """
        if not study_uid:
            return
        study = self._scan("i.study_uid = :study_uid", {"study_uid": study_uid})
        items = [item for item in study if not self.patients.differ(item.patient, patient)]
        if not step_id and len({item.step_id for item in items}) == 1:
            step_id = items[0].step_id
        earlier = self._progress.find(study_uid, step_id, patient)
        if state is ItemState.SCHEDULED and earlier and earlier[0].state is ItemState.COMPLETED:
            return
        items = [item for item in items if item.step_id == step_id]
        # The order knows the patient better than a scanner does, which may name none.
        self._progress.put(study_uid, step_id, items[0].patient if items else patient, state)
        for item in items:
            sql = "UPDATE worklist_items SET performed = :state WHERE id = :id"
            self.transaction.run(sql, state=state.value, id=item.id)
            self._announce(item.id, item, cause)

    def merge(self, prior: Patient, survivor: Patient, sent: float) -> None:
        """Record a merge or a change of ID. The caller must update the affected items
        with `put`.
        """
        self.patients.merge(prior, survivor, sent)
        for listener in self._listeners.of_merges:
            listener(self, prior, survivor)

    def unmerge(
        self, prior: Patient, other: Patient, is_earlier: MergeTimeTest
    ) -> list[UndoneMerge]:
        """Undo the merges of `prior` into `other`. The caller must return the moved items."""
        undone = self.patients.unmerge(prior, other, is_earlier)
        for merge in undone:
            for listener in self._listeners.of_merges:
                listener(self, merge.prior, merge.survivor)
        return undone

    def patient_before_merge(self, id: str) -> Tags:
        """Return the patient's attributes that an item had before a merge moved it, if one did."""
        rows = self.transaction.run(
            "SELECT patient FROM worklist_moved_items WHERE item = :id", id=id
        )
        return dict(json.loads(rows[0][0])) if rows else {}

    def set_patient_before_merge(self, id: str, tags: Tags) -> None:
        """Store the patient's attributes among `tags` for a moved item. Empty tags delete them."""
        self.transaction.run("DELETE FROM worklist_moved_items WHERE item = :id", id=id)
        if patient := {keyword: tags[keyword] for keyword in tags if is_of_patient(keyword)}:
            sql = "INSERT INTO worklist_moved_items VALUES (:id, :patient)"
            self.transaction.run(sql, id=id, patient=json.dumps(patient))

    def expire(self) -> None:
        """Delete a batch of expired data. Filters leave out expired items even before this runs."""
        self.transaction.run(
            "DELETE FROM worklist_items WHERE id IN"
            f" (SELECT id FROM worklist_items i WHERE {_EXPIRED} LIMIT {_EXPIRY_BATCH})",
            horizon=self._horizon,
        )
        self._progress.expire(self._horizon)
        self.patients.expire()
        self.hot_lab.expire(self._horizon)

    def _scan(
        self, where: str, parameters: dict[str, SqlValue], offset: int = 0, limit: int = 2**62
    ) -> Iterator[WorklistItem]:
        rows = self.transaction.run(
            f"SELECT i.id, i.source, i.tags, {_STATE}, i.withdrawn, {HAS_ENTRIES}"
            f" FROM worklist_items i WHERE {where}"
            " ORDER BY i.start_date, i.start_time, i.id LIMIT :limit OFFSET :offset",
            **parameters,
            limit=limit,
            offset=offset,
        )
        entered = self.hot_lab.attached([_item(row) for row in rows if row[-1]])
        return (entered[row[0]] if row[-1] else _item(row) for row in rows)

    def _listed_patients(self, patient: Patient) -> list[Patient]:
        return [item.patient for item in self.scan(ItemFilter(any_id=patient.ids))]

    def _stored(self, id: str) -> WorklistItem | None:
        """Return the item with this id, even if it has expired."""
        return next(self._scan("i.id = :id", {"id": id}), None)

    def _announce(self, id: str, before: WorklistItem | None, cause: ChangeCause) -> None:
        """Tell the listeners if an item has changed. Every change except expiry passes here."""
        if self._listeners.of_items and (after := self._stored(id)) != before:
            for listener in self._listeners.of_items:
                listener(self, ItemChange(before, after, cause))

    def _performed(self, before: WorklistItem | None, item: WorklistItem) -> str | None:
        """Return the performed state for an item that is being put, or None if it has none.

        This also carries the progress of the step over from the item's earlier version.
        """
        progress = self._progress.of(item)
        if before and not self.patients.differ(before.patient, item.patient):
            progress = progress or self._progress.of(before)
            start = item.start(self._zone)
            moved_to = start.timestamp() if start and start != before.start(self._zone) else 0
            if (
                progress
                and progress.state is ItemState.DISCONTINUED
                and progress.changed < moved_to
            ):
                self._progress.remove(item)
                return None
            if progress and item.study_uid:
                self._progress.put(item.study_uid, item.step_id, item.patient, *progress[:2])
        return progress.state.value if progress else None

    def _row(self, item: WorklistItem) -> dict[str, SqlValue]:
        start = item.start(self._zone)
        due = start.timestamp() if start and not item.withdrawn else 0
        return {
            "id": item.id,
            "source": item.source.value,
            "withdrawn": int(item.withdrawn),
            "relevant": max(time.time(), due),
            "state": _ORDERED_STATES.get(text(item.step, STATUS), ItemState.SCHEDULED).value,
            "start_date": times.to_da(start) if start else "",
            "start_time": times.to_tm(start) if start else "",
            "stations": f"\\{text(item.step, STATIONS).upper()}\\",
            "modality": text(item.step, "Modality"),
            "patient_name": fold_name(text(item.tags, "PatientName")),
            "patient_id": item.patient_id,
            "issuer": text(item.tags, "IssuerOfPatientID"),
            "accession": item.accession,
            "placer": text(item.tags, "PlacerOrderNumberImagingServiceRequest"),
            "filler": text(item.tags, "FillerOrderNumberImagingServiceRequest"),
            "study_uid": item.study_uid,
            "step_id": item.step_id,
            "tags": json.dumps(
                item.tags, ensure_ascii=False, sort_keys=True, separators=(",", ":")
            ),
        }

    def _where(self, selection: ItemFilter) -> tuple[str, dict[str, SqlValue]]:
        conditions = [f"NOT {_EXPIRED}"]
        parameters: dict[str, SqlValue] = {"horizon": self._horizon}
        keys = ("id", "placer", "filler", "accession", "patient_id", "study_uid", "modality")
        for column in keys:
            if (value := getattr(selection, column)) is not None:
                conditions.append(f"i.{column} = :{column}")
                parameters[column] = value
        if selection.any_id:
            ids = {f"id{number}": id for number, id in enumerate(selection.any_id)}
            among = f"WHERE patient_id IN (:{', :'.join(ids)})"
            conditions.append(
                f"i.id IN (SELECT id FROM worklist_items {among}"
                f" UNION SELECT item FROM worklist_other_ids {among})"
            )
            parameters |= ids
        station = selection.station and f"\\{selection.station.upper()}\\"
        parts = [("stations", station), ("patient_name", selection.name_part)]
        parts += [("tags", json.dumps(each, ensure_ascii=False)[1:-1]) for each in selection.texts]
        for number, (column, part) in enumerate(parts):
            if part:
                conditions.append(f"i.{column} LIKE :part{number} ESCAPE '!'")
                escaped = part.replace("!", "!!").replace("%", "!%").replace("_", "!_")
                parameters[f"part{number}"] = f"%{escaped}%"
        if selection.days:
            conditions.append("i.start_date BETWEEN :first_day AND :last_day")
            parameters["first_day"], parameters["last_day"] = selection.days
        for column, members in (("i.source", selection.sources), (_STATE, selection.states)):
            if members:
                conditions.append(f"{column} IN ({', '.join(repr(m.value) for m in members)})")
        if not selection.withdrawn:
            conditions.append("(i.withdrawn = 0 OR i.performed <> 'SCHEDULED')")
        return " AND ".join(conditions), parameters


@dataclasses.dataclass(frozen=True)
class WorklistRecords:
    """A `WorklistRecords` opens transactions on the worklist items."""

    database: Database
    zone: tzinfo
    retention_days: float
    listeners: WorklistListeners = dataclasses.field(default_factory=WorklistListeners)

    def within(self, transaction: Transaction) -> WorklistStore:
        """Return a store that works within the caller's transaction."""
        return WorklistStore(transaction, self.zone, self.retention_days, self.listeners)

    @contextlib.contextmanager
    def read(self) -> Iterator[WorklistStore]:
        """Open a read transaction, and yield its store."""
        with self.database.read() as transaction:
            yield self.within(transaction)

    @contextlib.contextmanager
    def edit(self) -> Iterator[WorklistStore]:
        """Open a write transaction, and yield its store."""
        with self.database.write("worklist") as transaction:
            yield self.within(transaction)


def _item(row: Row) -> WorklistItem:
    id, source, tags, state, withdrawn, _ = row
    return WorklistItem(
        id, ItemSource(source), json.loads(tags), ItemState(state), withdrawn=bool(withdrawn)
    )
