"""This module reads and writes element headers in DICOM's three encodings (PS3.5 7.1)."""

import mmap
import struct

from orthanc_conformance.dicom.errors import ValueTooLong
from orthanc_conformance.dicom.tags import ITEM, LONG_VRS, SHORT_VRS, name_of

Buffer = bytes | mmap.mmap

_VR_NAMES = {vr.encode(): vr for vr in LONG_VRS | SHORT_VRS}


class ElementSyntax:
    """An `ElementSyntax` reads and writes elements in one byte order, with or without VRs."""

    def __init__(self, *, explicit: bool, order: str) -> None:
        self.explicit = explicit
        self.order = order
        self.explicit_header = struct.Struct(order + "HH2sH").unpack_from
        # Items and delimiters have this form in every syntax.
        self.implicit_header = struct.Struct(order + "HHI").unpack_from
        # This reads the same form, but with the tag as one number.
        self.two_uint32 = struct.Struct(order + "II").unpack_from
        self.uint32 = struct.Struct(order + "I")

    def header(self, data: Buffer, start: int) -> tuple[int, str | None, int, int]:
        """Return an element's tag, VR, value offset and length. The VR is None if not written."""
        if self.explicit:
            group, element, code, length = self.explicit_header(data, start)
            vr = _VR_NAMES.get(code) if group != 0xFFFE else None
            if vr in LONG_VRS:
                (length,) = self.uint32.unpack_from(data, start + 8)
                return group << 16 | element, vr, start + 12, length
            if vr:
                return group << 16 | element, vr, start + 8, length
        group, element, length = self.implicit_header(data, start)
        return group << 16 | element, None, start + 8, length

    def tags(self, value: bytes) -> list[int]:
        """Return the tags in a value of VR AT. Incomplete bytes at the value's end are ignored."""
        pairs = struct.iter_unpack(self.order + "HH", value[: len(value) // 4 * 4])
        return [group << 16 | element for group, element in pairs]

    def element(self, tag: int, vr: str, value: bytes) -> bytes:
        """Encode an element. The value is not padded here, so call `padded` first."""
        group, element, length = tag >> 16, tag & 0xFFFF, len(value)
        if not self.explicit:
            return struct.pack(self.order + "HHI", group, element, length) + value
        if vr not in LONG_VRS and length > 0xFFFF:
            raise ValueTooLong(f"{name_of(tag)} would be too long for {vr}")
        form = "HH2s2xI" if vr in LONG_VRS else "HH2sH"
        return struct.pack(self.order + form, group, element, vr.encode(), length) + value

    def item(self, content: bytes) -> bytes:
        """Encode a sequence item of defined length."""
        return struct.pack(self.order + "HHI", ITEM >> 16, ITEM & 0xFFFF, len(content)) + content


IMPLICIT_LITTLE = ElementSyntax(explicit=False, order="<")
EXPLICIT_LITTLE = ElementSyntax(explicit=True, order="<")
EXPLICIT_BIG = ElementSyntax(explicit=True, order=">")


def padded(value: bytes, vr: str) -> bytes:
    """Return the value padded to an even length.

    A sequence is never padded, even if a value inside it has an odd length, because the padding
    would not be a valid item.
    """
    if vr == "SQ" or len(value) % 2 == 0:
        return value
    return value + (b"\0" if vr in ("UI", "OB", "UN") else b" ")


def has_vr(data: Buffer, start: int) -> bool:
    """Return whether the element at `start` appears to have an explicit VR."""
    return data[start + 4 : start + 6] in _VR_NAMES
