"""This module stores performed steps in the records."""

import dataclasses
import json
from collections.abc import Iterable, Iterator
from typing import Annotated, NamedTuple

from orthanc_conformance import schema
from orthanc_conformance.dicom.keyword_tags import Tags, sequence, text
from orthanc_conformance.mpps.requirements import STATUS, StepStatus
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.connection import Row, SqlValue, Transaction
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.worklist.item import ItemState

BATCH = 200

_COLUMNS = "uid, calling_aet, created, changed, tags, findings, timed_out"
_WRONG_ENTRY_SELECTED = ("110514", "DCM")


@dataclasses.dataclass(frozen=True)
class PerformedStep:
    """A `PerformedStep` is one MPPS instance, with its present attributes and its findings."""

    uid: str
    calling_aet: str
    created: float
    changed: float
    tags: Tags
    findings: tuple[Finding, ...] = ()
    timed_out: bool = False

    @property
    def status(self) -> StepStatus:
        return StepStatus(text(self.tags, STATUS))

    @property
    def patient(self) -> Patient:
        return Patient.of(self.tags)

    @property
    def item_state(self) -> ItemState:
        """Return the state that this step gives to its worklist items.

        A step that timed out leaves its items scheduled, because an order is never hidden on a
        guess.
        """
        if self.status is StepStatus.IN_PROGRESS:
            return ItemState.SCHEDULED if self.timed_out else ItemState.STARTED
        reasons = sequence(self.tags, "PerformedProcedureStepDiscontinuationReasonCodeSequence")
        codes = [(text(r, "CodeValue"), text(r, "CodingSchemeDesignator")) for r in reasons]
        # The operator chose the wrong worklist entry, so that entry's patient is still waiting.
        if self.status is StepStatus.DISCONTINUED and _WRONG_ENTRY_SELECTED in codes:
            return ItemState.SCHEDULED
        return ItemState(self.status)


class ScheduledStepReference(NamedTuple):
    """A `ScheduledStepReference` identifies a scheduled step that a performed step refers to."""

    study_uid: str
    step_id: str
    accession: str


@dataclasses.dataclass(frozen=True)
class StepFilter:
    """A `StepFilter` selects a page of performed steps."""

    status: StepStatus | None = None
    study_instance_uid: str | None = None
    accession: str | None = None
    since: Annotated[int, schema.NumberRange(0)] = 0
    limit: Annotated[int, schema.NumberRange(1, 1000)] = 100

    def __post_init__(self) -> None:
        if not f"{self.study_instance_uid}{self.accession}".isprintable():
            raise schema.InvalidField("", "a filter may not contain control characters")


class StepStore:
    """A `StepStore` reads and writes performed steps in one transaction."""

    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction

    def get(self, uid: str) -> PerformedStep | None:
        sql = f"SELECT {_COLUMNS} FROM performed_steps WHERE uid = :uid"
        return next(map(_step, self._transaction.run(sql, uid=uid)), None)

    def scan(self, selection: StepFilter) -> Iterator[PerformedStep]:
        """Return the selected steps, newest first.

        They are loaded one at a time, because a step may list thousands of images.
        """
        where, parameters = _where(selection)
        rows = self._transaction.run(
            f"SELECT uid FROM performed_steps WHERE {where}"
            " ORDER BY created DESC, uid DESC LIMIT :limit OFFSET :offset",
            **parameters,
            limit=selection.limit,
            offset=selection.since,
        )
        return filter(None, (self.get(uid) for (uid,) in rows))

    def count(self, selection: StepFilter) -> int:
        where, parameters = _where(selection)
        sql = f"SELECT COUNT(*) FROM performed_steps WHERE {where}"
        return int(self._transaction.run(sql, **parameters)[0][0])

    def put(self, step: PerformedStep, references: Iterable[ScheduledStepReference] = ()) -> None:
        """Insert or update a step, and add its references to scheduled steps."""
        self._transaction.run(
            f"INSERT INTO performed_steps ({_COLUMNS}, status, item_state, patient)"
            f" VALUES (:{_COLUMNS.replace(', ', ', :')}, :status, :item_state, :patient)"
            " ON CONFLICT (uid) DO UPDATE SET changed = excluded.changed, tags = excluded.tags,"
            " findings = excluded.findings, timed_out = excluded.timed_out,"
            " status = excluded.status, item_state = excluded.item_state",
            uid=step.uid,
            calling_aet=step.calling_aet,
            created=step.created,
            changed=step.changed,
            tags=json.dumps(step.tags, separators=(",", ":")),
            findings=json.dumps(schema.to_json(step.findings)),
            timed_out=int(step.timed_out),
            status=step.status.value,
            item_state=step.item_state.value,
            patient=json.dumps(step.patient.tags()),
        )
        self._transaction.run_many(
            "INSERT INTO performed_references VALUES (:uid, :study_uid, :step_id, :accession)"
            " ON CONFLICT DO NOTHING",
            ({"uid": step.uid, **reference._asdict()} for reference in references),
        )

    def performers(self, uid: str) -> dict[tuple[str, str], list[tuple[Patient, ItemState]]]:
        """Return who else performs the scheduled steps that the step `uid` performs.

        The key is a Study Instance UID and a step ID. The value has the patient and the item state
        of each performed step that refers to that key, including the step `uid` itself.
        """
        rows = self._transaction.run(
            "SELECT DISTINCT own.study_uid, own.step_id, COALESCE(step.patient, step.tags),"
            " step.item_state"
            " FROM performed_references own JOIN performed_references other"
            " ON other.study_uid = own.study_uid AND other.step_id = own.step_id"
            " JOIN performed_steps step ON step.uid = other.uid WHERE own.uid = :uid",
            uid=uid,
        )
        performers: dict[tuple[str, str], list[tuple[Patient, ItemState]]] = {}
        for study_uid, step_id, patient, state in rows:
            performer = Patient.of(json.loads(patient)), ItemState(state)
            performers.setdefault((study_uid, step_id), []).append(performer)
        return performers

    def silent_since(self, moment: float) -> list[PerformedStep]:
        """Return a batch of the steps that are in progress, not timed out, and unchanged since
        then.
        """
        rows = self._transaction.run(
            f"SELECT {_COLUMNS} FROM performed_steps"
            f" WHERE item_state = 'STARTED' AND changed < :moment LIMIT {BATCH}",
            moment=moment,
        )
        return list(map(_step, rows))

    def expire(self, moment: float) -> int:
        """Delete a batch of the steps that last changed before `moment`, and return their number.

        A step that is still in progress is not deleted until it has timed out.
        """
        deleted = self._transaction.run(
            "DELETE FROM performed_steps WHERE uid IN (SELECT uid FROM performed_steps"
            f" WHERE changed < :moment AND item_state <> 'STARTED' LIMIT {BATCH}) RETURNING uid",
            moment=moment,
        )
        return len(deleted)


def _where(selection: StepFilter) -> tuple[str, dict[str, SqlValue]]:
    conditions = ["TRUE"]
    parameters: dict[str, SqlValue] = {}
    if selection.status:
        conditions.append("status = :status")
        parameters["status"] = selection.status.value
    references = {"study_uid": selection.study_instance_uid, "accession": selection.accession}
    for key, value in references.items():
        if value:
            conditions.append(f"uid IN (SELECT uid FROM performed_references WHERE {key} = :{key})")
            parameters[key] = value.strip()
    return " AND ".join(conditions), parameters


def _step(row: Row) -> PerformedStep:
    uid, calling_aet, created, changed, tags, findings, timed_out = row
    found = tuple(schema.read(Finding, finding) for finding in json.loads(findings))
    return PerformedStep(
        uid, calling_aet, created, changed, json.loads(tags), found, bool(timed_out)
    )
