"""What the hot lab measured. It is laid over the order each time that the order is read."""

import dataclasses
import functools
import json
from datetime import UTC, tzinfo
from typing import Annotated

from orthanc_conformance import schema
from orthanc_conformance.schema import InvalidField, Range
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.item import Item
from orthanc_conformance.worklist.protocol_context import (
    Code,
    Glucose,
    ProtocolContext,
    Radiopharmaceutical,
)
from orthanc_conformance.worklist.protocols import administration, with_context
from orthanc_conformance.worklist.store import Store
from orthanc_conformance.worklist.tags import Tags


class NoSuchOrder(Exception):
    pass


class AmbiguousOrder(Exception):
    def __init__(self, problem: str, candidates: list[Item]) -> None:
        super().__init__(f"{problem}. Add the ID of the item that is meant")
        self.candidates = candidates


@dataclasses.dataclass(frozen=True)
class Measured:
    accession_number: str
    id: str | None = None  # Of one item, where the accession number is not enough.
    radiopharmaceutical: Radiopharmaceutical | None = None
    glucose: Glucose | None = None
    patient_weight: Annotated[float, Range(0.1, 1000)] | None = None  # kg

    def __post_init__(self) -> None:
        if not self.accession_number.isprintable():
            raise InvalidField("AccessionNumber", "may not contain control characters")
        if not self.accession_number.strip() and not self.id:
            raise InvalidField("AccessionNumber", "is required")
        if not (schema.to_json(self.radiopharmaceutical) or self.glucose or self.patient_weight):
            raise InvalidField("", "give Radiopharmaceutical, Glucose or PatientWeight")


@dataclasses.dataclass(frozen=True)
class _Entry:
    radiopharmaceutical: Radiopharmaceutical | None = None  # Its times have an offset.
    glucose: Glucose | None = None
    patient_weight: float | None = None
    ordered_agent: Code | None = None  # In case a later version of the order names none.


def enter(store: Store, items: list[Item], measured: Measured, zone: tzinfo) -> set[str]:
    """Merge `measured` into the entry of the steps it is for, among an accession's `items`."""
    steps = _steps(items, measured.id)
    for item in steps:
        entry = _updated(item, measured, zone)
        _apply(entry, item.tags)  # Raises for what is wrong with it.
        store.set_hot_lab(
            item,
            json.dumps(schema.to_json(entry)),
            all_steps=not measured.id and len(steps) == len(items) and _alike(steps),
        )
    return {item.id for item in steps}


def applied(item: Item) -> Tags:
    return _apply(_entry(item.hot_lab), item.tags) if item.hot_lab else item.tags


def _steps(items: list[Item], id: str | None) -> list[Item]:
    if id is not None:
        items = [item for item in items if item.id == id]
    if not items:
        raise NoSuchOrder
    if not items[0].accession and not items[0].study_uid:
        raise InvalidField("ID", "the item has no accession number or study to tie an entry to")
    if len({item.order for item in items}) > 1:
        raise AmbiguousOrder("Several patients or studies have this accession number", items)
    # The CT step of a PET/CT has no radiopharmaceutical, and gets no dose.
    steps = [item for item in items if administration(item.tags)] or items
    if len({administration(item.tags) for item in steps}) > 1:
        raise AmbiguousOrder("This order has several injections", steps)
    return steps


def _alike(steps: list[Item]) -> bool:
    return len({item.hot_lab for item in steps}) == 1


def _updated(item: Item, measured: Measured, zone: tzinfo) -> _Entry:
    earlier = _entry(item.hot_lab or "{}")
    given = schema.to_json(measured.radiopharmaceutical) or {}
    for key in given.keys() & {"StartDateTime", "StopDateTime"}:
        try:
            given[key] = times.as_dt(given[key], zone)
        except ValueError as error:
            raise InvalidField(f"Radiopharmaceutical.{key}", str(error)) from None
    tracer = (schema.to_json(earlier.radiopharmaceutical) or {}) | given
    ordered = administration(item.tags)
    return _Entry(
        schema.read(Radiopharmaceutical, tracer) if tracer else None,
        measured.glucose or earlier.glucose,
        measured.patient_weight or earlier.patient_weight,
        (ordered and ordered.agent) or earlier.ordered_agent,
    )


def _apply(entry: _Entry, tags: Tags) -> Tags:
    tracer, ordered = entry.radiopharmaceutical, administration(tags)
    if tracer and not tracer.agent and not (ordered and ordered.agent):
        tracer = dataclasses.replace(tracer, agent=entry.ordered_agent)
    tags = with_context(tags, ProtocolContext(tracer, entry.glucose), _zone(tracer))
    return {**tags, "PatientWeight": f"{entry.patient_weight:g}"} if entry.patient_weight else tags


def _zone(tracer: Radiopharmaceutical | None) -> tzinfo:
    """The site's offset when the entry was made."""
    moment = tracer and (tracer.start_date_time or tracer.stop_date_time)
    return times.parse_offset(moment[-5:]) if moment else UTC


@functools.lru_cache(maxsize=1024)
def _entry(stored: str) -> _Entry:
    return schema.read(_Entry, json.loads(stored))
