"""Edits anywhere in an object give an object with those values, and all others as they were."""

import random
import zlib

from orthanc_conformance.dicom.errors import ValueTooLong
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.dicom.tags import TAGS
from tools.fuzz.files import indexed, mutate, seeds

__all__ = ["check", "mutate", "seeds"]

_EDITED = [TAGS[key] for key in ("CodeValue", "CodeMeaning", "PatientName", "TextValue")]


def values(index: ElementIndex) -> dict[tuple[int, int], bytes]:
    """By the item's number and the tag. Without sequences and group lengths, which follow."""
    return {
        (number, tag): item.raw(tag)
        for number, item in enumerate(index.items)
        for tag in item.elements
        if tag & 0xFFFF and tag not in item.sequences
    }


def check(data: bytes) -> None:
    if not (index := indexed(data)):
        return
    with index:
        if index.repeats_a_tag:  # The gate never edits these.
            return
        chance = random.Random(zlib.crc32(data))
        expected, edits = values(index), []
        for number, item in enumerate(index.items):
            for tag in chance.sample(_EDITED, chance.randrange(3)):
                if tag not in item.sequences:
                    value = chance.choice([None, b"", b"AB", b"AB" * 40])
                    edits.append(Edit(item, tag, value))
                    expected.pop((number, tag), None)
                    expected |= {} if value is None else {(number, tag): value}
        try:
            result = splice(index, edits)
        except ValueTooLong:
            return
        if expected:
            with ElementIndex(result) as edited:
                assert values(edited) == expected
