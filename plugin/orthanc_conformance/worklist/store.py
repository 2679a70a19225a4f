"""Worklist items in the records."""

import dataclasses
import json
import time
from collections.abc import Iterator, Sequence
from datetime import tzinfo

from pydicom import Dataset

from orthanc_conformance.records.connection import Row, Transaction, Value
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.item import Item, Source, State
from orthanc_conformance.worklist.matching import fold_name
from orthanc_conformance.worklist.tags import STATIONS, STATUS, Tags, from_dataset, text

_STATE = "COALESCE(s.state, i.state)"
_ITEMS = (
    "worklist_items i"
    " LEFT JOIN worklist_steps s ON s.study_uid = i.study_uid AND s.step_id = i.step_id"
)
# Accession numbers get reused. A merge changes the patient and some systems change the UID,
# so either one ties an entry to its order.
_HOT_LAB = (
    "SELECT h.entry FROM worklist_hot_lab h"
    " WHERE h.accession = i.accession AND h.step_id IN ('', i.step_id)"
    " AND (h.study_uid = NULLIF(i.study_uid, '') OR h.patient_id = i.patient_id)"
    " ORDER BY h.changed DESC LIMIT 1"
)
# The folder's files are its owner's to remove.
_EXPIRED = "(i.relevant < :horizon AND (i.source <> 'folder' OR i.withdrawn = 1))"
_EXPIRY_BATCH = 500
_ORDERED_STATES = {**State.__members__, "CANCELED": State.DISCONTINUED}


@dataclasses.dataclass(frozen=True)
class Selection:
    """Items that meet all the conditions given."""

    id: str | None = None
    placer: str | None = None
    filler: str | None = None
    accession: str | None = None
    patient_id: str | None = None
    issuer: str | None = None
    study_uid: str | None = None
    modality: str | None = None
    station: str | None = None
    name_part: str | None = None
    days: tuple[str, str] | None = None  # The first and the last, as YYYYMMDD.
    sources: Sequence[Source] = ()
    states: Sequence[State] = ()
    # Also items that the folder or the upstream SCP dropped before anyone had begun them.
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
            f"SELECT i.id, i.source, i.tags, {_STATE}, ({_HOT_LAB}) FROM {_ITEMS} WHERE {where}"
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

    def put(self, id: str, source: Source, content: Dataset | Tags) -> bool:
        """Create or replace an item with one step. Returns False if it was already like this.

        The step's state and the hot lab's entry stay, even if the keys that they hang on change.
        """
        tags = from_dataset(content) if isinstance(content, Dataset) else content
        row = self._row(Item(id, source, tags))
        earlier = self.transaction.run(
            "SELECT tags, withdrawn, relevant, accession, study_uid, step_id"
            " FROM worklist_items WHERE id = :id",
            id=id,
        )
        for old_tags, withdrawn, relevant, *keys in earlier:
            if old_tags == row["tags"] and not withdrawn and relevant >= self._horizon:
                return False
            self._follow(row, *keys)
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
            " DO UPDATE SET state = excluded.state, changed = excluded.changed",
            study_uid=study_uid,
            step_id=step_id,
            state=state.value,
            now=time.time(),
        )

    def expire(self) -> bool:
        """Delete a batch of what has expired. Returns whether there may be more."""
        deleted = self.transaction.run(
            "DELETE FROM worklist_items WHERE id IN"
            f" (SELECT id FROM worklist_items i WHERE {_EXPIRED} LIMIT {_EXPIRY_BATCH})"
            " RETURNING id",
            horizon=self._horizon,
        )
        if len(deleted) == _EXPIRY_BATCH:
            return True
        for table, key in (("worklist_steps", "study_uid"), ("worklist_hot_lab", "accession")):
            self.transaction.run(
                f"DELETE FROM {table} WHERE changed < :horizon AND NOT EXISTS"
                f" (SELECT 1 FROM worklist_items i WHERE i.{key} = {table}.{key})",
                horizon=self._horizon,
            )
        return False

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

    def _follow(self, row: dict[str, Value], accession: str, study_uid: str, step_id: str) -> None:
        """Copy what hangs on an item's old keys to its new ones."""
        new = {key: row[key] for key in ("study_uid", "step_id")}
        self.transaction.run(
            "INSERT INTO worklist_steps SELECT :study_uid, :step_id, state, changed"
            " FROM worklist_steps WHERE study_uid = :old_study AND step_id = :old_step"
            " ON CONFLICT DO NOTHING",
            **new,
            old_study=study_uid,
            old_step=step_id,
        )
        self.transaction.run(
            "INSERT INTO worklist_hot_lab SELECT :accession,"
            " CASE WHEN step_id = '' THEN '' ELSE :step_id END, :study_uid, :patient_id, changed,"
            " entry FROM worklist_hot_lab WHERE accession = :old_accession"
            " AND study_uid = :old_study AND step_id IN ('', :old_step)"
            " ON CONFLICT (accession, step_id) DO UPDATE"
            " SET study_uid = excluded.study_uid, patient_id = excluded.patient_id"
            " WHERE worklist_hot_lab.study_uid = :old_study",
            **new,
            accession=row["accession"],
            patient_id=row["patient_id"],
            old_accession=accession,
            old_study=study_uid,
            old_step=step_id,
        )

    def _where(self, selection: Selection) -> tuple[str, dict[str, Value]]:
        conditions = [f"NOT {_EXPIRED}"]
        parameters: dict[str, Value] = {"horizon": self._horizon}
        keys = ("id", "placer", "filler", "accession", "patient_id", "issuer", "study_uid")
        for column in (*keys, "modality"):
            if (value := getattr(selection, column)) is not None:
                conditions.append(f"i.{column} = :{column}")
                parameters[column] = value
        station = selection.station and f"\\{selection.station.upper()}\\"
        for column, part in (("stations", station), ("patient_name", selection.name_part)):
            if part:
                conditions.append(f"i.{column} LIKE :{column} ESCAPE '!'")
                escaped = part.replace("!", "!!").replace("%", "!%").replace("_", "!_")
                parameters[column] = f"%{escaped}%"
        if selection.days:
            conditions.append("i.start_date BETWEEN :first_day AND :last_day")
            parameters["first_day"], parameters["last_day"] = selection.days
        for column, members in (("i.source", selection.sources), (_STATE, selection.states)):
            if members:
                conditions.append(f"{column} IN ({', '.join(repr(m.value) for m in members)})")
        if not selection.withdrawn:
            conditions.append("(i.withdrawn = 0 OR s.state IN ('COMPLETED', 'DISCONTINUED'))")
        return " AND ".join(conditions), parameters


def _item(row: Row) -> Item:
    id, source, tags, state, hot_lab = row
    return Item(id, Source(source), json.loads(tags), State(state), hot_lab)
