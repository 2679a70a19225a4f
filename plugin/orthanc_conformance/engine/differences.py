"""This module finds the attributes in which two objects differ, however each is encoded."""

import array
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

from orthanc_conformance.dicom import uid
from orthanc_conformance.dicom.errors import UnreadableObject
from orthanc_conformance.dicom.file import find_data_set
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import STRING_VRS, TAGS, is_private, tag_set

# This function returns an object in another transfer syntax, or None if it cannot convert it.
Transcode = Callable[[bytes, str], bytes | None]

PIXEL_DATA = TAGS["PixelData"]

_WORDS = {"H": "AT OW SS US", "I": "FL OF OL SL UL", "Q": "FD OD OV SV UV"}
_WORD_OF = {vr: word for word, vrs in _WORDS.items() for vr in vrs.split()}


_PADDING = TAGS["DataSetTrailingPadding"]  # DCMTK can also put it in items.
# These attributes describe the encoding and the history of the file, not its content.
_INCIDENTAL = tag_set(
    "LengthToEnd",
    "InstanceCoercionDateTime",
    "OriginalAttributesSequence",
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "EncapsulatedPixelDataValueTotalLength",
)
_CHANGED_BY_CODECS = tag_set(
    "ImageType",
    "DerivationDescription",
    "DerivationCodeSequence",
    "PhotometricInterpretation",
    "PlanarConfiguration",
    "BitsStored",
    "HighBit",
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "LossyImageCompression",
    "LossyImageCompressionRatio",
    "LossyImageCompressionMethod",
    "IconImageSequence",
)


def differences(one: bytes, other: bytes, transcode: Transcode) -> set[int]:
    """Return the top-level tags whose values differ. Compressed pixel data is decoded if needed.

    Raises `UnreadableObject` or `LimitExceeded`.
    """
    with ElementIndex(one) as first, ElementIndex(other) as second:
        found = differing(first, second)
        compressed = _is_compressed(first.root) or _is_compressed(second.root)
    if compressed and PIXEL_DATA in found and _same_decoded(one, other, transcode):
        found -= {PIXEL_DATA, *_CHANGED_BY_CODECS}
    return found


def differing(one: ElementIndex, other: ElementIndex) -> set[int]:
    """Return the top-level tags whose values differ, without decoding pixel data.

    An empty element counts as equal to an absent one.
    """
    present = (one.root.elements.keys() | other.root.elements.keys()) - _INCIDENTAL
    return {tag for tag in present if not is_same((one, one.root), (other, other.root), tag)}


def is_same(one: tuple[ElementIndex, Item], other: tuple[ElementIndex, Item], tag: int) -> bool:
    """Say whether two items have the same value for a tag, including all nested items."""
    pairs = itertools.zip_longest(_values(*one, tag), _values(*other, tag))
    return all(first == second for first, second in pairs)


def values_by_path(index: ElementIndex, tags: Iterable[int]) -> set[tuple[tuple[int, ...], bytes]]:
    """Return each value at or below these top-level tags, with the tags that lead to it."""
    found = set()
    waiting: list[tuple[Item, tuple[int, ...]]] = [
        (index.root, (tag,)) for tag in tags if tag not in _INCIDENTAL
    ]
    while waiting:
        item, path = waiting.pop()
        if inner := _items(index, item, tag := path[-1]):
            waiting += [(each, (*path, key)) for each in inner for key in each.elements]
        elif value := _content(item, tag):
            found.add((path, value))
    return found


def _content(item: Item, tag: int) -> bytes:
    """Return `_value`, or nothing for a group length and for padding."""
    return _value(item, tag) if tag & 0xFFFF and tag != _PADDING else b""


def _values(index: ElementIndex, item: Item, tag: int) -> Iterator[tuple[int, int, int, bytes]]:
    """Yield each value at or below an element, with its depth, item number and tag."""
    waiting = [(0, item, tag)]
    while waiting:
        depth, item, tag = waiting.pop()
        number = item.number if depth else 0
        if inner := _items(index, item, tag):
            yield depth, number, tag, b"%d items" % len(inner)
            waiting += [(depth + 1, each, key) for each in inner for key in sorted(each.elements)]
        elif value := _content(item, tag):
            yield depth, number, tag, value


def _items(index: ElementIndex, item: Item, tag: int) -> Sequence[Item]:
    return index.hidden_items(item, tag) if is_private(tag) else item.items(tag)


def _value(item: Item, tag: int) -> bytes:
    """Return a value in a form that can be compared: little endian, UTF-8 and without padding."""
    raw, vr = item.raw(tag), item.vr(tag)
    if tag == PIXEL_DATA and _is_compressed(item):
        return b"".join(itertools.islice(_fragments(item, raw), 1, None))  # Past the offset table.
    if vr in STRING_VRS and not is_private(tag):
        return "\\".join(item.values(tag)).encode(errors="replace")
    if item.syntax.order == ">" and vr in _WORD_OF:
        words = array.array(_WORD_OF[vr])
        words.frombytes(raw + bytes(-len(raw) % words.itemsize))
        words.byteswap()
        raw = words.tobytes()
    # In implicit VR, nothing says whether a private value is a string.
    if is_private(tag):
        return raw.rstrip(b" \0")
    return raw + bytes(len(raw) % 2)


def _is_compressed(item: Item) -> bool:
    element = item.element(PIXEL_DATA)
    return element is not None and element.end != element.value_end


def _fragments(item: Item, value: bytes) -> Iterator[memoryview]:
    end = 0
    while (start := end + 8) <= len(value):
        end = start + item.syntax.implicit_header(value, end)[2]
        yield memoryview(value)[start:end]


def _same_decoded(one: bytes, other: bytes, transcode: Transcode) -> bool:
    def pixels(data: bytes | None) -> bytes | None:
        if not (native := data and transcode(data, uid.ExplicitVRLittleEndian)):
            return None
        with ElementIndex(native) as index:
            return _value(index.root, PIXEL_DATA)

    first, second = pixels(one), pixels(other)
    if first is None or second is None:
        raise UnreadableObject("its pixel data cannot be decoded")
    ours, theirs = (find_data_set(each)[1].decode("latin-1") for each in (one, other))
    if first == second or ours == theirs:
        return first == second
    # A codec may also clear unused bits, reorder planes or convert colours.
    return pixels(transcode(one, theirs)) == second or pixels(transcode(other, ours)) == first
