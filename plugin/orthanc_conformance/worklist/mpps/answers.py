"""Makes a data set that pydicom can encode, whatever the values' senders got wrong."""

import re

from pydicom import Dataset

from orthanc_conformance.dicom.tags import TEXT_VRS
from orthanc_conformance.schema import parse_number
from orthanc_conformance.worklist.tags import Tags, to_dataset, vr_of


def encodable(tags: Tags, character_set: str) -> Dataset:
    """The text of `tags` must fit the character set already."""
    dataset = to_dataset(_well_formed(tags))
    if character_set:
        dataset.SpecificCharacterSet = character_set.split("\\")
    return dataset


def _well_formed(tags: Tags) -> Tags:
    return {
        keyword: _value(value, vr_of(keyword))
        if isinstance(value, str)
        else [_well_formed(item) for item in value]
        for keyword, value in tags.items()
    }


def _value(value: str, vr: str) -> str:
    if vr not in ("DS", "IS"):
        return value if vr in TEXT_VRS else re.sub(r"[^ -~]", "?", value)
    try:
        for number in value.split("\\"):
            parse_number(number)
    except ValueError:
        return ""
    return value.replace(",", ".")
