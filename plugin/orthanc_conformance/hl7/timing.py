"""When a message was written, as far as its MSH-7 tells."""

import math
import re
from datetime import tzinfo
from typing import NamedTuple

from orthanc_conformance.records.instants import DAY
from orthanc_conformance.worklist import times

# What a time stamp leaves open, by its number of digits.
_SECONDS_OPEN = {8: DAY, 10: 3600, 12: 60, 14: 1}
_INSTANT = 0.001
_STAMP = re.compile(r"(\d{8,14})([+-]\d{4})?", re.ASCII)
_WITH_OFFSET = re.compile(r"(?:\d{10}|:\d\d)[\d.]* ?(?:[+-]\d\d:?(?:\d\d)?|Z)$", re.I | re.A)


class Span(NamedTuple):
    """Seconds since 1970. Of two spans that overlap, the one that arrives last is the later."""

    earliest: float = 0
    latest: float = math.inf


def read_span(text: str, zone: tzinfo) -> Span:
    """Any time at all, if the text is none."""
    try:
        moment = times.parse_datetime(text, zone)
    except ValueError:
        return Span()
    if moment.utcoffset() != moment.replace(fold=1).utcoffset() and not _WITH_OFFSET.search(text):
        # The clocks repeat this hour, so 02:10 may come after 02:50.
        hour = moment.replace(minute=0, second=0, microsecond=0)
        both = hour.timestamp(), hour.replace(fold=1).timestamp()
        return Span(min(both), max(both) + 3600 - _INSTANT)
    stamp = _STAMP.fullmatch(text)
    left_open = _SECONDS_OPEN.get(len(stamp[1]), 0) if stamp else 0
    return Span(moment.timestamp(), moment.timestamp() + max(left_open - _INSTANT, 0))
