"""This module finds the stored steps that a request means, and derives IDs that the RIS omits."""

import dataclasses
import hashlib
import re
import uuid
from collections.abc import Iterator, Sequence

from orthanc_conformance.dicom.keyword_tags import PROTOCOLS, STEP_ID, Tags, first, text
from orthanc_conformance.hl7.mapping import FILLER, PLACER, PROCEDURES
from orthanc_conformance.hl7.requests import ORDER_KEYS, OrderAction, OrderRequest
from orthanc_conformance.hl7.values import AUTHORITY, NAMESPACES
from orthanc_conformance.patients.patient import PatientIdentifier
from orthanc_conformance.worklist.item import ItemSource, WorklistItem
from orthanc_conformance.worklist.store import ItemFilter

ACCESSION = "AccessionNumber"
PROCEDURE_ID = "RequestedProcedureID"

_KEYS = (ACCESSION, PROCEDURE_ID, STEP_ID)
_DERIVED_ID = re.compile("(AN|RP|PS)-[0-9A-F]{13}")


def attributes(item: WorklistItem) -> Tags:
    """Return an item's attributes with those of the step at the top level, as in a request."""
    return item.tags | item.step


def codes(tags: Tags) -> tuple[str, str]:
    """Return the protocol code and the requested procedure code."""
    return code_value(first(tags, PROTOCOLS)), code_value(first(tags, PROCEDURES))


def code_value(code: Tags) -> str:
    """Return the Code Value of a code item, or else its Long Code Value."""
    return text(code, "CodeValue") or text(code, "LongCodeValue")


def by_numbers(tags: Tags) -> Iterator[ItemFilter]:
    """Yield a filter for each order number in `tags`. The filters include withdrawn steps."""
    ordered = ItemFilter(sources=[ItemSource.HL7], withdrawn=True)
    if filler := text(tags, FILLER):
        yield dataclasses.replace(ordered, filler=filler)
    if placer := text(tags, PLACER):
        yield dataclasses.replace(ordered, placer=placer)
    if accession := text(tags, ACCESSION):
        yield dataclasses.replace(ordered, accession=accession)


def same_order(said: Tags, stored: Tags) -> bool:
    """Return whether two orders are the same, by the most specific number that both have."""
    for key in ORDER_KEYS:
        if text(said, key) and text(stored, key):
            # The namespace decides if both have one. Otherwise the universal ID decides.
            parts = zip(authority(said, key)[:2], authority(stored, key)[:2], strict=True)
            return said[key] == stored[key] and next((a == b for a, b in parts if a and b), True)
    return False


def authority(tags: Tags, key: str) -> list[str]:
    """Return the namespace, universal ID and ID type of the issuer of an order number."""
    return [text(first(tags, NAMESPACES.get(key, "")), part) for part in AUTHORITY]


def steps_numbered(said: Tags, order: list[WorklistItem]) -> list[WorklistItem]:
    """Return the steps that have each accession number, procedure ID and step ID in `said`."""
    return [item for item in order if _agrees(said, item, _KEYS, derived_counts=True)]


def steps_meant(request: OrderRequest, order: list[WorklistItem]) -> list[WorklistItem]:
    """Return those steps of the order that the request can be about."""
    said, creating = request.said, request.action is OrderAction.CREATE
    steps = steps_numbered(said, order)
    if not steps and not creating:
        steps = [item for item in order if _agrees(said, item, _KEYS, derived_counts=False)]
    if not steps and not creating:
        steps = _steps_renamed(request, order)
    if (protocol := codes(said)[0]) and not text(said, STEP_ID):
        alike = [item for item in steps if codes(attributes(item))[0] == protocol]
        return alike if alike or creating else steps
    return steps


def item_id(request: OrderRequest, attempt: int) -> str:
    """Derive the id of a new item. The caller raises `attempt` until the id is unused."""
    patient_id, protocol = text(request.said, "PatientID"), codes(request.said)[0]
    return str(_digest(patient_id, *request.step_key, protocol, str(attempt)))


def derived_ids(id: str, tags: Tags) -> Tags:
    """Return the IDs that an item gets if the RIS gives none.

    Every node derives the same IDs for the same order. The steps of one procedure share a study
    UID.
    """
    identifier = PatientIdentifier.of(tags)
    patient = identifier.namespace or identifier.oid, identifier.id
    number = text(tags, FILLER) or text(tags, PLACER)
    # The hot lab has to type the accession number, so a number that people know is best.
    accession = text(tags, ACCESSION) or (number if len(number) <= 16 else _short("AN", number))
    procedure = text(tags, PROCEDURE_ID) or _short("RP", *patient, accession)
    return {
        ACCESSION: accession,
        PROCEDURE_ID: procedure,
        STEP_ID: _short("PS", id),
        "StudyInstanceUID": f"2.25.{_digest(*patient, accession, procedure).int}",
    }


def _steps_renamed(request: OrderRequest, order: list[WorklistItem]) -> list[WorklistItem]:
    """Return the steps that a request means although their IDs have changed.

    Some systems keep a room or a counter in OBR-19 and OBR-20, and change it freely.
    """
    said = request.said
    if request.action is OrderAction.CHANGE:
        # If the order has one step, a new accession number or procedure ID is a change to that
        # step.
        alone = order if len(order) == 1 else []
        return [item for item in alone if _agrees(said, item, [STEP_ID], derived_counts=False)]
    steps = [item for item in order if _agrees(said, item, [ACCESSION], derived_counts=False)]
    if not steps and text(said, FILLER) and len(order) == 1:
        steps = [item for item in order if text(item.tags, FILLER) == said[FILLER]]
    if len(steps) == 1 and request.action is OrderAction.WITHDRAW:
        return steps
    if len({text(item.tags, PROCEDURE_ID) for item in steps}) > 1:
        return []
    return [item for item in steps if _agrees(said, item, [STEP_ID], derived_counts=False)]


def _agrees(said: Tags, item: WorklistItem, keys: Sequence[str], *, derived_counts: bool) -> bool:
    """Return whether the item has each value that `said` gives for `keys`.

    Unless `derived_counts` is set, a value that the plugin derived agrees with any value.
    """
    stored = attributes(item)
    return all(
        text(said, key) in ("", text(stored, key))
        or (not derived_counts and is_derived(stored, key))
        for key in keys
    )


def is_derived(stored: Tags, key: str) -> bool:
    """Return whether the plugin derived this ID, or copied it from an order number."""
    value = text(stored, key)
    borrowed = key == ACCESSION and value in (text(stored, FILLER), text(stored, PLACER))
    return borrowed or _DERIVED_ID.fullmatch(value) is not None


def _short(prefix: str, *parts: str) -> str:
    return f"{prefix}-{_digest(*parts).hex[-13:].upper()}"


def _digest(*parts: str) -> uuid.UUID:
    content = "\n".join(("orthanc-conformance", *parts)).encode()
    return uuid.UUID(bytes=hashlib.sha256(content).digest()[:16], version=4)
