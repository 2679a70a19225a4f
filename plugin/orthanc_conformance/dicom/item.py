"""This module defines `Item`, through which rules read a data set or a sequence item.

An item holds only offsets into the object's bytes, and decodes a value when it is asked for.
"""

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
BLANK_BYTES = b" \0\\"  # A string value that has only these bytes counts as empty.
_MAX_PATH_STEPS = 32


class Element(NamedTuple):
    """An `Element` holds the tag and VR of one data element, and its offsets in the object."""

    tag: int
    vr: str | None  # As written; None in implicit VR.
    start: int
    value_start: int
    value_end: int
    end: int  # Beyond `value_end` when a delimiter follows.


@dataclasses.dataclass(frozen=True, slots=True)
class Edit:
    """An `Edit` is one step of a repair. It gives an element a new value, or with None
    removes it.
    """

    item: Item
    tag: int
    value: bytes | None
    # Whether the earlier value is invalid in the character set, and so must be recorded as bytes.
    nonconforming: bool = False
    vr: str | None = None  # The VR to write, in place of the element's own or the dictionary's.


class RecordedPredicate(NamedTuple):
    """A `RecordedPredicate` is one call of `Item.judge`: the function, its input and its result."""

    function: Callable[..., object]
    tags: tuple[int, ...]
    values: tuple[bytes, ...]
    verdict: object


class ReadLog(set[int]):
    """A `ReadLog` records what the rules have learnt about the top level of one object.

    The set holds the top-level tags whose value or length was read. The two lists hold the calls of
    `Item.judge` and `Item.judge_in_place`. The inspection cache reuses a result only for an object
    in which those values are equal and those calls return the same.
    """

    def __init__(self) -> None:
        self.judgements: list[RecordedPredicate] = []
        self.judgements_in_place: list[tuple[Callable[[Buffer, int], object], int, object]] = []

    def judge(
        self, function: Callable[..., T], tags: tuple[int, ...], values: tuple[bytes, ...]
    ) -> T:
        """Call `function` with `values`, which belong to `tags`. Record and return its result."""
        verdict = function(*values)
        self.judgements.append(RecordedPredicate(function, tags, values, verdict))
        return verdict


class EncodedObject:
    """An `EncodedObject` holds an object's bytes and the other state that all its items share."""

    root: Item

    def __init__(self, data: Buffer) -> None:
        self.data = data
        # Where each element of undefined length ends, by the offset of its header.
        self.delimited: dict[int, int] = {}
        # The inspection cache relies on this log, so never take a top-level value from `data`.
        self.read = ReadLog()


class Item:
    """An `Item` is the top-level data set of an object, or one item of a sequence.

    A `key` is a keyword or a tag. Reading never raises an error because a value is malformed.

    The inspection cache must know which top-level values the rules have read. So methods get a
    value through `element` or `raw`, which record its tag in `EncodedObject.read`. The exceptions
    are `judge`, `judge_in_place`, `form`, `is_empty` and `empty_among`: the cache works out their
    answers again for each object.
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
        self.tag = tag  # The tag of the sequence that holds this item, or 0 for the data set.
        self.number = number
        self.syntax = syntax
        self.start = self.end = start  # These offsets exclude the item's header and delimiter.
        self.elements: dict[int, int] = {}  # The offset of each element's header, by tag.
        self.sequences: dict[int, list[Item]] = {}
        self._terms: charset.Terms | None = None

    def __contains__(self, key: Key) -> bool:
        return (key if isinstance(key, int) else TAGS[key]) in self.elements

    def element(self, key: Key) -> Element | None:
        """Return the VR and the offsets of an element, or None if it is absent."""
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
        """Return the element's VR as written, or the dictionary's VR if none or UN is written."""
        element = self.element(key)
        return element.vr if element and element.vr and element.vr != "UN" else vr_of(TAGS[key])

    def raw(self, key: Key, *, noted: bool = True) -> bytes:
        """Return the bytes of the value, which are empty if the element is absent.

        With `noted=False`, the read is not recorded for the inspection cache. That is meant for a
        value that is then passed to `ReadLog.judge`.
        """
        tag = key if isinstance(key, int) else TAGS[key]
        if self.parent is None and noted:
            self.index.read.add(tag)
        start = self.elements.get(tag)
        if start is None:
            return b""
        data, syntax = self.index.data, self.syntax
        # Rules read thousands of short values, so the call of `syntax.header` is avoided for them.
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
        """Call `function` with the raw values of `keys`, and return its result.

        Use this for values that differ from slice to slice. Objects for which `function` returns
        the same result can then share an entry of the inspection cache, although their values
        differ. The result of `function` must depend on its arguments alone.
        """
        tags = tuple([TAGS[key] for key in keys])
        values = tuple([self.raw(tag, noted=False) for tag in tags])
        return function(*values) if self.parent else self.index.read.judge(function, tags, values)

    def judge_in_place(self, function: Callable[[Buffer, int], T], key: Key) -> T:
        """Do what `judge` does, for a present element whose value is too large to copy.

        `function` gets the object's bytes and the element's offset. If the element has a defined
        length, the result must depend on the element's header alone.
        """
        tag = TAGS[key]
        verdict = function(self.index.data, self.elements[tag])
        if self.parent is None:
            self.index.read.judgements_in_place.append((function, tag, verdict))
        return verdict

    def form(self, key: Key) -> tuple[str | None, bool]:
        """Return the VR of a present element as written, and whether its length is undefined."""
        _, vr, _, length = self.syntax.header(self.index.data, self.elements[TAGS[key]])
        return vr, length == UNDEFINED_LENGTH

    def is_empty(self, key: Key) -> bool:
        """Return whether the element is present but has no value, only padding, or no item."""
        tag = key if isinstance(key, int) else TAGS[key]
        return tag in self.elements and bool(self.empty_among((tag,)))

    def empty_among(self, tags: Iterable[int]) -> tuple[int, ...]:
        """Return the tags of the empty elements among `tags`, all of which must be present."""
        data, syntax, sequences = self.index.data, self.syntax, self.sequences
        empty: tuple[int, ...] = ()  # This usually stays empty, and then nothing is allocated.
        for tag in tags:
            if tag in sequences:
                if not sequences[tag]:
                    empty += (tag,)
                continue
            start = self.elements[tag]
            if syntax.explicit:
                _, _, code, length = syntax.explicit_header(data, start)
                if length and code in _SHORT_VR_CODES and data[start + 8] not in BLANK_BYTES:
                    continue
            else:
                _, _, length = syntax.implicit_header(data, start)
                if 0 < length < UNDEFINED_LENGTH and data[start + 8] not in BLANK_BYTES:
                    continue
            _, vr, value, length = syntax.header(data, start)
            end = self.index.delimited[start] - 8 if length == UNDEFINED_LENGTH else value + length
            if end == value or (length != UNDEFINED_LENGTH and is_blank(tag, vr, data, value, end)):
                empty += (tag,)
        return empty

    def text(self, key: Key) -> str:
        """Return the value as text without padding. The text is empty if the element is absent."""
        raw = self.raw(key)
        if raw.isascii() and 0x1B not in raw:  # This is `charset.is_plain`, inlined for speed.
            return raw.strip(b" \0").decode("ascii")
        vr = self.vr(key)
        if vr not in TEXT_VRS or TAGS[key] == TAGS["SpecificCharacterSet"]:
            return raw.strip(b" \0").decode("latin-1")
        return charset.decode(raw, self.character_set, vr).strip(" \0")

    def values(self, key: Key) -> list[str]:
        """Return each value of a string element, or none if the element is absent or empty."""
        text = self.text(key)
        return [value.strip(" \0") for value in text.split("\\")] if text else []

    def numbers(self, key: Key) -> list[float]:
        """Return each value of a binary or decimal number element, or none if any is malformed."""
        tag = key if isinstance(key, int) else TAGS[key]
        raw = self.raw(tag)
        if not raw:
            return []
        written = self.syntax.header(self.index.data, self.elements[tag])[1]
        vr = written if written and written != "UN" else vr_of(tag)
        order = "<" if written == "UN" else self.syntax.order
        if vr == "US" and len(raw) == 2:  # Most numbers that rules read are a single US.
            return [raw[0] | raw[1] << 8 if order == "<" else raw[0] << 8 | raw[1]]
        form = BINARY_NUMBERS.get(vr)
        try:
            if form is None:
                return [float(value) for value in self.values(key)]
            return [number for (number,) in struct.iter_unpack(order + form, raw)]
        except (ValueError, struct.error):
            return []

    def items(self, key: Key) -> Sequence[Item]:
        """Return the items of a sequence, or none if it is absent, private or not a sequence."""
        return self.sequences.get(TAGS[key], ())

    @property
    def character_set(self) -> charset.Terms:
        """The Specific Character Set of this item, or else that of the nearest enclosing item."""
        inheriting = []
        terms: charset.Terms = ()
        for item in self.lineage():
            if item._terms is not None:
                terms = item._terms
                break
            inheriting.append(item)
            if "SpecificCharacterSet" in item:
                terms = tuple(item.values("SpecificCharacterSet"))
                break
        for item in inheriting:
            item._terms = terms
        return terms

    def lineage(self) -> Iterator[Item]:
        """Yield this item and then each enclosing item, ending with the top-level data set."""
        item: Item | None = self
        while item is not None:
            yield item
            item = item.parent

    def path(self, key: Key | None = None) -> str:
        """Return the path of this item, or of its element `key`, as findings show it.

        An example is `ContentSequence[3].ConceptNameCodeSequence[0].CodeMeaning`.
        """
        items = list(self.lineage())[-2::-1]
        half = _MAX_PATH_STEPS // 2
        shown = items if len(items) <= _MAX_PATH_STEPS else items[:half] + items[-half:]
        steps = [f"{name_of(item.tag)}[{item.number}]" for item in shown]
        if len(shown) < len(items):
            steps.insert(half, f"({len(items) - len(shown)} more levels)")
        return ".".join(steps if key is None else [*steps, name_of(TAGS[key])])

    def set(self, key: Key, value: str | bytes) -> Edit:
        """Return an edit that gives the element this value, and adds the element if it
        is absent.
        """
        vr = self.vr(key)
        if isinstance(value, str):
            ascii_only = value.isascii()
            value = value.encode() if ascii_only else charset.encode(value, self.character_set, vr)
        return Edit(self, TAGS[key], padded(value, vr))

    def remove(self, key: Key) -> Edit:
        """Return an edit that removes the element."""
        return Edit(self, TAGS[key], None)


def is_blank(tag: int, vr: str | None, data: Buffer, start: int, end: int) -> bool:
    """Return whether the value between these offsets is empty, or only padding and backslashes."""
    if start == end:
        return True
    if data[start] not in BLANK_BYTES:
        return False
    vr = vr if vr and vr != "UN" else vr_of(tag)
    nothing = b" \0" if vr in SINGLE_VALUED_VRS else BLANK_BYTES
    return vr in STRING_VRS and not data[start:end].strip(nothing)
