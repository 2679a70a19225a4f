"""This module turns an order that arrives over REST into the tags of a worklist item."""

import dataclasses
import hashlib
import json
import time
import uuid
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import (
    START_DATE,
    STEP_ID,
    STEPS,
    Tags,
    first,
    sequence,
    text,
    with_step,
)
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient, with_patient
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.copies import in_site_zone
from orthanc_conformance.worklist.item import ItemSource, WorklistItem
from orthanc_conformance.worklist.json_tags import read_tags
from orthanc_conformance.worklist.protocol_context import ProtocolContext, validate
from orthanc_conformance.worklist.protocols import with_context


@dataclasses.dataclass(frozen=True, kw_only=True)
class RestOrder(ProtocolContext):
    """A `RestOrder` is the body of a REST call that creates or replaces a worklist item."""

    tags: object
    force: bool = False  # This accepts an incomplete item, as in Orthanc's Worklists plugin.

    def content(self, zone: tzinfo) -> Tags:
        """Return the item's tags with their Protocol Context. Raise `InvalidField` if faulty."""
        try:
            tags = read_tags(self.tags, zone)
            if len(sequence(tags, STEPS)) > 1:
                raise InvalidField(
                    STEPS, "takes one step: send each with the same StudyInstanceUID"
                )
            if not self.force:
                _check_complete(tags)
            validate(tags)
        except InvalidField as error:
            raise error.under("Tags") from None
        fields = (field.name for field in dataclasses.fields(ProtocolContext))
        context = ProtocolContext(**{name: getattr(self, name) for name in fields})
        return with_context(in_site_zone(with_step(tags, {}), zone), context, zone)


def new_id(tags: Tags) -> str:
    """Return the id for a new item.

    An order that is sent again gets the same id, if it has an accession number or a Study Instance
    UID. Any other order gets a random id.
    """
    item = WorklistItem("", ItemSource.REST, tags)
    if not item.accession and not item.study_uid:
        return uuid.uuid4().hex
    keys = [*item.order, item.accession, text(tags, "RequestedProcedureID"), item.step_id]
    key = json.dumps(keys if item.step_id else tags, sort_keys=True)
    return hashlib.sha256(key.encode()).hexdigest()[:32]


def completed(id: str, tags: Tags, earlier: WorklistItem | None) -> Tags:
    """Return the tags with the identifiers that modalities and MPPS need.

    A missing Study Instance UID, Requested Procedure ID or step ID is taken from the `earlier`
    version of the item, or else derived from the order and `id`. Raise `InvalidField` if the tags
    put another person under the Patient ID of the earlier version.
    """
    item = WorklistItem(id, ItemSource.REST, tags)
    had = earlier or WorklistItem(id, ItemSource.REST, {})
    _check_same_person(had.patient, item.patient)
    # Steps that share an accession number and a requested procedure make one study.
    order = [*item.order, item.accession or id, text(tags, "RequestedProcedureID")]
    study = uuid.uuid5(uuid.NAMESPACE_OID, json.dumps(order))
    procedure_id = text(tags, "RequestedProcedureID") or text(had.tags, "RequestedProcedureID")
    return {
        **with_step(tags, {STEP_ID: item.step_id or had.step_id or id[:16].upper()}),
        "StudyInstanceUID": item.study_uid or had.study_uid or f"2.25.{study.int}",
        "RequestedProcedureID": procedure_id or item.accession or study.hex[:16].upper(),
    }


def for_survivor(patients: PatientMatcher, tags: Tags) -> Tags:
    """Return the order with the surviving patient, if its Patient ID was merged or changed."""
    stated, now = Patient.of(tags), time.time()
    if (survivor := patients.survivor(stated, now)) != stated:
        return with_patient(tags, survivor)
    patients.note_reuse(stated, now)
    return tags


def _check_same_person(before: Patient, after: Patient) -> None:
    if PatientMatcher.same_without_merges(before, after) and PatientMatcher.replaces_person(
        before, after
    ):
        problem = "name, birth date and sex are not the item's; delete it and create it again"
        raise InvalidField("Tags.PatientName", problem)


def _check_complete(tags: Tags) -> None:
    if not text(tags, "PatientID") and not text(tags, "PatientName"):
        raise InvalidField("PatientID", "is required")
    if not sequence(tags, STEPS):
        raise InvalidField(STEPS, "is required")
    for keyword in ("Modality", START_DATE):
        if not text(first(tags, STEPS), keyword):
            raise InvalidField(f"{STEPS}[0].{keyword}", "is required")
    if text(first(tags, STEPS), START_DATE) < "1800":
        raise InvalidField(f"{STEPS}[0].{START_DATE}", "the year must be between 1800 and 2999")
