"""Worklist items in the records."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import STATIONS, STATUS, Tags, text
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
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

_STATE = "COALESCE(i.performed, i.state)"
# The folder's files are its owner's to remove.
_EXPIRED = "(i.relevant < :horizon AND (i.source <> 'folder' OR i.withdrawn = 1))"
_EXPIRY_BATCH = 2000
_ORDERED_STATES = {**ItemState.__members__, "CANCELED": ItemState.DISCONTINUED}


@dataclasses.dataclass(frozen=True)
class ItemFilter:
    """Items that meet all the conditions given."""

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
    texts: Sequence[str] = ()  # Each occurs somewhere in the item.
    days: tuple[str, str] | None = None  # The first and the last, as YYYYMMDD.
    sources: Sequence[ItemSource] = ()
    states: Sequence[ItemState] = ()
    # Also items that their source withdrew before anyone had begun them.
    withdrawn: bool = False


@dataclasses.dataclass(frozen=True)
class WorklistListeners:
    """Each runs within the transaction that makes the change, and undoes it by raising."""

    of_items: list[Callable[["WorklistStore", ItemChange], None]] = dataclasses.field(
        default_factory=list
    )
    # Given an item whose hot-lab entry was made, changed or removed.
    of_entries: list[Callable[["WorklistStore", WorklistItem], None]] = dataclasses.field(
        default_factory=list
    )
    # Given the prior patient and the survivor, whether or not either has an item.
    of_merges: list[Callable[["WorklistStore", Patient, Patient], None]] = dataclasses.field(
        default_factory=list
    )


class WorklistStore:
    """The items as their sources gave them, within one transaction."""

    def __init__(
        self,
        transaction: Transaction,
        zone: tzinfo,
        retention_days: float,
        listeners: WorklistListeners,
    ) -> None:
        self.transaction = transaction
        self.patients = PatientMatcher(transaction)
        self.hot_lab = HotLabStore(transaction, self.patients, zone)
        self._marks = StepProgressStore(transaction)
        self._listeners = listeners
        self._zone = zone
        self._horizon = time.time() - retention_days * DAY

    def select(
        self, selection: ItemFilter, *, offset: int = 0, limit: int = 2**62
    ) -> list[WorklistItem]:
        """In the order of their start."""
        return list(self.scan(selection, offset=offset, limit=limit))

    def scan(
        self, selection: ItemFilter, *, offset: int = 0, limit: int = 2**62
    ) -> Iterator[WorklistItem]:
        """Like `select`, but decodes an item only when it is reached, even after the commit."""
        return self._scan(*self._where(selection), offset, limit)

    def count(self, selection: ItemFilter) -> int:
        where, parameters = self._where(selection)
        sql = f"SELECT COUNT(*) FROM worklist_items i WHERE {where}"
        return int(self.transaction.run(sql, **parameters)[0][0])

    def orders(self, study_uid: str, accession: str = "") -> list[WorklistItem]:
        """A study's items, or failing that an accession number's, whoever their patient is."""
        items = self.select(ItemFilter(study_uid=study_uid, withdrawn=True)) if study_uid else []
        if accession and not items:
            items = self.select(ItemFilter(accession=accession, withdrawn=True))
        return without_superseded(items)

    def put(self, id: str, source: ItemSource, tags: Tags, *, withdrawn: bool = False) -> bool:
        """Create or replace an item with one step. Returns False if it was already like this.

        While the patient stays, so does the step's state, even if the keys that it hangs on change.
        Only a new appointment puts a discontinued step back on the list.
        """
        item = WorklistItem(id, source, tags, withdrawn=withdrawn)
        before = self._stored(id)
        unchanged = before and (before.tags, before.withdrawn) == (tags, withdrawn)
        if unchanged and self.count(ItemFilter(id=id, withdrawn=True)):
            return False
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
        """Returns whether there was such an item."""
        before = self._stored(id)
        self.transaction.run("DELETE FROM worklist_items WHERE id = :id", id=id)
        self._announce(id, before, ChangeCause.ORDER)
        return before is not None

    def withdraw(self, id: str) -> None:
        """Stop offering an item, but keep it until it expires: its images may be on their way."""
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
        """Set the state of this patient's step, also for an order that comes later.

        With no `step_id`, the study's step is meant if it has only one. A completed step does not
        become scheduled again.
        """
        if not study_uid:
            return
        study = self._scan("i.study_uid = :study_uid", {"study_uid": study_uid})
        items = [item for item in study if not self.patients.differ(item.patient, patient)]
        if not step_id and len({item.step_id for item in items}) == 1:
            step_id = items[0].step_id
        earlier = self._marks.find(study_uid, step_id, patient)
        if state is ItemState.SCHEDULED and earlier and earlier[0].state is ItemState.COMPLETED:
            return
        items = [item for item in items if item.step_id == step_id]
        # The order knows the patient better than a scanner does, which may name none.
        self._marks.put(study_uid, step_id, items[0].patient if items else patient, state)
        for item in items:
            sql = "UPDATE worklist_items SET performed = :state WHERE id = :id"
            self.transaction.run(sql, state=state.value, id=item.id)
            self._announce(item.id, item, cause)

    def merge(self, prior: Patient, survivor: Patient, sent: float) -> None:
        """Remember a merge or a change of ID. The caller puts the items that it moves."""
        self.patients.merge(prior, survivor, sent)
        for listener in self._listeners.of_merges:
            listener(self, prior, survivor)

    def expire(self) -> None:
        """Delete a batch of what has expired. Selections leave it out even before."""
        self.transaction.run(
            "DELETE FROM worklist_items WHERE id IN"
            f" (SELECT id FROM worklist_items i WHERE {_EXPIRED} LIMIT {_EXPIRY_BATCH})",
            horizon=self._horizon,
        )
        self._marks.expire(self._horizon)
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

    def _stored(self, id: str) -> WorklistItem | None:
        """Even if it has expired."""
        return next(self._scan("i.id = :id", {"id": id}), None)

    def _announce(self, id: str, before: WorklistItem | None, cause: ChangeCause) -> None:
        """Every change of an item but its expiry ends here."""
        if self._listeners.of_items and (after := self._stored(id)) != before:
            for listener in self._listeners.of_items:
                listener(self, ItemChange(before, after, cause))

    def _performed(self, before: WorklistItem | None, item: WorklistItem) -> str | None:
        """The state of the mark that belongs to an item which is being put."""
        mark = self._marks.of(item)
        if before and not self.patients.differ(before.patient, item.patient):
            mark = mark or self._marks.of(before)
            start = item.start(self._zone)
            moved_to = start.timestamp() if start and start != before.start(self._zone) else 0
            if mark and mark.state is ItemState.DISCONTINUED and mark.changed < moved_to:
                self._marks.remove(item)
                return None
            if mark and item.study_uid:
                self._marks.put(item.study_uid, item.step_id, item.patient, *mark[:2])
        return mark.state.value if mark else None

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
    """Opens transactions on the items."""

    database: Database
    zone: tzinfo
    retention_days: float
    listeners: WorklistListeners = dataclasses.field(default_factory=WorklistListeners)

    def within(self, transaction: Transaction) -> WorklistStore:
        return WorklistStore(transaction, self.zone, self.retention_days, self.listeners)

    @contextlib.contextmanager
    def read(self) -> Iterator[WorklistStore]:
        with self.database.read() as transaction:
            yield self.within(transaction)

    @contextlib.contextmanager
    def edit(self) -> Iterator[WorklistStore]:
        with self.database.write("worklist") as transaction:
            yield self.within(transaction)


def _item(row: Row) -> WorklistItem:
    id, source, tags, state, withdrawn, _ = row
    return WorklistItem(
        id, ItemSource(source), json.loads(tags), ItemState(state), withdrawn=bool(withdrawn)
    )
