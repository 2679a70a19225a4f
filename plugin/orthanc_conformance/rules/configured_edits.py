"""What a site may ask to have changed, and what not even a site may."""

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
    """A repair that the configuration spells out.

    Unlike others, it may change the Patient ID, private elements and whole sequences.
    """

    __slots__ = ()


def protection(tag: int, *, top_level: bool) -> str | None:
    """Why no repair changes this element, worded to follow its name."""
    return _GROUPS.get(tag >> 16) or (_TOP_LEVEL.get(tag) if top_level else None)
