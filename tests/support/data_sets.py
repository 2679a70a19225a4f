"""This module builds random data sets, and encodes them in every way that the standard allows.

The encoder is independent of the plugin's code. A tree is {tag: (VR, bytes)} or {tag: ("SQ", [tree,
...])}.
"""

import copy
import dataclasses
import itertools
import struct
import zlib

from hypothesis import strategies as st
from pydicom import uid
from pydicom.datadict import tag_for_keyword

SYNTAXES = (
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.DeflatedExplicitVRLittleEndian,
)
UNDEFINED = 0xFFFFFFFF
PRIVATE_SEQUENCE = 0x00291010
_LONG = ("OB", "OW", "SQ", "UN", "UT")


@dataclasses.dataclass
class Style:
    """A `Style` is one way to encode a tree as a file."""

    syntax: str = uid.ExplicitVRLittleEndian
    # The encoder cycles through these two tuples, and takes one value for each sequence or item.
    delimited: tuple = (False,)
    unknown: tuple = (False,)
    group_lengths: bool = False

    def file(self, tree):
        self._delimited, self._unknown = map(itertools.cycle, (self.delimited, self.unknown))
        order = ">" if self.syntax == uid.ExplicitVRBigEndian else "<"
        body = self._content(tree, self.syntax != uid.ImplicitVRLittleEndian, order)
        if self.syntax == uid.DeflatedExplicitVRLittleEndian:
            body = zlib.compress(body, wbits=-15)
        meta = header(0x00020010, "UI", len(even(self.syntax, "\0"))) + even(self.syntax, "\0")
        return bytes(128) + b"DICM" + header(0x00020000, "UL", 4) + uint32(len(meta)) + meta + body

    def _content(self, tree, explicit, order):
        content = b""
        for group, tags in itertools.groupby(sorted(tree), lambda tag: tag >> 16):
            elements = b"".join(self._element(tag, *tree[tag], explicit, order) for tag in tags)
            if self.group_lengths:
                content += header(group << 16, "UL", 4, explicit, order)
                content += uint32(len(elements), order)
            content += elements
        return content

    def _element(self, tag, vr, value, explicit, order):
        if vr == "fragments":
            items = b"".join(marker(0xE000, len(each), order) + each for each in value)
            return header(tag, "OB", UNDEFINED, explicit, order) + items + marker(0xE0DD, 0, order)
        if vr != "SQ":
            return header(tag, vr, len(value), explicit, order) + value
        unknown = explicit and order == "<" and next(self._unknown)
        items = b""
        for item in value:
            content = self._content(item, explicit and not unknown, order)
            if next(self._delimited):
                items += marker(0xE000, UNDEFINED, order) + content + marker(0xE00D, 0, order)
            else:
                items += marker(0xE000, len(content), order) + content
        vr = "UN" if unknown else "SQ"
        if next(self._delimited):
            return header(tag, vr, UNDEFINED, explicit, order) + items + marker(0xE0DD, 0, order)
        return header(tag, vr, len(items), explicit, order) + items


def header(tag, vr, length, explicit=True, order="<"):
    start = struct.pack(order + "HH", tag >> 16, tag & 0xFFFF)
    if not explicit:
        return start + uint32(length, order)
    if vr in _LONG:
        return start + vr.encode() + b"\0\0" + uint32(length, order)
    return start + vr.encode() + struct.pack(order + "H", length)


def marker(element, length, order="<"):
    return struct.pack(order + "HHI", 0xFFFE, element, length)


def uint32(number, order="<"):
    return struct.pack(order + "I", number)


def even(text, padding=" "):
    return (text + padding * (len(text) % 2)).encode()


def tree(**elements):
    """Build a tree from keywords, each with a pair (VR, text) or a list of trees."""
    return {
        tag_for_keyword(keyword): ("SQ", v) if isinstance(v, list) else (v[0], even(v[1]))
        for keyword, v in elements.items()
    }


_flags = st.lists(st.booleans(), min_size=1, max_size=5).map(tuple)
_styles = st.builds(Style, st.sampled_from(SYNTAXES), _flags, _flags, st.booleans())

words = st.text("ABC 12", max_size=12).map(lambda text: text.strip())
_blobs = st.binary(max_size=24).map(lambda data: b"\1\1" + data + data)
_leaves = {
    0x00081030: st.tuples(st.just("LO"), words.map(even)),
    0x00180015: st.tuples(st.just("CS"), words.map(even)),
    0x00181030: st.tuples(st.just("LO"), words.map(even)),
    0x00290010: st.just(("LO", b"ACME")),
    0x00291001: st.tuples(st.just("OB"), _blobs),
    0x00324000: st.tuples(st.just("LT"), words.map(even)),
    0x00420011: st.tuples(st.just("OB"), _blobs),
}


def items(extra=None, depth=2):
    """Return a strategy for trees that break no rule, unless the elements in `extra` do."""
    optional = {**_leaves, **(extra or {})}
    if depth:
        nested = st.tuples(st.just("SQ"), st.lists(items(extra, depth - 1), max_size=2))
        optional |= dict.fromkeys((0x00081140, PRIVATE_SEQUENCE, 0x00400275), nested)
    return st.fixed_dictionaries({}, optional=optional)


@st.composite
def objects(draw, extra=None):
    """Draw a style and a whole object, with pixel data and perhaps an element after it."""
    style = draw(_styles)
    content = draw(items(extra)) | tree(SOPClassUID=("UI", "1.23"), SOPInstanceUID=("UI", "1.24"))
    # The index has a short cut for sequences that it has seen before.
    repeated = {0x00081140: ("SQ", [draw(items(extra, depth=0))])}
    content[0x00081110] = ("SQ", [copy.deepcopy(repeated) for _ in range(draw(st.integers(0, 4)))])
    content[0x7FE00010] = ("OW", draw(_blobs))
    if style.syntax == uid.ExplicitVRLittleEndian and draw(st.booleans()):
        content[0x7FE00010] = ("fragments", [b"", *draw(st.lists(_blobs, min_size=1, max_size=3))])
    if draw(st.booleans()):
        content[0xFFFCFFFC] = ("OB", bytes(6))
    return style, content
