"""This module works out from MSH-7 when a message was sent, and in which time zone."""

import contextlib
import math
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from orthanc_conformance.dicom import dates
from orthanc_conformance.hl7.errors import Hl7Error
from orthanc_conformance.hl7.field_paths import FieldPath
from orthanc_conformance.hl7.message import Hl7Message
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.worklist import times

# The precision of a time stamp in seconds, by the length of the time that follows its date.
_PRECISIONS = {0: DAY, 2: 3600, 4: 60, 6: 1}
_INSTANT = 0.001


class SendTimeRange(NamedTuple):
    """A `SendTimeRange` is the interval in which a message was sent, in seconds since 1970.

    If the ranges of two messages overlap, the message that arrives last counts as the later one.
    """

    earliest: float = 0
    latest: float = math.inf


def read_span(text: str, zone: tzinfo) -> SendTimeRange:
    """Return the interval that a time stamp stands for. An unreadable one stands for any time."""
    try:
        moment = times.parse_datetime(text, zone)
    except ValueError:
        return SendTimeRange()
    clocks_change = moment.utcoffset() != moment.replace(fold=1).utcoffset()
    if clocks_change and not times.ends_with_offset(text):
        # The clocks repeat this hour, so 02:10 may be later than 02:50.
        hour = moment.replace(minute=0, second=0, microsecond=0)
        both = hour.timestamp(), hour.replace(fold=1).timestamp()
        return SendTimeRange(min(both), max(both) + 3600 - _INSTANT)
    stamp = dates.split_date_time(text)
    precision = _PRECISIONS.get(len(stamp.time), 0) if stamp and "." not in stamp.time else 0
    return SendTimeRange(moment.timestamp(), moment.timestamp() + max(precision - _INSTANT, 0))


def warn_of_other_zone(message: Hl7Message, starts: Sequence[FieldPath], zone: tzinfo) -> None:
    """Warn if the offset of MSH-7 is not the site's, and the message has a time without an offset.

    HL7 says that such a time has the offset of MSH-7. The plugin reads it in the site's zone
    instead, because an interface engine may have set MSH-7 by its own clock.
    """
    with contextlib.suppress(ValueError, Hl7Error):
        sent = message.header.text(7)
        sender_zone, moment = times.parse_offset(sent[-5:]), times.parse_datetime(sent, zone)
        places = (*starts, FieldPath("OBX", 5))
        stated = (value.part() for place in places for value in place.find(message.segments))
        if sender_zone.utcoffset(None) != moment.utcoffset() and any(map(_is_local_time, stated)):
            problem = "times with no offset are read in Worklist.TimeZone, not by this offset"
            message.header.warn(7, problem)


def _is_local_time(text: str) -> bool:
    """Return whether `text` is a time stamp that gives the minute and has no offset."""
    stamp = dates.split_date_time(text)
    clock = dates.split_time(stamp.time) if stamp and not stamp.offset else None
    return clock is not None and clock.minute is not None
