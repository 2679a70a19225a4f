"""This module represents a data set as `Tags`, a plain dictionary that JSON can hold.

The keys are DICOM keywords. A value is Unicode text, with a backslash between several values, or
for a sequence a list of such dictionaries. Private elements and binary data are left out.

Worklist items are stored, matched and answered in this form, because pydicom takes a hundred times
as long for each element.
"""

import functools
import re
import struct
from collections.abc import Iterator
from typing import TypeAlias

from pydicom import DataElement, Dataset, config
from pydicom.datadict import DicomDictionary  # type: ignore[attr-defined]
from pydicom.multival import MultiValue

from orthanc_conformance.dicom.errors import LimitExceeded
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.syntax import EXPLICIT_LITTLE, ElementSyntax
from orthanc_conformance.dicom.tags import TEXT_VRS
from orthanc_conformance.schema import parse_number

Tags: TypeAlias = dict[str, "str | list[Tags]"]

STEPS = "ScheduledProcedureStepSequence"
PROTOCOLS = "ScheduledProtocolCodeSequence"
PROTOCOL_CONTEXT = "ProtocolContextSequence"
STATIONS = "ScheduledStationAETitle"
START_DATE = "ScheduledProcedureStepStartDate"
START_TIME = "ScheduledProcedureStepStartTime"
STEP_ID = "ScheduledProcedureStepID"
STATUS = "ScheduledProcedureStepStatus"

UTF_8 = "ISO_IR 192"
MAX_DEPTH = 16

# In these VRs, a backslash is text and does not separate values.
FREE_TEXT_VRS = frozenset(("LT", "ST", "UT", "UR"))
NUMBER_FORMATS = {"US": "H", "SS": "h", "UL": "I", "SL": "i", "FL": "f", "FD": "d"}
_STRING_VRS = FREE_TEXT_VRS | set("AE AS CS DA DS DT IS LO PN SH TM UC UI".split())  # noqa: SIM905
_element = EXPLICIT_LITTLE.element


@functools.cache
def _dictionary() -> dict[str, tuple[int, str]]:
    return {
        keyword: (tag, vr)
        for tag, (vr, _, _, _, keyword) in DicomDictionary.items()
        if keyword and tag > 0x00080005
        if vr in _STRING_VRS or vr in NUMBER_FORMATS or vr == "SQ"
    }


@functools.cache
def keywords() -> dict[str, str]:
    """Return all keywords that `Tags` can hold, by their lower-case spelling."""
    return {keyword.lower(): keyword for keyword in _dictionary()}


def vr_of(keyword: str) -> str:
    return _dictionary()[keyword][1]


def keyword_of(tag: int) -> str | None:
    """Return the keyword of a tag, or None if `Tags` cannot hold that element."""
    entry = DicomDictionary.get(tag)
    return entry[4] if entry and entry[4] in _dictionary() else None


def text(tags: Tags, keyword: str) -> str:
    """Return the text of an attribute, which is empty if the attribute is absent."""
    value = tags.get(keyword)
    return value if isinstance(value, str) else ""


def sequence(tags: Tags, keyword: str) -> list[Tags]:
    """Return the items of a sequence, or none if the sequence is absent."""
    value = tags.get(keyword)
    return value if isinstance(value, list) else []


def first(tags: Tags, keyword: str) -> Tags:
    """Return the first item of a sequence, or an empty item if there is none."""
    return next(iter(sequence(tags, keyword)), {})


def with_step(tags: Tags, changes: Tags) -> Tags:
    """Return a copy of `tags` in which `changes` are made to the Scheduled Procedure Step."""
    return {**tags, STEPS: [{**first(tags, STEPS), **changes}]}


def from_dataset(dataset: Dataset) -> Tags:
    """Convert a pydicom data set, leaving out the elements that `Tags` cannot hold."""
    tags: Tags = {}
    for element in dataset:
        keyword = keyword_of(element.tag)
        if keyword is None or (element.VR == "SQ") != (vr_of(keyword) == "SQ"):
            continue
        if element.VR == "SQ":
            tags[keyword] = [from_dataset(item) for item in element.value]
        elif isinstance(element.value, MultiValue | list):
            tags[keyword] = "\\".join(str(value).strip(" \0") for value in element.value)
        elif element.is_empty or isinstance(element.value, bytes):
            tags[keyword] = ""
        else:
            tags[keyword] = str(element.value).strip(" \0")
    return tags


def from_file(file: bytes, syntax: ElementSyntax | None = None, assumed: str = "latin-1") -> Tags:
    """Read a file or, if `syntax` is given, a bare data set.

    Where no Specific Character Set is declared, text is read as UTF-8 if it is valid UTF-8, and
    otherwise in the encoding `assumed`. Raises `UnreadableObject` or `LimitExceeded`.
    """
    with ElementIndex(file, syntax) as index:
        return _from_item(index.root, assumed, MAX_DEPTH)


def number_string(vr: str, value: str) -> str:
    """Return a DS or IS value as DICOM spells it, or "" if any part is not such a number."""
    parts = [part.strip() for part in value.split("\\")]
    try:
        for part in parts:
            parse_number(part)
        return "\\".join(str(int(p)) if vr == "IS" else p.replace(",", ".") for p in parts)
    except ValueError:
        return ""


def to_dataset(tags: Tags, character_set: str = "") -> Dataset:
    """Convert `tags` to a pydicom data set.

    pydicom can encode the result even if values are malformed, provided that `character_set` has
    all the characters of the text.
    """
    dataset = Dataset()
    if character_set:
        dataset.SpecificCharacterSet = character_set.split("\\")
    for keyword, value in tags.items():
        tag, vr = _dictionary()[keyword]
        content: object = value
        if isinstance(value, list):
            content = [to_dataset(item) for item in value]
        elif vr in NUMBER_FORMATS:
            content = list(_numbers(vr, value)) or None
        elif vr in ("DS", "IS"):
            content = number_string(vr, value) or None
        elif vr not in TEXT_VRS:
            content = re.sub(r"[^ -~]", "?", value)
        # pydicom's validation would log invalid values, which may be patient data.
        dataset.add(DataElement(tag, vr, content, validation_mode=config.IGNORE))
    return dataset


def to_file(tags: Tags) -> bytes:
    """Encode `tags` as a DICOM file in UTF-8 and Explicit VR Little Endian."""
    syntax = _element(0x00020010, "UI", b"1.2.840.10008.1.2.1\0")
    meta = _element(0x00020000, "UL", struct.pack("<I", len(syntax))) + syntax
    return bytes(128) + b"DICM" + meta + _element(0x00080005, "CS", UTF_8.encode()) + _encode(tags)


def _from_item(item: Item, assumed: str, depth: int) -> Tags:
    if not depth:
        raise LimitExceeded(f"sequences are nested more than {MAX_DEPTH} deep")
    tags: Tags = {}
    for tag in item.elements:
        if keyword := keyword_of(tag):
            vr = vr_of(keyword)
            if vr == "SQ":
                tags[keyword] = [_from_item(each, assumed, depth - 1) for each in item.items(tag)]
            else:
                tags[keyword] = _value(item, tag, vr, assumed)
    return tags


def _value(item: Item, tag: int, vr: str, assumed: str) -> str:
    if vr in NUMBER_FORMATS:
        return "\\".join(map(str, item.numbers(tag))) if item.vr(tag) == vr else ""
    raw = item.raw(tag)
    if raw.isascii() or any(item.character_set):
        value = item.text(tag)
    else:
        try:
            value = raw.decode()
        except UnicodeError:
            value = raw.decode(assumed, "replace")
    parts = [value] if vr in FREE_TEXT_VRS else value.split("\\")
    return "\\".join(part.replace("\0", "").strip(" ") for part in parts)


def _numbers(vr: str, value: str) -> Iterator[float]:
    kind = float if vr in ("FL", "FD") else int
    return (kind(number) for number in value.split("\\") if number)


def _encode(tags: Tags) -> bytes:
    dictionary = _dictionary()
    elements = []
    for keyword in sorted(tags, key=dictionary.__getitem__):
        (tag, vr), value = dictionary[keyword], tags[keyword]
        if isinstance(value, list):
            content = b"".join(EXPLICIT_LITTLE.item(_encode(item)) for item in value)
        elif vr in NUMBER_FORMATS:
            content = b"".join(
                struct.pack("<" + NUMBER_FORMATS[vr], n) for n in _numbers(vr, value)
            )
        else:
            content = value.encode()
            if len(content) % 2:
                content += b"\0" if vr == "UI" else b" "
        elements.append(_element(tag, vr, content))
    return b"".join(elements)
