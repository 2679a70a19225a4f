"""This module has the `encoding` rules, which check how a file and its elements are written."""

import functools
import itertools
from collections.abc import Iterable, Iterator

from orthanc_conformance.dicom import uid
from orthanc_conformance.dicom.file import has_prefix
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.syntax import (
    EXPLICIT_BIG,
    EXPLICIT_LITTLE,
    IMPLICIT_LITTLE,
    ElementSyntax,
    padded,
)
from orthanc_conformance.dicom.tags import STRING_VRS, TAGS, name_of
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, rule
from orthanc_conformance.rules.standard.elements import structure
from orthanc_conformance.rules.standard.elements.verdict import check_element, entry
from orthanc_conformance.rules.standard.elements.walk import faults
from orthanc_conformance.rules.standard.pixel.rules import pixel_faults
from orthanc_conformance.rules.standard.value.repairs import may_change

_SYNTAX_NAMES = {
    IMPLICIT_LITTLE: "Implicit VR Little Endian",
    EXPLICIT_LITTLE: "Explicit VR Little Endian",
    EXPLICIT_BIG: "Explicit VR Big Endian",
}
_PAPYRUS_3 = "1.2.840.10008.1.20"
_GROUP_LENGTH, _VERSION = 0x00020000, 0x00020001
# Each key is a file meta element that must repeat the value of an element of the data set.
_COPIED_FROM = {
    TAGS["MediaStorageSOPClassUID"]: TAGS["SOPClassUID"],
    TAGS["MediaStorageSOPInstanceUID"]: TAGS["SOPInstanceUID"],
}
_REQUIRED = (_GROUP_LENGTH, _VERSION, *_COPIED_FROM, TAGS["ImplementationClassUID"])


@rule("encoding-syntax", "error", reference="PS3.10 7.1 and PS3.5 10")
def syntax(instance: Instance) -> Iterator[Fault]:
    """The object is not encoded in the transfer syntax that it declares, or it declares none.

    The rule also reports an element of the File Meta Information that has no VR. Most software,
    including Orthanc, cannot read such a file. The whole file has to be written again, so the
    plugin makes no repair to it.
    """
    index, root = instance.index, instance.root
    for element in index.file_meta:
        if not element.vr:
            message = f"{name_of(element.tag)} has no VR. File Meta Information must be explicit."
            yield Fault(root, element.tag, message)
    if not index.transfer_syntax:
        if index.file_meta:
            yield Fault(root, "TransferSyntaxUID", "TransferSyntaxUID is missing or empty.")
    elif (declared := _syntax_of(index.transfer_syntax)) not in (None, root.syntax):
        actual = _SYNTAX_NAMES[root.syntax]
        message = f"The data set is in {actual}, but TransferSyntaxUID stands for"
        yield Fault(root, "TransferSyntaxUID", f"{message} {_SYNTAX_NAMES[declared]}.")


def _syntax_of(transfer_syntax: str) -> ElementSyntax | None:
    """Return how a transfer syntax encodes elements, or None for a private transfer syntax."""
    if transfer_syntax in (uid.ImplicitVRLittleEndian, _PAPYRUS_3):
        return IMPLICIT_LITTLE
    if transfer_syntax == uid.ExplicitVRBigEndian:
        return EXPLICIT_BIG
    return EXPLICIT_LITTLE if transfer_syntax.startswith("1.2.840.10008.1.2.") else None


@rule("encoding-order", "error", reference="PS3.5 7.1")
def order(instance: Instance) -> Iterator[Fault]:
    """An element occurs twice, or the elements are not in the order of their tags.

    A reader that stops when it reaches a higher tag misses the misplaced element. If an element
    occurs twice, some readers use the first one and others use the last one.
    """
    tags = [element.tag for element in instance.index.file_meta]
    for last, tag in itertools.pairwise(tags):
        if tag <= last:
            problem = structure.TWICE if tags.count(tag) > 1 else structure.OUT_OF_ORDER
            yield Fault(instance.root, tag, f"{name_of(tag)} {problem.text}.")
    yield from faults(instance, "encoding-order")


@rule("encoding-file-meta", "warning", reference="PS3.10 7.1")
def file_meta(instance: Instance) -> Iterator[Fault]:
    """The File Meta Information is missing or incomplete, or disagrees with the data set.

    Software that sends or indexes files may read only the File Meta Information. It then announces
    a different object from the one in the file. Also, if de-identification forgets the File Meta
    Information, the original UID stays there.
    """
    index, root = instance.index, instance.root
    if not (index.file_meta and has_prefix(index.data)):
        missing = "preamble and DICM prefix" if index.file_meta else "File Meta Information"
        yield Fault(root, None, f"The file has no {missing}.")
    elements = {element.tag: element for element in index.file_meta}
    if not elements:
        return
    values = {tag: index.data[e.value_start : e.end] for tag, e in elements.items()}
    for tag in _REQUIRED:
        if tag not in elements or index.read.judge(_lacks_value, (tag,), (values[tag],)):
            yield Fault(root, tag, f"{name_of(tag)} is missing or empty.")
        elif tag in _COPIED_FROM:
            original = _COPIED_FROM[tag]
            pair = values[tag], root.raw(original, noted=False)
            if "DirectoryRecordSequence" not in root and index.read.judge(
                _differ, (tag, original), pair
            ):
                yield Fault(root, tag, f"{name_of(tag)} is not the data set's {name_of(original)}.")
    if _VERSION in values and index.read.judge(_unknown_version, (_VERSION,), (values[_VERSION],)):
        yield Fault(root, _VERSION, "FileMetaInformationVersion must be the bytes 00 and 01.")
    if _wrong_group_length(instance, values):
        message = "FileMetaInformationGroupLength is not the length of the elements after it."
        yield Fault(root, _GROUP_LENGTH, message)


def _lacks_value(value: bytes) -> bool:
    return not value.strip(b" \0")


def _differ(copy: bytes, original: bytes) -> bool:
    return copy.strip(b" \0") != original.strip(b" \0")


def _unknown_version(value: bytes) -> bool:
    return bool(value.strip(b" \0")) and (len(value) != 2 or not value[1] & 1)


def _wrong_group_length(instance: Instance, values: dict[int, bytes]) -> bool:
    first, *rest = instance.index.file_meta
    if first.tag != _GROUP_LENGTH or len(values) != 1 + len(rest):
        return False
    headers = sum(element.value_start - element.start for element in rest)
    is_wrong = functools.partial(_is_wrong_length, headers)
    return instance.index.read.judge(is_wrong, tuple(values), tuple(values.values()))


def _is_wrong_length(headers: int, declared: bytes, *values: bytes) -> bool:
    """Return whether a declared group length is neither 0 nor the size of headers and values."""
    return int.from_bytes(declared, "little") not in (0, headers + sum(map(len, values)))


@rule(
    "encoding-length",
    "warning",
    reference="PS3.5 7.1.1 and 7.5",
    repair="Pads a string to an even length.",
)
def length(instance: Instance) -> Iterator[Fault]:
    """A value has an odd length, or a delimitation item has a length that is not zero.

    Most readers tolerate both. But a reader that rounds the odd length up, or that skips as many
    bytes as the delimitation item states, no longer finds the start of the next element.
    """
    yield from faults(instance, "encoding-length", _pad)
    yield from pixel_faults(instance, "encoding-length")


def _pad(item: Item, tag: int) -> Edit | None:
    if not may_change(tag) or item.vr(tag) not in STRING_VRS or not len(item.raw(tag)) % 2:
        return None
    return Edit(item, tag, item.set(tag, item.raw(tag).rstrip(b" \0")).value, nonconforming=True)


@rule(
    "encoding-vr",
    "warning",
    reference="PS3.6 6 and PS3.5 8.2",
    repair="Changes the VR of a string to the correct one, if the value is valid for that VR.",
    bad={"PixelSpacing": ("UT", "0.75\\0.75")},
    good={"PixelSpacing": ["0.75", "0.75"]},
)
def wrong_vr(instance: Instance) -> Iterator[Fault]:
    """The VR of an element is not the VR that the data dictionary gives it.

    A reader that trusts the written VR may pass text to a program that expects numbers. The same
    object is also read differently after it has been converted to Implicit VR. The VR UN is always
    allowed.
    """
    yield from faults(instance, "encoding-vr", _correct_vr)
    for item in instance.find("PixelData"):
        vr, encapsulated = item.form("PixelData")
        if vr == "OW" and encapsulated:
            yield Fault(item, "PixelData", "PixelData is encapsulated, so its VR must be OB.")
        elif vr == "OB" and not encapsulated and item.numbers("BitsAllocated") > [8]:
            yield Fault(item, "PixelData", "PixelData has more than 8 bits, so its VR must be OW.")


def _correct_vr(item: Item, tag: int) -> Edit | None:
    """Return an edit that gives a string the dictionary's VR, if the value is valid for it."""
    right = entry(tag).vrs[0]
    if not may_change(tag) or not {right, item.vr(tag)} <= STRING_VRS:
        return None
    value = padded(item.raw(tag).rstrip(b" \0"), right)
    if len(value) > 0xFFFF or not value.isascii():
        return None
    is_valid = not check_element(item.syntax, item.syntax.element(tag, right, value), 0)
    return Edit(item, tag, value, nonconforming=True, vr=right) if is_valid else None


@rule(
    "encoding-tag",
    "warning",
    reference="PS3.5 7.1 and 7.8.1",
    bad={0x00091001: ("LO", "stray")},
    good={0x00090010: ("LO", "ACME"), 0x00091001: ("LO", "reserved")},
)
def invalid_tag(instance: Instance) -> Iterable[Fault]:
    """A private element has no Private Creator, or an element has a tag that no data set may have.

    A receiver cannot tell who defined the element or what it means. De-identification software
    cannot tell whether the element is safe to keep.
    """
    return faults(instance, "encoding-tag")
