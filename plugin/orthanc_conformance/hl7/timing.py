"""When a message was written, and by which clock, as far as its MSH-7 tells."""

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from orthanc_conformance.hl7.errors import Hl7Error
from orthanc_conformance.hl7.field_paths import FieldPath
from orthanc_conformance.hl7.message import Hl7Message
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.worklist import times

# What a time stamp leaves open, by its number of digits.
_SECONDS_OPEN = {8: DAY, 10: 3600, 12: 60, 14: 1}
_INSTANT = 0.001
_STAMP = re.compile(r"(\d{8,14})([+-]\d{4})?", re.ASCII)
_LOCAL = re.compile(r"\d{12}(\d\d(\.\d+)?)?", re.ASCII)
_WITH_OFFSET = re.compile(r"(?:\d{10}|:\d\d)[\d.]* ?(?:[+-]\d\d:?(?:\d\d)?|Z)$", re.I | re.A)


class SendTimeRange(NamedTuple):
    """Seconds since 1970. Of two spans that overlap, the one that arrives last is the later."""

    earliest: float = 0
    latest: float = math.inf


def read_span(text: str, zone: tzinfo) -> SendTimeRange:
    """Any time at all, if the text is none."""
    try:
        moment = times.parse_datetime(text, zone)
    except ValueError:
        return SendTimeRange()
    if moment.utcoffset() != moment.replace(fold=1).utcoffset() and not _WITH_OFFSET.search(text):
        # The clocks repeat this hour, so 02:10 may come after 02:50.
        hour = moment.replace(minute=0, second=0, microsecond=0)
        both = hour.timestamp(), hour.replace(fold=1).timestamp()
        return SendTimeRange(min(both), max(both) + 3600 - _INSTANT)
    stamp = _STAMP.fullmatch(text)
    left_open = _SECONDS_OPEN.get(len(stamp[1]), 0) if stamp else 0
    return SendTimeRange(moment.timestamp(), moment.timestamp() + max(left_open - _INSTANT, 0))


def warn_of_other_zone(message: Hl7Message, starts: Sequence[FieldPath], zone: tzinfo) -> None:
    """HL7 lends the offset of MSH-7 to a time that has none. We do not, and say where it matters.

    An interface engine may have stamped MSH-7 by its own clock.
    """
    with contextlib.suppress(ValueError, Hl7Error):
        sent = message.header.text(7)
        theirs, ours = times.parse_offset(sent[-5:]), times.parse_datetime(sent, zone)
        places = (*starts, FieldPath("OBX", 5))
        stated = (value.part() for place in places for value in place.find(message.segments))
        if theirs.utcoffset(None) != ours.utcoffset() and any(map(_LOCAL.fullmatch, stated)):
            problem = "times with no offset are read in Worklist.TimeZone, not by this offset"
            message.header.warn(7, problem)
