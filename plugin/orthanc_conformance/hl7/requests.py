"""This module reads what an order message requests for each procedure step."""

import contextlib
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
# Observations of the Protocol Context count once for each step that has them.
_MAX_OBSERVATIONS = 300
ORDER_KEYS = (FILLER, PLACER, "AccessionNumber")  # The most specific number comes first.
_STEP_KEYS = (*ORDER_KEYS, "RequestedProcedureID", STEP_ID)


class OrderAction(enum.Enum):
    """An `OrderAction` is what a request does to a step, as ORC-1 and ORC-5 decide."""

    CREATE = "create"
    CHANGE = "change"
    CHANGE_STATUS = "change status"
    WITHDRAW = "withdraw"
    COMPLETE = "complete"


# The order controls are from HL7 table 0119, and the statuses from table 0038.
_RELEASES = ("RL", "OE", "OR")
_ORDER_CONTROLS = {
    **dict.fromkeys(("NW", "SN", "RO", "CH"), OrderAction.CREATE),
    **dict.fromkeys(("XO", "XX", "XR"), OrderAction.CHANGE),
    **dict.fromkeys(("SC", "SR", "OK", "NA", *_RELEASES), OrderAction.CHANGE_STATUS),
    **dict.fromkeys(("CA", "OC", "CR", "DC", "OD", "DR"), OrderAction.WITHDRAW),
    **dict.fromkeys(("HD", "OH", "HR", "RP", "RQ", "RU"), OrderAction.WITHDRAW),
}
# These order controls ask for no change. They mark a parent order, results, links, a status query,
# or something that the filler was unable to do.
_NO_REQUESTS = {"PA", "RE", "CN", "LI", "UN", "SS", "UA", "UC", "UD", "UH", "UM", "UR", "UX"}
_BEFORE_PRIOR_RESULT = ("PID", "PD1", "PV1", "PV2", "AL1")
_CLOSED_STATUSES = {"CM": OrderAction.COMPLETE} | dict.fromkeys(
    ("CA", "DC", "HD", "RP"), OrderAction.WITHDRAW
)
_OPEN_STATUSES = {"SC": "SCHEDULED", "AR": "ARRIVED", "IP": "STARTED", "A": "STARTED"}
_CLOSING_KEYS = (*PATIENT_KEYS, *TRAITS, *_STEP_KEYS, PROTOCOLS, "StudyInstanceUID")
_OF_PATIENT = ("PID", "PV1", "AL1")
_PLACED = (FieldPath("ORC", 15), FieldPath("ORC", 9), FieldPath("MSH", 7))
_ORDERED = FieldMapping(
    {
        PROCEDURES: (values.code, [FieldPath("OBR", 4, 1)]),
        "RequestedProcedureDescription": (values.description, [FieldPath("OBR", 4, 2)]),
    }
)


@dataclasses.dataclass(frozen=True)
class OrderRequest:
    """An `OrderRequest` is what an order message asks for one step."""

    action: OrderAction
    # These are the attributes that the message states, with those of the step at the top level. An
    # empty value clears an attribute, and an absent one leaves it as it is.
    said: Tags
    context: list[StatedObservation]
    origin: OrderOrigin
    # A new step gets this start if `said` has none. `scheduled` says whether the start is an
    # appointment, and not just the time of ordering.
    fallback: Tags
    scheduled: bool
    segments: Sequence[Segment] = ()  # The segments locate errors. The history does not store them.
    # This is the Requested Procedure that OBR-4 names, if the step has a protocol of its own.
    ordered: Tags = dataclasses.field(default_factory=dict)
    # This is `said` as the message gave it, if the request has been filed under a merge's survivor.
    before_merge: Tags = dataclasses.field(default_factory=dict)

    @property
    def step_key(self) -> list[str]:
        """Return the order numbers and IDs that identify the step."""
        return [text(self.said, key) for key in _STEP_KEYS]

    def to_json(self) -> Any:
        """Return the form in which the message history stores this request."""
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
            ordered=stored.get("Ordered", {}),
        )


def read_requests(message: Hl7Message, settings: Hl7Settings, zone: tzinfo) -> list[OrderRequest]:
    """Return the requests of an order message, one for each step. Raises `Hl7Error`."""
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
    """Return the message without the earlier exams that an OMG may quote.

    Each of them has the order control PR, and may have the patient data and weight of its own day.
    """
    kept, groups = message.groups("ORC")
    ordered = len(kept)  # The segments before the first ORC always belong to the order.
    for group in groups:
        if group[0].text_or_empty(1).upper() != "PR":
            kept += group
            continue
        while len(kept) > ordered and kept[-1].name in _BEFORE_PRIOR_RESULT:
            kept.pop()
        # Unless another prior result follows, this PID is a second patient.
        kept += [segment for segment in group if segment.name == "PID"]
    return Hl7Message(tuple(kept))


def _steps(message: Hl7Message) -> Iterator[list[Segment]]:
    """Yield, for each step, the segments that apply to it."""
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
        # An error in an irrelevant field must not keep a cancelled exam on the worklist.
        said = settings.read(segments, zone, settings.mapping.only(_CLOSING_KEYS))
        return OrderRequest(
            action, _numbered(said, action, segments, settings), [], origin, {}, False, segments
        )
    said = with_modality(settings.read(segments, zone), settings)
    fallback: Tags = {}
    if START_DATE not in said and START not in settings.fields:
        fallback = _requested_start(segments, zone)
        # In a status message, these fields give the order's history and not its appointment.
        said |= {} if action is OrderAction.CHANGE_STATUS else fallback
    # An unknown status may mean that the exam is over.
    doubtful = status is None and action is OrderAction.CHANGE_STATUS
    scheduled = START_DATE in said | fallback and not doubtful
    if START_DATE not in said | fallback:
        fallback = _placed(segments, zone)
    said = _numbered(said, action, segments, settings) | ({STATUS: status} if status else {})
    context = list(read_context(segments, zone))
    ordered = _ordered_procedure(said, segments, settings, zone)
    return OrderRequest(action, said, context, origin, fallback, scheduled, segments, ordered)


def _ordered_procedure(
    said: Tags, segments: list[Segment], settings: Hl7Settings, zone: tzinfo
) -> Tags:
    """Return the procedure in OBR-4, if neither the step nor OBR-44 would show it."""
    obr = next((each for each in segments if each.name == "OBR"), None)
    if not obr or any(key in said or key in settings.fields for key in _ORDERED.entries):
        return {}
    if not any(obr.text_or_empty(4, component) for component in (4, 5)) and not any(
        each.raw(6) for each in segments if each.name == "IPC"
    ):
        return {}  # The step itself is named after the first part of OBR-4.
    return {keyword: value for keyword, value in _ORDERED.read(segments, zone).items() if value}


def _action(orc: Segment, control: str) -> tuple[OrderAction, str | None]:
    """Return the action, and the status that the step gets.

    The status is empty if the step keeps its own, and None if the value of ORC-5 is unknown.
    """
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
    """Return the latest start in the fields that senders use outside the standard mapping.

    Senders use OBR-6 and OBR-7 both for the appointment and for the time of ordering. Some put the
    appointment where the quantity of ORC-7 or OBR-27 belongs.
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
    """Return the time at which the order was placed, as a start date and time.

    The latest day counts, because an order that is put on a past day is on nobody's list.
    """
    starts = []
    for source in _PLACED:
        # Only a new step needs this start, and it is refused later for having none.
        with contextlib.suppress(Hl7Error):
            starts.append(FieldMapping({START: (values.start, [source])}).read(segments, zone))
    return max(starts, key=lambda start: text(start, START_DATE), default={})


def _numbered(
    said: Tags, action: OrderAction, segments: list[Segment], settings: Hl7Settings
) -> Tags:
    """Give an order that has no number one, derived from its study UID or from its content."""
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
    """Append a request, or merge it into an earlier request for the same step.

    A step with several protocols arrives as one group for each protocol, all with the same step ID.
    """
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
