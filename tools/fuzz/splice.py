"""This target checks that edits to an object set the given values, and change no others."""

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
    """Return each value by its item's number and its tag.

    Sequences and group lengths are left out, because they change with their content.
    """
    return {
        (number, tag): item.raw(tag)
        for number, item in enumerate(index.items)
        for tag in item.elements
        if tag & 0xFFFF and tag not in item.sequences
    }


def check(data: bytes) -> None:
    """Make random edits anywhere in the object, and compare the result with the expected values."""
    if not (index := indexed(data)):
        return
    with index:
        if index.repeats_a_tag:  # The gate never edits such an object.
            return
        rng = random.Random(zlib.crc32(data))
        expected, edits = values(index), []
        for number, item in enumerate(index.items):
            for tag in rng.sample(_EDITED, rng.randrange(3)):
                if tag not in item.sequences:
                    value = rng.choice([None, b"", b"AB", b"AB" * 40])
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
