"""This module says how much of an inspection is done at once, and completes the rest later."""

import contextlib
import dataclasses
import enum
import struct
from collections.abc import Callable, Collection, Sequence

from orthanc_conformance.dicom.errors import UnreadableObject
from orthanc_conformance.dicom.file import is_deflated, read_layout
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.syntax import Buffer
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.rules.finding import Finding

# All rules together take about a tenth of a second for this many elements and items.
LARGE_SIZE = 10_000
_LARGE_SEQUENCE_BYTES = 1 << 20  # A structure set has few elements, but very long values.
_LONG_BYTES = 4096
_CONTENT_SEQUENCE = TAGS["ContentSequence"]
_MAX_ELEMENTS_BEFORE_CONTENT = 500
_LAST_IDENTIFYING_TAG = TAGS["SeriesInstanceUID"]


class Extent(enum.Enum):
    """An `Extent` says which rules run on a large object. All rules run on any other object."""

    ALL = enum.auto()
    LIMITED = enum.auto()  # Senders are waiting, so the limit of `encoding-oversized` applies.
    VERDICT = enum.auto()  # As LIMITED, and only the rules that may repair or refuse the object.


@dataclasses.dataclass(frozen=True)
class InspectionOptions:
    """`InspectionOptions` adapts an inspection to a callback or to background work."""

    extent: Extent = Extent.ALL
    # This function gets the index of the object as it will be stored, and `Inspection.patient`.
    # Its result becomes `Inspection.facts`. It is not called for an answer from the cache.
    read_facts: Callable[[ElementIndex, InstanceInfo, int], object] | None = None
    before_rule: Callable[[], None] | None = None


IN_FULL = InspectionOptions()
WHILE_SENDERS_WAIT = InspectionOptions(Extent.LIMITED)


def is_large(index: ElementIndex) -> bool:
    """Return whether an object has so much structure that it takes long to inspect."""
    if index.size - index.fragments > LARGE_SIZE:
        return True
    return len(index.data) > _LARGE_SEQUENCE_BYTES and any(
        items and items[-1].end - items[0].start > _LARGE_SEQUENCE_BYTES
        for items in index.root.sequences.values()
    )


def without_content(data: Buffer) -> bytes | None:
    """Return a large report without its Content Sequence, or None for any other object.

    This takes no time, whereas an index of the whole report takes most of the time of a verdict. It
    needs defined lengths, which Orthanc gives to every object that comes by C-STORE.
    """
    if len(data) <= _LARGE_SEQUENCE_BYTES:
        return None
    with contextlib.suppress(UnreadableObject, struct.error):
        if is_deflated(data):
            return None
        _, start, syntax, *_ = read_layout(data)
        for _ in range(_MAX_ELEMENTS_BEFORE_CONTENT):
            tag, _, value, length = syntax.header(data, start)
            if tag > _CONTENT_SEQUENCE or (end := value + length) > len(data):
                break
            if tag == _CONTENT_SEQUENCE and length > _LARGE_SEQUENCE_BYTES:
                return data[:start] + data[end:]
            start = end
    return None


def header_of(index: ElementIndex) -> bytes:
    """Return a small file that is a large object without its long sequences and its bulk data.

    Code that needs only the patient and the UIDs can index that file in place of the object. The
    result is empty if the object is not large, or is deflated.
    """
    if not is_large(index) or index.deflated:
        return b""
    root, parts = index.root, [index.data[: index.root.start]]
    for tag, _, start, _, _, end in filter(None, map(root.element, root.elements)):
        may_identify = tag <= _LAST_IDENTIFYING_TAG and tag not in root.sequences
        if may_identify or end - start <= _LONG_BYTES:
            parts.append(index.data[start:end])
    return b"".join(parts)


def merged(
    first: Sequence[Finding], decided: Collection[str], complete: Sequence[Finding]
) -> list[Finding]:
    """Return the final findings of an object that was inspected twice.

    `first` is from the callback, where the rules in `decided` gave the verdict. `complete` is from
    all rules. The two agree unless the policy or a site's rule has changed its answer meanwhile.
    The findings that led to the verdict then stand.
    """
    verdict = [finding for finding in first if finding.rule in decided]
    if verdict == [finding for finding in complete if finding.rule in decided]:
        return list(complete)
    return verdict + [finding.unrepaired() for finding in complete if finding.rule not in decided]
