"""This module says what a site's configuration may change, and what no repair may change."""

from orthanc_conformance.dicom.item import Edit
from orthanc_conformance.dicom.tags import tag_set

IDENTITY = tag_set("SOPClassUID SOPInstanceUID SeriesInstanceUID StudyInstanceUID")

_GROUPS = {0x0002: "is File Meta Information", 0x7FE0: "belongs to the pixel data"}
_RECORD = tag_set("OriginalAttributesSequence InstanceCoercionDateTime")
_TOP_LEVEL = {
    **dict.fromkeys(IDENTITY, "identifies the object"),
    **dict.fromkeys(_RECORD, "is the record of repairs"),
}


class ConfiguredEdits(tuple[Edit, ...]):
    """A `ConfiguredEdits` holds the edits of a repair that the configuration asks for explicitly.

    Unlike other repairs, such a repair may change the Patient ID, private elements and whole
    sequences.
    """

    __slots__ = ()


def protection(tag: int, *, top_level: bool) -> str | None:
    """Return why no repair may change this element, or None if the element is not protected.

    The reason is worded to follow the element's name, as in "identifies the object".
    """
    return _GROUPS.get(tag >> 16) or (_TOP_LEVEL.get(tag) if top_level else None)
