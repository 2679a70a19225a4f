"""This module stores the hot lab's entries, and decides which items each entry applies to."""

import collections
import contextlib
import dataclasses
import json
import time
from collections.abc import Iterator, Sequence
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import Tags
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.worklist.hot_lab.belonging import void_reason
from orthanc_conformance.worklist.hot_lab.entry import HotLabEntry, read_entry
from orthanc_conformance.worklist.hot_lab.void import VoidEntry, VoidReason
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.protocols import administration

# This SQL condition holds if the entry `h` may belong to the item `i`.
_MAY_BELONG = """(h.item_id = i.id OR h.accession = i.accession
    AND (h.accession <> '' OR h.study_uid = i.study_uid AND h.study_uid <> ''))"""
HAS_ENTRIES = f"EXISTS (SELECT 1 FROM hot_lab_entries h WHERE {_MAY_BELONG})"
_STUDY_IS_LISTED = """EXISTS (SELECT 1 FROM worklist_items o
    WHERE o.accession = h.accession AND o.study_uid = h.study_uid AND o.withdrawn = 0)"""
_BATCH = 500


@dataclasses.dataclass(frozen=True)
class _Row:
    """A `_Row` is a stored entry, with the tags that its item had when the entry was made."""

    ordered: Tags
    item_id: str
    changed: float
    study_uid: str
    step_id: str
    shared: bool
    entry: str
    study_is_listed: bool


class HotLabStore:
    """A `HotLabStore` reads and writes hot-lab entries within one transaction.

    The items that it takes must have their tags as their sources gave them.
    """

    def __init__(self, transaction: Transaction, patients: PatientMatcher, zone: tzinfo) -> None:
        self.patients = patients
        self._transaction = transaction
        self._zone = zone

    def attached(self, items: Sequence[WorklistItem]) -> dict[str, WorklistItem]:
        """Return the items by id, each with its valid entry and its void entries."""
        rows = self._rows(items)
        return {item.id: self._with_entries(item, rows[item.id]) for item in items}

    def put(self, item: WorklistItem, entry: HotLabEntry, *, shared: bool) -> None:
        """Store an item's entry in place of its valid one. A `shared` entry is for all steps."""
        for row, reason in self._applicable(item, self._rows([item])[item.id]):
            if row.item_id == item.id and not reason:
                self._delete(row)
        self._transaction.run(
            "INSERT INTO hot_lab_entries VALUES (:id, :now, :accession, :study_uid, :step_id,"
            " :shared, :patient_id, :ordered, :entry)",
            id=item.id,
            now=time.time(),
            accession=item.accession,
            study_uid=item.study_uid,
            step_id=item.step_id,
            shared=int(shared),
            patient_id=item.patient_id,
            ordered=json.dumps(item.tags),
            entry=str(entry),
        )

    def clear(self, item: WorklistItem) -> None:
        """Delete all entries that apply to an item, including the void ones."""
        for row, _ in self._applicable(item, self._rows([item])[item.id]):
            self._delete(row)

    @contextlib.contextmanager
    def preserving(self, items: Sequence[WorklistItem]) -> Iterator[None]:
        """Let these items keep their valid entries, even if the block deletes a shared one."""
        yield
        entered = [item for item in items if item.hot_lab]
        after = self.attached(entered)
        for item in entered:
            if after[item.id].hot_lab != item.hot_lab:
                self.put(item, read_entry(item.hot_lab), shared=False)

    def expire(self, horizon: float) -> None:
        """Delete the entries from before the time `horizon` that no item can use any more."""
        self._transaction.run(
            "DELETE FROM hot_lab_entries AS h WHERE changed < :horizon"
            f" AND NOT EXISTS (SELECT 1 FROM worklist_items i WHERE {_MAY_BELONG})",
            horizon=horizon,
        )

    def _with_entries(self, item: WorklistItem, rows: list[_Row]) -> WorklistItem:
        applicable = list(self._applicable(item, rows))
        valid = next((row.entry for row, reason in applicable if not reason), None)
        void = tuple(_void(row, reason) for row, reason in applicable if reason)
        return dataclasses.replace(item, hot_lab=valid, void_entries=void)

    def _applicable(
        self, item: WorklistItem, rows: list[_Row]
    ) -> Iterator[tuple[_Row, VoidReason | None]]:
        """Yield the entries that apply to an item, each with the reason why it is void, or None."""
        for row in rows:
            entry = read_entry(row.entry)
            reason = void_reason(entry, row.ordered, item.tags, self.patients, self._zone)
            if row.item_id == item.id or _also_applies_to(item, row, reason):
                yield row, reason

    def _rows(self, items: Sequence[WorklistItem]) -> dict[str, list[_Row]]:
        """Return the entries that may belong to each item, by the item's id and newest first."""
        found = collections.defaultdict(list)
        for start in range(0, len(items), _BATCH):
            ids = {f"id{n}": item.id for n, item in enumerate(items[start : start + _BATCH])}
            for id, patient_id, ordered, *row in self._transaction.run(
                "SELECT i.id, h.patient_id, h.ordered, h.item_id, h.changed, h.study_uid,"
                f" h.step_id, h.shared, h.entry, {_STUDY_IS_LISTED}"
                f" FROM worklist_items i, hot_lab_entries h WHERE {_MAY_BELONG}"
                f" AND i.id IN (:{', :'.join(ids)}) ORDER BY h.changed DESC",
                **ids,
            ):
                found[id].append(_Row(json.loads(ordered) or {"PatientID": patient_id}, *row))
        return found

    def _delete(self, row: _Row) -> None:
        self._transaction.run(
            "DELETE FROM hot_lab_entries WHERE item_id = :id AND changed = :changed",
            id=row.item_id,
            changed=row.changed,
        )


def _also_applies_to(item: WorklistItem, row: _Row, reason: VoidReason | None) -> bool:
    """Return whether an entry that was made for another item applies to this item too."""
    planned, plan = administration(row.ordered), administration(item.tags)
    same_step = row.step_id == item.step_id
    if row.study_uid == item.study_uid:
        # A step that joins an order shares its entry only if it plans the same injection.
        return same_step or (row.shared and not reason and (planned == plan or not row.step_id))
    # Some systems issue a new study with each change, which then inherits the entry.
    inherits = not row.study_is_listed and reason is not VoidReason.PATIENT
    return inherits and (same_step or (row.shared and bool(plan or not planned)))


def _void(row: _Row, reason: VoidReason) -> VoidEntry:
    of_other_patient = reason is VoidReason.PATIENT
    return VoidEntry(reason, {} if of_other_patient else read_entry(row.entry).applied(row.ordered))
