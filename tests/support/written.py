"""This module builds objects with bytes that no library would write."""

import struct

from pydicom import uid

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import TAGS, vr_of
from tools.objects import image


def element(key, value, vr=None):
    """Encode an element in Explicit VR Little Endian, with the value exactly as given."""
    tag = TAGS[key]
    vr = vr or vr_of(tag)
    form = "<HH2s2xI" if vr in ("OB", "OW", "OF", "SQ", "UC", "UN", "UR", "UT") else "<HH2sH"
    return struct.pack(form, tag >> 16, tag & 0xFFFF, vr.encode(), len(value)) + value


def item(*elements):
    content = b"".join(elements)
    return struct.pack("<HHI", 0xFFFE, 0xE000, len(content)) + content


def with_bytes(key, encoded, data=None):
    """Return an image in which `encoded` replaces the element, or is inserted at its position."""
    data, tag = data or image(), TAGS[key]
    with ElementIndex(data) as index:
        if old := index.root.element(tag):
            return data[: old.start] + encoded + data[old.end :]
        at = next((at for other, at in index.root.elements.items() if other > tag), len(data))
        return data[:at] + encoded + data[at:]


def with_value(key, value, vr=None, data=None):
    return with_bytes(key, element(key, value, vr), data)


def jpeg(rows=8, columns=8, sampling=(0x11,), *, bits=8, jfif=True, ids=b"\1\2\3", kind=0xC0):
    """Return the markers of a JPEG stream, with no picture."""
    components = b"".join(bytes([id, each, 0]) for id, each in zip(ids, sampling, strict=False))
    frame = struct.pack(">BHHB", bits, rows, columns, len(sampling)) + components
    segments = [(0xE0, b"JFIF\0\1\1\0\0\1\0\1\0\0")] * jfif + [(kind, frame)]
    body = b"".join(struct.pack(">BBH", 0xFF, m, len(b) + 2) + b for m, b in segments)
    return b"\xff\xd8" + body + b"\0" * (len(body) % 2) + b"\xff\xd9"


def jpeg_2000(rows=8, columns=8, samples=1, *, transform=0, reversible=1):
    size = struct.pack(">HH8IH", 38 + 3 * samples, 0, columns, rows, 0, 0, 8, 8, 0, 0, samples)
    style = struct.pack(">HBBHB5B", 12, 0, 0, 1, transform, 5, 4, 4, 0, reversible)
    body = b"\xff\x4f\xff\x51" + size + b"\7\1\1" * samples + b"\xff\x52" + style
    return body + b"\0" * (len(body) % 2) + b"\xff\xd9"


def compressed(fragments, attributes=None, *, table=b"", syntax=uid.JPEGBaseline8Bit):
    """Return an 8-bit image whose pixel data consists of these fragments."""
    items = b"".join(item(each) for each in (table, *fragments))
    own = {"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7, "PixelData": ("OB", item())}
    data = image(own | (attributes or {}), transfer_syntax=syntax)
    header = struct.pack("<HH2s2xI", 0x7FE0, 0x0010, b"OB", 0xFFFFFFFF)
    return with_bytes("PixelData", header + items + b"\xfe\xff\xdd\xe0\0\0\0\0", data)
