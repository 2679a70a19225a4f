"""This module makes worklist items from the data sets of the folder and of the upstream SCP.

Nobody can be asked to correct these data sets. So the plugin leaves out a faulty date, time or
Protocol Context, and serves the rest.
"""

import collections
import hashlib
import json
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import (
    FREE_TEXT_VRS,
    START_DATE,
    START_TIME,
    STEPS,
    Tags,
    number_string,
    sequence,
    text,
    vr_of,
    with_step,
)
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.item import ItemSource, WorklistItem
from orthanc_conformance.worklist.protocol_context import validate
from orthanc_conformance.worklist.protocols import without_context

MAX_VALUE_BYTES = 1024
_MAX_FREE_TEXT_BYTES = 60_000


class _Unusable(LoggableError):
    """This error means that a data set cannot be used as a worklist item."""


class ImportedItems:
    """An `ImportedItems` collects the items of one file, or of the answers to one query."""

    def __init__(self, source: ItemSource, origin: str, zone: tzinfo) -> None:
        self.items: list[WorklistItem] = []
        self.faults: list[str] = []  # These texts may quote patient data.
        self._source = source
        self._origin = origin
        self._zone = zone
        self._seen: collections.Counter[str] = collections.Counter()

    def add(self, tags: Tags) -> None:
        """Add one item for each step of a data set. Raise a `LoggableError` if it is unusable."""
        tags = _cleaned(tags)
        if not (steps := sequence(tags, STEPS)):
            raise _Unusable("it has no Scheduled Procedure Step")
        for step in steps:
            item = WorklistItem("", self._source, self._checked({**tags, STEPS: [step]}))
            parts = [self._source, self._origin, *item.order, item.accession, item.step_id]
            # Some systems give all steps one ID, or none.
            self._seen[key := json.dumps(parts)] += 1
            id = hashlib.sha256(f"{key}{self._seen[key]}".encode()).hexdigest()[:32]
            self.items.append(WorklistItem(id, self._source, in_site_zone(item.tags, self._zone)))

    def _checked(self, tags: Tags) -> Tags:
        """Return the tags, without their Protocol Context if that is faulty."""
        bare = without_context(tags)
        try:
            if bare is not tags:
                validate(tags)
        except InvalidField as error:
            self.faults.append(f"served without its Protocol Context: {error}")
            return bare
        return tags


def in_site_zone(tags: Tags, zone: tzinfo) -> Tags:
    """Convert the start of an item to the site's time zone, if the item has its own UTC offset.

    The result has no Timezone Offset From UTC.
    """
    offset = text(tags, "TimezoneOffsetFromUTC")
    tags = {key: value for key, value in tags.items() if key != "TimezoneOffsetFromUTC"}
    step = sequence(tags, STEPS)[0]
    if not (offset and text(step, START_TIME)):
        return tags
    try:
        given = f"{text(step, START_DATE)} {text(step, START_TIME)}{offset}"
        start = times.parse_datetime(given, zone)
    except ValueError:
        return tags
    return with_step(tags, {START_DATE: times.to_da(start), START_TIME: times.to_tm(start)})


def _cleaned(tags: Tags) -> Tags:
    return {
        keyword: _value(keyword, value) if isinstance(value, str) else list(map(_cleaned, value))
        for keyword, value in tags.items()
    }


def _value(keyword: str, value: str) -> str:
    vr = vr_of(keyword)
    if len(value.encode()) > (_MAX_FREE_TEXT_BYTES if vr in FREE_TEXT_VRS else MAX_VALUE_BYTES):
        raise _Unusable(f"its {keyword} is too long")
    if vr in ("DS", "IS"):
        return number_string(vr, value)
    if not value or vr not in ("DA", "TM"):
        return value
    try:
        return "\\".join(_spelled(vr, part) for part in value.split("\\"))
    except ValueError:
        return ""  # A modality may refuse the whole list for one value that it cannot parse.


def _spelled(vr: str, value: str) -> str:
    return times.to_da(times.parse_date(value)) if vr == "DA" else times.as_tm(value)
