"""This module reads and changes the Protocol Context within the tags of a worklist item.

The Protocol Context sits in an item of the step's Scheduled Protocol Code Sequence.
"""

import functools
import json
from collections.abc import Iterator
from datetime import datetime, tzinfo

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOL_CONTEXT,
    PROTOCOLS,
    STEPS,
    Tags,
    first,
    from_dataset,
    sequence,
    text,
    to_dataset,
    with_step,
)
from orthanc_conformance.rules.corrections.cp326 import templates
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.appointment import Appointment
from orthanc_conformance.worklist.protocol_context import (
    Administration,
    ProtocolContext,
    read_administration,
)
from orthanc_conformance.worklist.protocol_context.items import without

PRIVATE_SCHEME = "99CONFORMANCE"
_OF_ONE_VISIT = (
    templates.START,
    templates.STOP,
    templates.EVENT_UID,
    templates.SYRINGE_COUNTS,
    templates.RESIDUAL_COUNTS,
    templates.GLUCOSE,
)
# These items may stand beside their radiopharmaceutical and not below it, as in CP-326's draft.
_OF_ONE_INJECTION = (templates.TOTAL_DOSE, templates.START, templates.STOP)


def administrations(tags: Tags) -> Iterator[Administration]:
    """Yield the administration of a radiopharmaceutical from each protocol that has one."""
    return filter(None, map(_administration, sequence(first(tags, STEPS), PROTOCOLS)))


def administration(tags: Tags) -> Administration | None:
    """Return the first administration of a radiopharmaceutical in an item, or None."""
    return next(administrations(tags), None)


def with_context(tags: Tags, context: ProtocolContext, zone: tzinfo) -> Tags:
    """Return the tags with `context` merged into their Protocol Context.

    Raise `InvalidField` if `context` is faulty.
    """
    if context == ProtocolContext():
        return tags
    protocols = list(sequence(first(tags, STEPS), PROTOCOLS)) or [stand_in(tags)]
    number = next((n for n, each in enumerate(protocols) if _administration(each)), 0)
    merged = _merged(json.dumps(sequence(protocols[number], PROTOCOL_CONTEXT)), context, zone)
    protocols[number] = {**protocols[number], PROTOCOL_CONTEXT: json.loads(merged)}
    return with_step(tags, {PROTOCOLS: protocols})


def without_context(tags: Tags) -> Tags:
    """Return the tags without any Protocol Context. If they have none, return the same object."""
    protocols = sequence(first(tags, STEPS), PROTOCOLS)
    bare = [{k: v for k, v in each.items() if k != PROTOCOL_CONTEXT} for each in protocols]
    return with_step(tags, {PROTOCOLS: bare}) if bare != protocols else tags


def for_new_start(before: Tags, start: datetime | None, zone: tzinfo) -> Tags:
    """Return the tags of an item whose step is being moved to `start`.

    If that is a different visit, values that hold for one visit only, such as the injection time,
    are left out.
    """
    earlier = Appointment.of(before, zone)
    moved = earlier and start and not earlier.is_same(Appointment(start, start))
    return _without(before, *_OF_ONE_VISIT) if moved else before


def without_stale_injection(tags: Tags, zone: tzinfo) -> Tags:
    """Return the tags without the values of one visit, if the injection is too old for the step.

    Some sources move an order to a later day, and send its earlier injection time again.
    """
    given = administration(tags)
    injected = given and given.moment(zone)
    appointment = injected and Appointment.of(tags, zone)
    stale = (
        given
        and injected
        and appointment
        and appointment.is_too_late_for(injected, given.half_life)
    )
    return _without(tags, *_OF_ONE_VISIT) if stale else tags


def without_plan(tags: Tags) -> Tags:
    """Return the tags without the ordered radiopharmaceutical, its dose and its times."""
    return _without(tags, templates.RADIOPHARMACEUTICAL, *_OF_ONE_INJECTION)


def stand_in(tags: Tags) -> Tags:
    """Return a protocol code for an order that has none, because a Protocol Context needs one."""
    meaning = text(first(tags, STEPS), "ScheduledProcedureStepDescription")
    return first(tags, "RequestedProcedureCodeSequence") or {
        "CodeValue": "UNSPECIFIED",
        "CodingSchemeDesignator": PRIVATE_SCHEME,
        "CodeMeaning": meaning or "Unspecified protocol",
    }


def _without(tags: Tags, *rows: templates.ProtocolContextRow) -> Tags:
    protocols = []
    for protocol in sequence(first(tags, STEPS), PROTOCOLS):
        items = json.loads(_reduced(json.dumps(sequence(protocol, PROTOCOL_CONTEXT)), rows))
        bare = {key: value for key, value in protocol.items() if key != PROTOCOL_CONTEXT}
        protocols.append(bare | {PROTOCOL_CONTEXT: items} if items else bare)
    return with_step(tags, {PROTOCOLS: protocols}) if protocols else tags


def _administration(protocol: Tags) -> Administration | None:
    items = sequence(protocol, PROTOCOL_CONTEXT)
    return _read(json.dumps(items)) if items else None


# Going through pydicom takes milliseconds, and modalities ask for the same items all day.
@functools.lru_cache(maxsize=1024)
def _read(items: str) -> Administration | None:
    return read_administration(map(to_dataset, json.loads(items)))


@functools.lru_cache(maxsize=1024)
def _merged(items: str, context: ProtocolContext, zone: tzinfo) -> str:
    onto = map(to_dataset, json.loads(items))
    merged = context.content_items(lambda value: times.as_dt(value, zone), onto)
    return json.dumps([from_dataset(item) for item in merged])


@functools.lru_cache(maxsize=1024)
def _reduced(items: str, rows: tuple[templates.ProtocolContextRow, ...]) -> str:
    kept = without(map(to_dataset, json.loads(items)), *rows)
    return json.dumps([from_dataset(item) for item in kept])
