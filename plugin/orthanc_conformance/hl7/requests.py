"""What an order message asks for, step by step."""

import dataclasses
import enum
import functools
import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from typing import Any

from orthanc_conformance import schema
from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOLS,
    START_DATE,
    START_TIME,
    STATUS,
    STEP_ID,
    Tags,
    sequence,
    text,
)
from orthanc_conformance.hl7 import values
from orthanc_conformance.hl7.errors import ErrorCondition, ErrorLocation, Hl7Error
from orthanc_conformance.hl7.field_paths import FieldPath
from orthanc_conformance.hl7.mapping import (
    FILLER,
    PATIENT_KEYS,
    PLACER,
    PROCEDURES,
    START,
    FieldMapping,
)
from orthanc_conformance.hl7.message import Hl7Message, Segment
from orthanc_conformance.hl7.modalities import with_modality
from orthanc_conformance.hl7.observations import StatedObservation, body_measures, read_context
from orthanc_conformance.hl7.origins import OrderOrigin
from orthanc_conformance.hl7.settings import Hl7Settings
from orthanc_conformance.hl7.timing import warn_of_other_zone
from orthanc_conformance.patients.patient import TRAITS

MAX_STEPS = 100
_MAX_OBSERVATIONS = 300  # Of the Protocol Context, counted for each step that has them.
ORDER_KEYS = (FILLER, PLACER, "AccessionNumber")  # The most specific first.
_STEP_KEYS = (*ORDER_KEYS, "RequestedProcedureID", STEP_ID)


class OrderAction(enum.Enum):
    CREATE = "create"
    CHANGE = "change"
    CHANGE_STATUS = "change status"
    WITHDRAW = "withdraw"
    COMPLETE = "complete"


# HL7 tables 0119 and 0038.
_RELEASES = ("RL", "OE", "OR")
_ORDER_CONTROLS = {
    **dict.fromkeys(("NW", "SN", "RO", "CH"), OrderAction.CREATE),
    **dict.fromkeys(("XO", "XX", "XR"), OrderAction.CHANGE),
    **dict.fromkeys(("SC", "SR", "OK", "NA", *_RELEASES), OrderAction.CHANGE_STATUS),
    **dict.fromkeys(("CA", "OC", "CR", "DC", "OD", "DR"), OrderAction.WITHDRAW),
    **dict.fromkeys(("HD", "OH", "HR", "RP", "RQ", "RU"), OrderAction.WITHDRAW),
}
# A parent order, results, links, a question, and what the filler was unable to do.
_NO_REQUESTS = {"PA", "RE", "CN", "LI", "UN", "SS", "UA", "UC", "UD", "UH", "UM", "UR", "UX"}
_BEFORE_PRIOR_RESULT = ("PID", "PD1", "PV1", "PV2", "AL1")
_CLOSED_STATUSES = {"CM": OrderAction.COMPLETE} | dict.fromkeys(
    ("CA", "DC", "HD", "RP"), OrderAction.WITHDRAW
)
_OPEN_STATUSES = {"SC": "SCHEDULED", "AR": "ARRIVED", "IP": "STARTED", "A": "STARTED"}
_CLOSING_KEYS = (*PATIENT_KEYS, *TRAITS, *_STEP_KEYS, PROTOCOLS, "StudyInstanceUID")
_OF_PATIENT = ("PID", "PV1", "AL1")
_PLACED = FieldMapping(
    {START: (values.start, [FieldPath("ORC", 15), FieldPath("ORC", 9), FieldPath("MSH", 7)])}
)


@dataclasses.dataclass(frozen=True)
class OrderRequest:
    action: OrderAction
    # Those of the step among the others. An empty value clears; an absent one leaves.
    said: Tags
    context: list[StatedObservation]
    origin: OrderOrigin
    # The start that a new step gets if `said` has none, and whether that is an appointment.
    fallback: Tags
    scheduled: bool
    segments: Sequence[Segment] = ()  # To say where a fault is. Not remembered.

    @property
    def step_key(self) -> list[str]:
        return [text(self.said, key) for key in _STEP_KEYS]

    def to_json(self) -> Any:
        return schema.to_json(dataclasses.replace(self, segments=()))

    @classmethod
    def from_json(cls, stored: Any) -> "OrderRequest":
        return cls(
            OrderAction(stored["Action"]),
            stored["Said"],
            [schema.read(StatedObservation, each) for each in stored["Context"]],
            schema.read(OrderOrigin, stored["Origin"]),
            stored["Fallback"],
            stored["Scheduled"],
        )


def read_requests(message: Hl7Message, settings: Hl7Settings, zone: tzinfo) -> list[OrderRequest]:
    message = _without_prior_results(message)
    if len(message.named("PID")) > 1:
        problem = "an order message is about one patient"
        raise Hl7Error(
            ErrorCondition.SEGMENT_SEQUENCE_ERROR, ErrorLocation("PID", None, 2), problem
        )
    if not message.named("ORC") and not message.named("OBR"):
        raise Hl7Error(
            ErrorCondition.SEGMENT_SEQUENCE_ERROR, ErrorLocation("ORC"), "the segment is missing"
        )
    warn_of_other_zone(message, settings.mapping.entries[START][1], zone)
    measures = functools.cache(lambda: body_measures(message.segments, zone))
    requests: list[OrderRequest] = []
    for number, segments in enumerate(_steps(message)):
        if number == MAX_STEPS:
            problem = f"a message may have at most {MAX_STEPS} steps"
            raise Hl7Error(ErrorCondition.SEGMENT_SEQUENCE_ERROR, ErrorLocation("ORC"), problem)
        if request := _request(segments, settings, zone):
            if request.action not in (OrderAction.WITHDRAW, OrderAction.COMPLETE):
                request = dataclasses.replace(request, said=measures() | request.said)
            _add(requests, request)
        if sum(len(request.context) for request in requests) > _MAX_OBSERVATIONS:
            problem = f"the Protocol Contexts may have at most {_MAX_OBSERVATIONS} observations"
            raise Hl7Error(ErrorCondition.SEGMENT_SEQUENCE_ERROR, ErrorLocation("OBX"), problem)
    return requests


def _without_prior_results(message: Hl7Message) -> Hl7Message:
    """OMG may quote earlier exams, marked PR, each with the patient and the weight of its day."""
    kept, groups = message.groups("ORC")
    ordered = len(kept)  # What stands before the first ORC is the order's in any case.
    for group in groups:
        if group[0].legible(1).upper() != "PR":
            kept += group
            continue
        while len(kept) > ordered and kept[-1].name in _BEFORE_PRIOR_RESULT:
            kept.pop()
        # If no further such exam follows, this is a second patient.
        kept += [segment for segment in group if segment.name == "PID"]
    return Hl7Message(tuple(kept))


def _steps(message: Hl7Message) -> Iterator[list[Segment]]:
    """For each step, the segments that hold for it."""
    common, orders = message.groups("ORC" if message.named("ORC") else "OBR")
    common += (each for order in orders for each in order if each.name in _OF_PATIENT)
    for order in orders:
        own = [each for each in order if each.name not in _OF_PATIENT]
        # Some senders put several OBR under one ORC.
        head, details = Hl7Message(tuple(own)).groups("OBR")
        for detail in details or [[]]:
            shared = [each for each in common + head + detail if each.name != "IPC"]
            ipcs = [each for each in head + detail if each.name == "IPC"]
            yield from ([*shared, ipc] for ipc in ipcs) if ipcs else [shared]


def _request(segments: list[Segment], settings: Hl7Settings, zone: tzinfo) -> OrderRequest | None:
    if not (orc := next((each for each in segments if each.name == "ORC"), None)):
        segments[0].warnings.add(ErrorLocation("ORC"), "the segment is missing; XO is assumed")
    elif (control := orc.text(1).upper()) in _NO_REQUESTS:
        orc.warn(1, f"{control} asks for no change to the worklist")
        return None
    action, status = _action(orc, control) if orc else (OrderAction.CHANGE, "")
    origin = OrderOrigin.of(segments)
    if action in (OrderAction.WITHDRAW, OrderAction.COMPLETE):
        # A fault in a field that does not matter must not keep a cancelled exam on the list.
        said = settings.read(segments, zone, settings.mapping.only(_CLOSING_KEYS))
        return OrderRequest(
            action, _numbered(said, action, segments, settings), [], origin, {}, False, segments
        )
    said = with_modality(settings.read(segments, zone), settings)
    fallback: Tags = {}
    if START_DATE not in said and START not in settings.fields:
        fallback = _requested_start(segments, zone)
        # In a mere status message these fields tell the order's history, not its appointment.
        said |= {} if action is OrderAction.CHANGE_STATUS else fallback
    # A status that we do not know may well mean that the exam is over.
    doubtful = status is None and action is OrderAction.CHANGE_STATUS
    scheduled = START_DATE in said | fallback and not doubtful
    if START_DATE not in said | fallback:
        fallback = _placed(segments, zone)
    said = _numbered(said, action, segments, settings) | ({STATUS: status} if status else {})
    context = list(read_context(segments, zone))
    return OrderRequest(action, said, context, origin, fallback, scheduled, segments)


def _action(orc: Segment, control: str) -> tuple[OrderAction, str | None]:
    """With the status that the step gets: empty if it keeps its own, None if ORC-5 is unknown."""
    if not (action := _ORDER_CONTROLS.get(control)):
        condition = (
            ErrorCondition.TABLE_VALUE_NOT_FOUND
            if control
            else ErrorCondition.REQUIRED_FIELD_MISSING
        )
        problem = "expected an order control such as NW, XO, CA or SC; or map it in Hl7.Values"
        raise Hl7Error(condition, orc.at(1), problem)
    status = orc.text(5).upper().strip('"')
    if action is OrderAction.WITHDRAW:
        return action, ""
    if control in _RELEASES and status in ("", "HD"):
        status = "SC"
    if status and status not in (known := (*_OPEN_STATUSES, *_CLOSED_STATUSES)):
        orc.warn(5, f"expected one of {', '.join(known)}; the status stays as it is")
        return action, None
    return _CLOSED_STATUSES.get(status, action), _OPEN_STATUSES.get(status, "")


def _requested_start(segments: list[Segment], zone: tzinfo) -> Tags:
    """Senders use OBR-6 and OBR-7 both for the appointment and for the time of ordering.

    Some put it where the quantity of ORC-7 or OBR-27 belongs.
    """
    starts = [
        FieldMapping({START: (values.start, [source])}).read(segments, zone)
        for source in (
            FieldPath("OBR", 6),
            FieldPath("OBR", 7),
            FieldPath("ORC", 7),
            FieldPath("OBR", 27),
        )
        if any(re.search(r"\d{4}", value.part()) for value in source.find(segments))
    ]
    return max(starts, key=lambda s: (text(s, START_DATE), text(s, START_TIME)), default={})


def _placed(segments: list[Segment], zone: tzinfo) -> Tags:
    try:
        return _PLACED.read(segments, zone)
    except Hl7Error:
        return {}  # It matters only to a new step, which is then refused for want of a start.


def _numbered(
    said: Tags, action: OrderAction, segments: list[Segment], settings: Hl7Settings
) -> Tags:
    """An order with no number is told by its study, or else by its content."""
    if any(said.get(key) for key in ORDER_KEYS):
        return said
    marks = [said.get(key) for key in (PROTOCOLS, PROCEDURES, "Modality", START_DATE, START_TIME)]
    study = text(said, "StudyInstanceUID")
    if not study and not (action is OrderAction.CREATE and any(marks)):
        problem = "an order needs a placer, filler or accession number"
        condition = ErrorCondition.REQUIRED_FIELD_MISSING
        raise settings.mapping.error(condition, PLACER, segments, problem)
    content = json.dumps(
        study or [said.get("PatientID"), marks, said.get(START_DATE) or _day(segments)]
    )
    number = f"NO-{hashlib.sha256(content.encode()).hexdigest()[:13].upper()}"
    problem = f"the order has no placer, filler or accession number; it gets {number}"
    segments[0].warnings.add(ErrorLocation("ORC", 2), problem)
    return said | {"AccessionNumber": number}


def _day(segments: list[Segment]) -> str:
    return segments[0].raw(7)[:8]


def _add(requests: list[OrderRequest], new: OrderRequest) -> None:
    """A step with several protocols comes as a group for each, under one step ID."""
    for earlier in requests:
        if (
            earlier.step_key == new.step_key
            and text(new.said, STEP_ID)
            and earlier.action is new.action
        ):
            known = sequence(earlier.said, PROTOCOLS)
            if more := [each for each in sequence(new.said, PROTOCOLS) if each not in known]:
                earlier.said[PROTOCOLS] = known + more
            places = {obx.sequence for obx in earlier.context}
            earlier.context.extend(obx for obx in new.context if obx.sequence not in places)
            return
    requests.append(new)
