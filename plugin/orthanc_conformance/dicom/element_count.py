"""This module counts the items and elements of a large object, much faster than indexing does.

All other stores wait while an object is indexed, so an object that exceeds a limit should be
recognised before indexing begins. The count stops at anything unusual, and so it is never higher
than the count of `ElementScanner`.
"""

import functools
import itertools
import re
import struct
from collections.abc import Iterator

from orthanc_conformance.dicom.syntax import Buffer, ElementSyntax
from orthanc_conformance.dicom.tags import (
    ITEM,
    SHORT_VRS,
    TAGS,
    UNDEFINED_LENGTH,
    VISIBLE_SEQUENCE_TAGS,
)

_PIXEL_DATA = TAGS["PixelData"]
_ITEM_TAG = b"\xfe\xff\x00\xe0"
_MARKER_GROUP = b"\xfe\xff"
_HEADERS_BEFORE_RUNS = 4096  # An ordinary image has fewer, so no pattern is compiled for it.
_RUN = 64
_MAX_VALUE_BYTES_IN_RUN = 128


def running_counts(data: Buffer, position: int, syntax: ElementSyntax) -> Iterator[tuple[int, int]]:
    """Yield the numbers of items and of elements that have been counted so far, every
    few headers.
    """
    items = elements = 0
    one_by_one = _HEADERS_BEFORE_RUNS
    while syntax.order == "<":
        for _ in range(one_by_one):
            if position + 12 > len(data):
                return
            tag, vr, position, length = syntax.header(data, position)
            if tag >> 16 == 0xFFFE:
                items += tag == ITEM
                continue
            is_sequence = vr == "SQ" or (not vr and tag != _PIXEL_DATA)
            is_delimited = length == UNDEFINED_LENGTH
            if not tag or syntax.explicit != bool(vr) or (is_delimited and not is_sequence):
                return
            elements += 1
            if not (is_delimited or (is_sequence and tag in VISIBLE_SEQUENCE_TAGS)):
                position += length
        yield items, elements
        match = _run(syntax.explicit).match
        while run := match(data, position):
            headers, position = run[0], run.end()
            items += headers.count(_ITEM_TAG)
            elements += _RUN - headers.count(_MARKER_GROUP)
            yield items, elements
        one_by_one = _RUN


@functools.cache
def _run(explicit: bool) -> re.Pattern[bytes]:
    """Return a regular expression that matches a run of `_RUN` ordinary headers with their values.

    In a match, only items and delimiters contain the bytes FE FF, so they can be counted by a
    search for those bytes.
    """
    undefined, defined = rb"\xff\xff\xff\xff", rb".[^\xff]\0\0"
    tag = rb"[^\xfe][^\xfe\xff].[^\xfe\xff]"
    if not explicit:  # Without a VR, padding and pixel data would match as ordinary headers.
        tag = rb"(?!\0\0|\xe0\x7f)" + tag
    values = b"|".join(
        re.escape(struct.pack("<H" if explicit else "<I", length))
        + (rb"[^\xfe]{%d}" % length if length else b"")
        for length in range(0, _MAX_VALUE_BYTES_IN_RUN + 1, 2)
    )
    short = b"(?:%s)" % _one_of({vr.encode() for vr in SHORT_VRS}, 1) if explicit else b""
    sq = rb"SQ\0\0" if explicit else b""
    visible = _one_of({struct.pack("<HH", *divmod(t, 0x10000)) for t in VISIBLE_SEQUENCE_TAGS}, 2)
    header = b"|".join(
        (
            rb"\xfe\xff[\0\x0d\xdd]\xe0(?:%s|%s)" % (undefined, defined),
            b"%s(?:%s(?:%s)|%s)" % (tag, short, values, sq + undefined),
            b"(?=%s)(?:%s)%s" % (tag, visible, sq + defined),
        )
    )
    return re.compile(b"(?:%s){%d}+" % (header, _RUN), re.DOTALL)


def _one_of(codes: set[bytes], prefix: int) -> bytes:
    """Return a pattern for any of `codes`. It branches on the first `prefix` bytes, for speed."""
    return b"|".join(
        re.escape(first) + b"(?:%s)" % b"|".join(re.escape(code[prefix:]) for code in same)
        for first, same in itertools.groupby(sorted(codes), lambda code: code[:prefix])
    )
