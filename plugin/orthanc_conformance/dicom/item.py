"""A data set or sequence item: offsets into the object's bytes, decoded on demand."""

from __future__ import annotations

import dataclasses
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.syntax import Buffer, ElementSyntax, padded
from orthanc_conformance.dicom.tags import (
    SHORT_VRS,
    SINGLE_VALUED_VRS,
    STRING_VRS,
    TAGS,
    TEXT_VRS,
    UNDEFINED_LENGTH,
    Key,
    name_of,
    vr_of,
)

T = TypeVar("T")

BINARY_NUMBERS = {"US": "H", "SS": "h", "UL": "I", "SL": "i", "UV": "Q", "SV": "q"} | {
    "FL": "f",
    "FD": "d",
}
_SHORT_VR_CODES = frozenset(vr.encode() for vr in SHORT_VRS)
NOTHING = b" \0\\"  # A value of only these is empty.
_MAX_PATH_STEPS = 32


class Element(NamedTuple):
    tag: int
    vr: str | None  # As written; None in implicit VR.
    start: int
    value_start: int
    value_end: int
    end: int  # Beyond `value_end` when a delimiter follows.


@dataclasses.dataclass(frozen=True, slots=True)
class Edit:
    """One step of a repair: an element's new value, or None to remove it."""

    item: Item
    tag: int
    value: bytes | None
    # The earlier value broke its character set, so it can be recorded only as bytes.
    nonconforming: bool = False
    vr: str | None = None  # To write it with, in place of its own or the dictionary's.


class RecordedPredicate(NamedTuple):
    """What a function of some top-level values said. See `Item.judge`."""

    function: Callable[..., object]
    tags: tuple[int, ...]
    values: tuple[bytes, ...]
    verdict: object


class ReadLog(set[int]):
    """The top-level tags whose value or length was asked for, and what was only judged."""

    def __init__(self) -> None:
        self.judgements: list[RecordedPredicate] = []
        self.judgements_in_place: list[tuple[Callable[[Buffer, int], object], int, object]] = []

    def judge(
        self, function: Callable[..., T], tags: tuple[int, ...], values: tuple[bytes, ...]
    ) -> T:
        verdict = function(*values)
        self.judgements.append(RecordedPredicate(function, tags, values, verdict))
        return verdict


class EncodedObject:
    """An object's bytes, as all of its items share them."""

    root: Item

    def __init__(self, data: Buffer) -> None:
        self.data = data
        # Where each element of undefined length ends, by the offset of its header.
        self.delimited: dict[int, int] = {}
        # engine/precedents.py relies on this, so never take a top-level value straight from `data`.
        self.read = ReadLog()


class Item:
    """Reading never raises on a bad value. `key` is a keyword or a tag.

    Every method gets at a value through `element` or `raw`, which add to `EncodedObject.read`.
    Those that judge, `form` and `is_empty` do not: precedents ask them again of each slice.
    """

    __slots__ = (
        "_terms",
        "elements",
        "end",
        "index",
        "number",
        "parent",
        "sequences",
        "start",
        "syntax",
        "tag",
    )

    def __init__(
        self,
        index: EncodedObject,
        parent: Item | None,
        tag: int,
        number: int,
        syntax: ElementSyntax,
        start: int,
    ) -> None:
        self.index = index
        self.parent = parent
        self.tag = tag  # Of the sequence that holds this item; 0 for the data set itself.
        self.number = number
        self.syntax = syntax
        self.start = self.end = start  # Of the content, without item header and delimiter.
        self.elements: dict[int, int] = {}  # From tag to the offset of the header.
        self.sequences: dict[int, list[Item]] = {}
        self._terms: charset.Terms | None = None

    def __contains__(self, key: Key) -> bool:
        return (key if isinstance(key, int) else TAGS[key]) in self.elements

    def element(self, key: Key) -> Element | None:
        tag = TAGS[key]
        if self.parent is None:
            self.index.read.add(tag)
        start = self.elements.get(tag)
        if start is None:
            return None
        _, vr, value, length = self.syntax.header(self.index.data, start)
        if length == UNDEFINED_LENGTH:
            end = self.index.delimited[start]
            return Element(tag, vr, start, value, end - 8, end)
        return Element(tag, vr, start, value, value + length, value + length)

    def vr(self, key: Key) -> str:
        """The VR to read the value by: the dictionary's where none or UN is written."""
        element = self.element(key)
        return element.vr if element and element.vr and element.vr != "UN" else vr_of(TAGS[key])

    def raw(self, key: Key, *, noted: bool = True) -> bytes:
        """The value as stored; empty if the element is absent. Unnoted only for `ReadLog.judge`."""
        tag = key if isinstance(key, int) else TAGS[key]
        if self.parent is None and noted:
            self.index.read.add(tag)
        start = self.elements.get(tag)
        if start is None:
            return b""
        data, syntax = self.index.data, self.syntax
        # Rules read thousands of short values, so those go without the call.
        if syntax.explicit:
            _, _, vr, length = syntax.explicit_header(data, start)
            value = start + 8
            if vr not in _SHORT_VR_CODES:
                _, _, value, length = syntax.header(data, start)
        else:
            _, _, length = syntax.implicit_header(data, start)
            value = start + 8
        if length == UNDEFINED_LENGTH:
            return data[value : self.index.delimited[start] - 8]
        return data[value : value + length]

    def judge(self, function: Callable[..., T], *keys: Key) -> T:
        """`function` of the `raw` values, for those that differ from slice to slice.

        It must go by its arguments alone. Slices for which it returns the same share a precedent.
        """
        tags = tuple([TAGS[key] for key in keys])
        values = tuple([self.raw(tag, noted=False) for tag in tags])
        return function(*values) if self.parent else self.index.read.judge(function, tags, values)

    def judge_in_place(self, function: Callable[[Buffer, int], T], key: Key) -> T:
        """`judge` for a value too large to copy: it passes the bytes and the element's offset.

        If the length is defined, `function` must go by the element's header alone.
        """
        tag = TAGS[key]
        verdict = function(self.index.data, self.elements[tag])
        if self.parent is None:
            self.index.read.judgements_in_place.append((function, tag, verdict))
        return verdict

    def form(self, key: Key) -> tuple[str | None, bool]:
        """The VR of a present element as written, and whether its length is undefined."""
        _, vr, _, length = self.syntax.header(self.index.data, self.elements[TAGS[key]])
        return vr, length == UNDEFINED_LENGTH

    def is_empty(self, key: Key) -> bool:
        """Whether the element is present with no value, only padding, or no item."""
        tag = key if isinstance(key, int) else TAGS[key]
        return tag in self.elements and bool(self.empty_among((tag,)))

    def empty_among(self, tags: Iterable[int]) -> tuple[int, ...]:
        """Those of these present elements that are empty."""
        data, syntax, sequences = self.index.data, self.syntax, self.sequences
        empty: tuple[int, ...] = ()  # As a rule it stays so, and then nothing is built.
        for tag in tags:
            if tag in sequences:
                if not sequences[tag]:
                    empty += (tag,)
                continue
            start = self.elements[tag]
            if syntax.explicit:
                _, _, code, length = syntax.explicit_header(data, start)
                if length and code in _SHORT_VR_CODES and data[start + 8] not in NOTHING:
                    continue
            else:
                _, _, length = syntax.implicit_header(data, start)
                if 0 < length < UNDEFINED_LENGTH and data[start + 8] not in NOTHING:
                    continue
            _, vr, value, length = syntax.header(data, start)
            end = self.index.delimited[start] - 8 if length == UNDEFINED_LENGTH else value + length
            if end == value or (length != UNDEFINED_LENGTH and is_blank(tag, vr, data, value, end)):
                empty += (tag,)
        return empty

    def text(self, key: Key) -> str:
        """The value without padding; empty if the element is absent."""
        raw = self.raw(key)
        if raw.isascii() and 0x1B not in raw:  # `charset.is_plain`, without the call.
            return raw.strip(b" \0").decode("ascii")
        vr = self.vr(key)
        if vr not in TEXT_VRS or TAGS[key] == TAGS["SpecificCharacterSet"]:
            return raw.strip(b" \0").decode("latin-1")
        return charset.decode(raw, self.character_set, vr).strip(" \0")

    def values(self, key: Key) -> list[str]:
        """Each value of a multi-valued string; none if the element is absent or empty."""
        text = self.text(key)
        return [value.strip(" \0") for value in text.split("\\")] if text else []

    def numbers(self, key: Key) -> list[float]:
        """Each value of a binary or decimal number; none if any is malformed."""
        tag = key if isinstance(key, int) else TAGS[key]
        raw = self.raw(tag)
        if not raw:
            return []
        written = self.syntax.header(self.index.data, self.elements[tag])[1]
        vr = written if written and written != "UN" else vr_of(tag)
        order = "<" if written == "UN" else self.syntax.order
        if vr == "US" and len(raw) == 2:  # Most that rules read.
            return [raw[0] | raw[1] << 8 if order == "<" else raw[0] << 8 | raw[1]]
        form = BINARY_NUMBERS.get(vr)
        try:
            if form is None:
                return [float(value) for value in self.values(key)]
            return [number for (number,) in struct.iter_unpack(order + form, raw)]
        except (ValueError, struct.error):
            return []

    def items(self, key: Key) -> Sequence[Item]:
        """The items of a sequence; none if it is absent, empty, private or no sequence."""
        return self.sequences.get(TAGS[key], ())

    @property
    def character_set(self) -> charset.Terms:
        """The item's own Specific Character Set, or else the nearest one around it."""
        heirs = []
        terms: charset.Terms = ()
        for item in self.lineage():
            if item._terms is not None:
                terms = item._terms
                break
            heirs.append(item)
            if "SpecificCharacterSet" in item:
                terms = tuple(item.values("SpecificCharacterSet"))
                break
        for item in heirs:
            item._terms = terms
        return terms

    def lineage(self) -> Iterator[Item]:
        """This item, then each one around it, ending with the data set."""
        item: Item | None = self
        while item is not None:
            yield item
            item = item.parent

    def path(self, key: Key | None = None) -> str:
        """Such as `ContentSequence[3].ConceptNameCodeSequence[0].CodeMeaning`."""
        items = list(self.lineage())[-2::-1]
        half = _MAX_PATH_STEPS // 2
        shown = items if len(items) <= _MAX_PATH_STEPS else items[:half] + items[-half:]
        steps = [f"{name_of(item.tag)}[{item.number}]" for item in shown]
        if len(shown) < len(items):
            steps.insert(half, f"({len(items) - len(shown)} more levels)")
        return ".".join(steps if key is None else [*steps, name_of(TAGS[key])])

    def set(self, key: Key, value: str | bytes) -> Edit:
        """An edit that gives the element this value, adding the element if need be."""
        vr = self.vr(key)
        if isinstance(value, str):
            ascii_only = value.isascii()
            value = value.encode() if ascii_only else charset.encode(value, self.character_set, vr)
        return Edit(self, TAGS[key], padded(value, vr))

    def remove(self, key: Key) -> Edit:
        return Edit(self, TAGS[key], None)


def is_blank(tag: int, vr: str | None, data: Buffer, start: int, end: int) -> bool:
    """Whether the value between these offsets is nothing, or only padding and delimiters."""
    if start == end:
        return True
    if data[start] not in NOTHING:
        return False
    vr = vr if vr and vr != "UN" else vr_of(tag)
    nothing = b" \0" if vr in SINGLE_VALUED_VRS else NOTHING
    return vr in STRING_VRS and not data[start:end].strip(nothing)
