"""This module writes a data set in another transfer syntax. It keeps private values too."""

import struct

from orthanc_conformance.dicom.errors import LimitExceeded
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Element, Item
from orthanc_conformance.dicom.syntax import ElementSyntax
from orthanc_conformance.dicom.tags import (
    LONG_VRS,
    SEQUENCE_DELIMITER,
    UNDEFINED_LENGTH,
    is_private,
    vr_of,
)

_MAX_DEPTH = 64
_WORD_BYTES = {
    **dict.fromkeys(("AT", "OW", "SS", "US"), 2),
    **dict.fromkeys(("FL", "OF", "OL", "SL", "UL"), 4),
    **dict.fromkeys(("FD", "OD", "OV", "SV", "UV"), 8),
}


def transcode(data: bytes, source: ElementSyntax, target: ElementSyntax) -> bytes:
    """Return the data set in the `target` syntax, which must be little endian.

    Raises `UnreadableObject` or `LimitExceeded`.
    """
    with ElementIndex(data, source) as index:
        return _content(index, index.root, target, 0)


def _content(index: ElementIndex, item: Item, target: ElementSyntax, depth: int) -> bytes:
    if depth > _MAX_DEPTH:
        raise LimitExceeded(f"sequences are nested over {_MAX_DEPTH} deep")
    # Group lengths are dropped, because they are retired and would no longer be right.
    elements = filter(None, (item.element(tag) for tag in sorted(item.elements) if tag & 0xFFFF))
    return b"".join(_element(index, item, each, target, depth) for each in elements)


def _element(
    index: ElementIndex, item: Item, element: Element, target: ElementSyntax, depth: int
) -> bytes:
    tag = element.tag
    is_creator = is_private(tag) and 0x10 <= tag & 0xFFFF <= 0xFF
    vr = element.vr or ("LO" if is_creator else vr_of(tag))
    if vr == "SQ":
        children = item.items(tag) or index.hidden_items(item, tag)
        items = (target.item(_content(index, each, target, depth + 1)) for each in children)
        return _delimited(tag, vr, b"".join(items), target)
    value = item.raw(tag)
    # This is a sequence with the VR UN, whose content is implicit VR in every syntax.
    if element.end > element.value_end:
        return _delimited(tag, "UN", value, target)
    if item.syntax.order != target.order and (width := _WORD_BYTES.get(vr)):
        value = b"".join(value[at : at + width][::-1] for at in range(0, len(value), width))
    return target.element(tag, vr if vr in LONG_VRS or len(value) < 0xFFFF else "UN", value)


def _delimited(tag: int, vr: str, items: bytes, target: ElementSyntax) -> bytes:
    """Write a sequence with undefined length.

    In implicit VR, a reader can recognize a private sequence only by that length.
    """
    header = target.element(tag, vr, b"")[:-4] + target.uint32.pack(UNDEFINED_LENGTH)
    return header + items + struct.pack("<HHI", *divmod(SEQUENCE_DELIMITER, 0x10000), 0)
