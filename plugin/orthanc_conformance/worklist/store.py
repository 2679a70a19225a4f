"""Worklist items in the records."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Iterator, Sequence
from datetime import tzinfo

from orthanc_conformance.records.connection import Row, Transaction, Value
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.item import Item, Source, State
from orthanc_conformance.worklist.matching import fold_name
from orthanc_conformance.worklist.protocols import administration
from orthanc_conformance.worklist.tags import STATIONS, STATUS, Tags, text

_STATE = "COALESCE(s.state, i.state)"
_ITEMS = (
    "worklist_items i"
    " LEFT JOIN worklist_steps s ON s.study_uid = i.study_uid AND s.step_id = i.step_id"
)
# An entry belongs to its study. Some systems issue a new UID with each change, so once that
# study is gone, the same accession number for the same patient inherits the entry.
_ENTRY_APPLIES = """h.accession = i.accession AND h.step_id IN ('', i.step_id) AND CASE
    WHEN h.study_uid = i.study_uid THEN h.study_uid <> '' OR h.patient_id = i.patient_id
    ELSE h.patient_id = i.patient_id AND h.accession <> '' AND NOT EXISTS (
        SELECT 1 FROM worklist_items o
        WHERE o.accession = h.accession AND o.study_uid = h.study_uid AND o.withdrawn = 0)
    END"""
_HOT_LAB = f"SELECT entry FROM worklist_hot_lab h WHERE {_ENTRY_APPLIES} ORDER BY changed DESC"
# The folder's files are its owner's to remove.
_EXPIRED = "(i.relevant < :horizon AND (i.source <> 'folder' OR i.withdrawn = 1))"
_EXPIRY_BATCH = 2000
_KEYS = ("accession", "patient_id", "study_uid", "step_id")
_ORDERED_STATES = {**State.__members__, "CANCELED": State.DISCONTINUED}


@dataclasses.dataclass(frozen=True)
class Selection:
    """Items that meet all the conditions given."""

    id: str | None = None
    placer: str | None = None
    filler: str | None = None
    accession: str | None = None
    patient_id: str | None = None
    study_uid: str | None = None
    modality: str | None = None
    station: str | None = None
    name_part: str | None = None
    texts: Sequence[str] = ()  # Each occurs somewhere in the item.
    days: tuple[str, str] | None = None  # The first and the last, as YYYYMMDD.
    sources: Sequence[Source] = ()
    states: Sequence[State] = ()
    # Also items that their source withdrew before anyone had begun them.
    withdrawn: bool = False


class Store:
    """The items as their sources gave them, within one transaction."""

    def __init__(self, transaction: Transaction, zone: tzinfo, retention_days: float) -> None:
        self.transaction = transaction
        self._zone = zone
        self._horizon = time.time() - retention_days * 86400

    def select(self, selection: Selection, *, offset: int = 0, limit: int = 2**62) -> list[Item]:
        """In the order of their start."""
        return list(self.scan(selection, offset=offset, limit=limit))

    def scan(self, selection: Selection, *, offset: int = 0, limit: int = 2**62) -> Iterator[Item]:
        """Like `select`, but decodes an item only when it is reached, even after the commit."""
        where, parameters = self._where(selection)
        rows = self.transaction.run(
            f"SELECT i.id, i.source, i.tags, {_STATE}, ({_HOT_LAB} LIMIT 1), i.withdrawn"
            f" FROM {_ITEMS} WHERE {where}"
            " ORDER BY i.start_date, i.start_time, i.id LIMIT :limit OFFSET :offset",
            **parameters,
            limit=limit,
            offset=offset,
        )
        return map(_item, rows)

    def count(self, selection: Selection) -> int:
        where, parameters = self._where(selection)
        rows = self.transaction.run(f"SELECT COUNT(*) FROM {_ITEMS} WHERE {where}", **parameters)
        return int(rows[0][0])

    def put(self, id: str, source: Source, tags: Tags) -> bool:
        """Create or replace an item with one step. Returns False if it was already like this.

        The step's state and the hot lab's entry stay, even if the keys that they hang on change.
        Only a new appointment puts a discontinued step back on the list.
        """
        item = Item(id, source, tags)
        row = self._row(item)
        earlier = self.transaction.run(
            f"SELECT tags, withdrawn, relevant, start_date, start_time, {', '.join(_KEYS)}"
            " FROM worklist_items WHERE id = :id",
            id=id,
        )
        if not earlier:
            self._keep_entry_from(item)
        for old_tags, withdrawn, relevant, day, clock, *keys in earlier:
            if old_tags == row["tags"] and not withdrawn and relevant >= self._horizon:
                return False
            self._follow(row, dict(zip(_KEYS, keys, strict=True)))
            if (day, clock) != (row["start_date"], row["start_time"]):
                self._reschedule(item)
        self.transaction.run(
            f"INSERT INTO worklist_items ({', '.join(row)}) VALUES (:{', :'.join(row)})"
            f" ON CONFLICT (id) DO UPDATE SET {', '.join(f'{c} = excluded.{c}' for c in row)}",
            **row,
        )
        return True

    def remove(self, id: str) -> bool:
        """Returns whether there was such an item."""
        sql = "DELETE FROM worklist_items WHERE id = :id RETURNING id"
        return bool(self.transaction.run(sql, id=id))

    def withdraw(self, id: str) -> None:
        """Stop offering an item, but keep it until it expires: its images may be on their way."""
        self.transaction.run(
            "UPDATE worklist_items SET withdrawn = 1, relevant = :now WHERE id = :id",
            id=id,
            now=time.time(),
        )

    def mark(self, study_uid: str, step_id: str, state: State) -> None:
        if not study_uid:
            return
        if not step_id:
            sql = "SELECT DISTINCT step_id FROM worklist_items WHERE study_uid = :study_uid"
            steps = self.transaction.run(sql, study_uid=study_uid)
            step_id = steps[0][0] if len(steps) == 1 else ""
        self.transaction.run(
            "INSERT INTO worklist_steps VALUES (:study_uid, :step_id, :state, :now)"
            " ON CONFLICT (study_uid, step_id)"
            " DO UPDATE SET state = excluded.state, changed = excluded.changed"
            " WHERE excluded.state <> 'SCHEDULED' OR worklist_steps.state <> 'COMPLETED'",
            study_uid=study_uid,
            step_id=step_id,
            state=state.value,
            now=time.time(),
        )

    def set_hot_lab(self, item: Item, entry: str, *, all_steps: bool) -> None:
        self.transaction.run(
            "INSERT INTO worklist_hot_lab"
            " VALUES (:accession, :step_id, :study_uid, :patient_id, :now, :entry)"
            " ON CONFLICT (accession, study_uid, step_id) DO UPDATE SET entry = excluded.entry,"
            " patient_id = excluded.patient_id, changed = excluded.changed",
            accession=item.accession,
            step_id="" if all_steps else item.step_id,
            study_uid=item.study_uid,
            patient_id=item.patient_id,
            now=time.time(),
            entry=entry,
        )

    def clear_hot_lab(self, item: Item) -> None:
        self.transaction.run(
            "DELETE FROM worklist_hot_lab AS h WHERE accession = :accession AND EXISTS"
            f" (SELECT 1 FROM worklist_items i WHERE i.id = :id AND {_ENTRY_APPLIES})",
            accession=item.accession,
            id=item.id,
        )

    def expire(self) -> None:
        """Delete a batch of what has expired. Selections leave it out even before."""
        self.transaction.run(
            "DELETE FROM worklist_items WHERE id IN"
            f" (SELECT id FROM worklist_items i WHERE {_EXPIRED} LIMIT {_EXPIRY_BATCH})",
            horizon=self._horizon,
        )
        for table, key in (("worklist_steps", "study_uid"), ("worklist_hot_lab", "accession")):
            self.transaction.run(
                f"DELETE FROM {table} WHERE changed < :horizon AND NOT EXISTS"
                f" (SELECT 1 FROM worklist_items i WHERE i.{key} = {table}.{key})",
                horizon=self._horizon,
            )

    def _row(self, item: Item) -> dict[str, Value]:
        start = item.start(self._zone)
        return {
            "id": item.id,
            "source": item.source.value,
            "withdrawn": 0,
            "relevant": max(time.time(), start.timestamp() if start else 0),
            "state": _ORDERED_STATES.get(text(item.step, STATUS), State.SCHEDULED).value,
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

    def _reschedule(self, item: Item) -> None:
        if start := item.start(self._zone):
            self.transaction.run(
                "DELETE FROM worklist_steps WHERE study_uid = :study_uid AND step_id = :step_id"
                " AND state = 'DISCONTINUED' AND changed < :start",
                study_uid=item.study_uid,
                step_id=item.step_id,
                start=start.timestamp(),
            )

    def _keep_entry_from(self, new: Item) -> None:
        """A step that joins an order shares its entry only if it plans the same injection."""
        keys = {"accession": new.accession, "study_uid": new.study_uid}
        shared = "worklist_hot_lab WHERE accession = :accession AND study_uid = :study_uid"
        if not self.transaction.run(f"SELECT 1 FROM {shared} AND step_id = ''", **keys):
            return
        order = self.select(Selection(accession=new.accession, study_uid=new.study_uid))
        injected = [(step, step.hot_lab) for step in order if step.hot_lab and not step.withdrawn]
        if injected and administration(new.tags) not in (
            administration(s.tags) for s, _ in injected
        ):
            self.transaction.run(f"DELETE FROM {shared} AND step_id = ''", **keys)
            for step, entry in injected:
                self.set_hot_lab(step, entry, all_steps=False)

    def _follow(self, row: dict[str, Value], old: dict[str, Value]) -> None:
        """Copy what hangs on an item's old keys to its new ones."""
        if old.items() <= row.items():
            return
        keys = {key: row[key] for key in old} | {f"old_{key}": old[key] for key in old}
        self.transaction.run(
            "INSERT INTO worklist_steps SELECT :study_uid, :step_id, state, changed"
            " FROM worklist_steps WHERE study_uid = :old_study_uid AND step_id = :old_step_id"
            " AND :study_uid <> '' ON CONFLICT DO NOTHING",
            **keys,
        )
        self.transaction.run(
            "INSERT INTO worklist_hot_lab SELECT :accession,"
            " CASE WHEN h.step_id = '' THEN '' ELSE :step_id END, :study_uid, :patient_id,"
            " h.changed, h.entry FROM worklist_hot_lab h, worklist_items i"
            f" WHERE i.id = :id AND {_ENTRY_APPLIES} ORDER BY h.changed DESC LIMIT 1"
            " ON CONFLICT (accession, study_uid, step_id)"
            " DO UPDATE SET patient_id = excluded.patient_id",
            **keys,
            id=row["id"],
        )

    def _where(self, selection: Selection) -> tuple[str, dict[str, Value]]:
        conditions = [f"NOT {_EXPIRED}"]
        parameters: dict[str, Value] = {"horizon": self._horizon}
        keys = ("id", "placer", "filler", "accession", "patient_id", "study_uid", "modality")
        for column in keys:
            if (value := getattr(selection, column)) is not None:
                conditions.append(f"i.{column} = :{column}")
                parameters[column] = value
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
            conditions.append("(i.withdrawn = 0 OR s.state <> 'SCHEDULED')")
        return " AND ".join(conditions), parameters


@dataclasses.dataclass(frozen=True)
class ItemRecords:
    """Opens transactions on the items."""

    database: Database
    zone: tzinfo
    retention_days: float

    def within(self, transaction: Transaction) -> Store:
        return Store(transaction, self.zone, self.retention_days)

    @contextlib.contextmanager
    def read(self) -> Iterator[Store]:
        with self.database.read() as transaction:
            yield self.within(transaction)

    @contextlib.contextmanager
    def edit(self) -> Iterator[Store]:
        with self.database.write("worklist") as transaction:
            yield self.within(transaction)


def _item(row: Row) -> Item:
    id, source, tags, state, hot_lab, withdrawn = row
    return Item(id, Source(source), json.loads(tags), State(state), hot_lab, bool(withdrawn))
