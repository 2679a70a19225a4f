"""This module makes the inputs of the DICOM fuzz targets."""

import itertools
import random
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pydicom import uid
from pydicom.encaps import encapsulate

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.rules.catalogue import RuleCatalogue
from tools import objects

_SYNTAXES = (
    uid.ExplicitVRLittleEndian,
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.DeflatedExplicitVRLittleEndian,
)
_CHARACTER_SETS = ["", "ISO_IR 100", "ISO_IR 192", "GB18030", "ISO_IR 13", "\\ISO 2022 IR 87"]
_CHARACTER_SETS += ["\\ISO 2022 IR 149", "ISO 2022 IR 100\\ISO 2022 IR 144", "UTF-8", "ISO IR 100"]
_CODE = objects.code("1", "UCUM", "1")
_STRUCTURES: dict[Any, Any] = {
    "SpecificCharacterSet": "ISO_IR 100",
    "PatientName": b"M\xfcller",
    0x00090010: ("LO", "ACME"),
    0x00091001: ("SQ", [_CODE]),
    0x00091002: ("UN", b"\xfe\xff\x00\xe0\x0a\0\0\0\x08\0\x04\x01\x02\0\0\0\xfc "),
    "ContentSequence": [{"MeasuredValueSequence": [{"MeasurementUnitsCodeSequence": [_CODE]}, {}]}],
    "OriginalAttributesSequence": [{"ModifiedAttributesSequence": [{"PatientID": "OLD"}]}],
    "DataSetTrailingPadding": bytes(4),
}
# These frames have only headers, because the rules read nothing else.
_FRAMES = {
    uid.JPEGBaseline8Bit: b"\xff\xd8\xff\xe0\0\7JFIF\0"
    + bytes.fromhex("ffc0 0011 08 0002 0002 03 012100 021100 031100 ffd9"),
    uid.JPEG2000: bytes.fromhex("ff4f ff51 002f 0000 00000002 00000002")
    + bytes(24)
    + bytes.fromhex("0003 070101 070101 070101 ff52 000c 00 00 0001 01 05 04 04 00 01 00"),
    uid.RLELossless: bytes.fromhex("02000000 40000000") + bytes(56),
}
_SIZED: dict[Any, Any] = {
    "AcquisitionDateTime": "20270105101500.5+0100",
    "PatientAge": "056Y",
    "PatientOrientation": ["L", "P"],
    "NumberOfFrames": 1,
    "FrameIncrementPointer": 0x00540020,
    "DetectorVector": [1],
    "DimensionOrganizationType": "TILED_FULL",
    "TotalPixelMatrixRows": 2,
    "TotalPixelMatrixColumns": 2,
    "VOILUTSequence": [{"LUTDescriptor": ("US", [2, 0, 12]), "LUTData": ("OW", bytes(4))}],
    0x60000010: 4,
    0x60000011: 4,
    0x60003000: ("OW", bytes(2)),
}


def seeds() -> Iterator[bytes]:
    """Yield the rules' bad examples, and an object in each encoding."""
    encodings = list(itertools.product(_SYNTAXES, (False, True)))
    examples = [rule.bad for rule in RuleCatalogue() if rule.bad]
    for example, (syntax, delimited) in [
        *((_STRUCTURES, encoding) for encoding in encodings),
        *zip(examples, itertools.cycle(encodings[:6])),
    ]:
        yield _file(example, syntax, delimited)
    for syntax, frame in _FRAMES.items():
        fragments = {"NumberOfFrames": 2, "PixelData": ("OB", encapsulate([frame] * 2))}
        yield _file(_STRUCTURES | fragments, syntax, delimited=False)
    yield _file(_SIZED, uid.ExplicitVRLittleEndian, delimited=False)


def indexed(data: bytes) -> ElementIndex | None:
    """Return the element index of an object, or None if it is unreadable or exceeds a limit."""
    try:
        return ElementIndex(data)
    except (UnreadableObject, LimitExceeded):
        return None


def mutate(data: bytes, change: Callable[[bytes], bytes], rng: random.Random) -> bytes:
    """Change or remove one element, or give one item a character set."""
    if not (index := indexed(data)):
        return change(data)
    with index:
        item = rng.choice(index.items)
        tags = [tag for tag in item.elements if tag not in item.sequences]
        if not tags or rng.random() < 0.1:
            edit = item.set("SpecificCharacterSet", rng.choice(_CHARACTER_SETS))
        elif rng.random() < 0.1:
            edit = item.remove(rng.choice(list(item.elements)))
        else:
            tag = rng.choice(tags)
            edit = item.set(tag, change(item.raw(tag)))
        try:
            return splice(index, [edit])
        except ValueTooLong:
            return data


def _file(attributes: Mapping[Any, Any], syntax: str, delimited: bool) -> bytes:
    same_each_time = {f"{v}InstanceUID": f"1.2.{len(v)}" for v in ("SOP", "Series", "Study")}
    with warnings.catch_warnings(action="ignore"):  # The examples are faulty on purpose.
        return objects.image(
            {**same_each_time, **attributes}, size=2, transfer_syntax=syntax, delimited=delimited
        )
