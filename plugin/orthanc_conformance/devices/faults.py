"""This module describes a fault, which is a rule that a device breaks at one attribute."""

import dataclasses
import functools

from pydicom.datadict import dictionary_description, tag_for_keyword

from orthanc_conformance.devices.acceptance import fault_version
from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.records.connection import Row
from orthanc_conformance.records.instants import instant

COLUMNS = """
    attribute, objects, repaired, refused, first_seen, last_seen, example_path, example_instance,
    software_before, software_after, state, accepted, accepted_by, reason"""

_RANKS = {state: rank for rank, state in enumerate(FaultState)}


@dataclasses.dataclass(frozen=True)
class FaultAcceptance:
    """A `FaultAcceptance` says when a fault was accepted, by which user and for what reason."""

    time: str
    user: str
    reason: str


@dataclasses.dataclass(frozen=True)
class DeviceFault:
    """A `DeviceFault` is one fault of one device, with its counts, its state and an example."""

    attribute: str  # This is a keyword or a tag. It is empty for the object as a whole.
    name: str
    tag: str
    objects: int
    repaired: int
    refused: int
    first_seen: str
    last_seen: str
    path: str
    instance: str | None
    software_before: str
    software_after: str
    state: FaultState
    accepted: FaultAcceptance | None
    version: str


def read_fault(rule: str, row: Row) -> DeviceFault:
    """Build a `DeviceFault` from a row that has the columns `COLUMNS`."""
    *values, state, accepted, user, reason = row
    attribute, objects, repaired, refused, first, last, path, instance, before, after = values
    return DeviceFault(
        attribute,
        *_named(attribute),
        *(objects, repaired, refused, first, last, path),
        instance=instance or None,
        software_before=before,
        software_after=after,
        state=FaultState(state) if accepted is None else FaultState.KNOWN,
        accepted=None if accepted is None else FaultAcceptance(instant(accepted), user, reason),
        version=fault_version(rule, attribute, accepted),
    )


def urgency(fault: DeviceFault) -> tuple[int, int, str]:
    """Return a sort key that orders faults by state, new ones first, and then by frequency."""
    return _RANKS[fault.state], -fault.objects, fault.attribute


@functools.lru_cache(maxsize=4096)
def _named(attribute: str) -> tuple[str, str]:
    """Return the name and the tag of a keyword. For other text, return the text and no tag."""
    tag = tag_for_keyword(attribute) if attribute else None
    if tag is None:
        return attribute, ""
    return dictionary_description(tag), f"({tag >> 16:04X},{tag & 0xFFFF:04X})"
