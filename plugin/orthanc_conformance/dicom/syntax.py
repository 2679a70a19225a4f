"""The three ways to write an element's header (PS3.5 7.1)."""

import mmap
import struct

from orthanc_conformance.dicom.errors import ValueTooLong
from orthanc_conformance.dicom.tags import ITEM, LONG_VRS, SHORT_VRS, name_of

Buffer = bytes | mmap.mmap

_VR_NAMES = {vr.encode(): vr for vr in LONG_VRS | SHORT_VRS}


class ElementSyntax:
    def __init__(self, *, explicit: bool, order: str) -> None:
        self.explicit = explicit
        self.order = order
        self.explicit_header = struct.Struct(order + "HH2sH").unpack_from
        # Items and delimiters have this form in every syntax.
        self.implicit_header = struct.Struct(order + "HHI").unpack_from
        self.two_uint32 = struct.Struct(order + "II").unpack_from  # The same, with the tag as one.
        self.uint32 = struct.Struct(order + "I")

    def header(self, data: Buffer, start: int) -> tuple[int, str | None, int, int]:
        """An element's tag, VR, value offset and length. The VR is None where none is written."""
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
        """Those in a value of VR AT. Stray bytes at its end are left out."""
        pairs = struct.iter_unpack(self.order + "HH", value[: len(value) // 4 * 4])
        return [group << 16 | element for group, element in pairs]

    def element(self, tag: int, vr: str, value: bytes) -> bytes:
        """Encode an element. The value is written as it is: see `padded`."""
        group, element, length = tag >> 16, tag & 0xFFFF, len(value)
        if not self.explicit:
            return struct.pack(self.order + "HHI", group, element, length) + value
        if vr not in LONG_VRS and length > 0xFFFF:
            raise ValueTooLong(f"{name_of(tag)} would be too long for {vr}")
        form = "HH2s2xI" if vr in LONG_VRS else "HH2sH"
        return struct.pack(self.order + form, group, element, vr.encode(), length) + value

    def item(self, content: bytes) -> bytes:
        return struct.pack(self.order + "HHI", ITEM >> 16, ITEM & 0xFFFF, len(content)) + content


IMPLICIT_LITTLE = ElementSyntax(explicit=False, order="<")
EXPLICIT_LITTLE = ElementSyntax(explicit=True, order="<")
EXPLICIT_BIG = ElementSyntax(explicit=True, order=">")


def padded(value: bytes, vr: str) -> bytes:
    """Of even length. A sequence with an odd value in it stays odd: a pad would be no item."""
    if vr == "SQ" or len(value) % 2 == 0:
        return value
    return value + (b"\0" if vr in ("UI", "OB", "UN") else b" ")


def has_vr(data: Buffer, start: int) -> bool:
    """Whether the element at `start` looks explicit."""
    return data[start + 4 : start + 6] in _VR_NAMES
