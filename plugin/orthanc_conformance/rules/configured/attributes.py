"""This module parses attribute paths from the configuration, and finds them in an object."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from orthanc_conformance.dicom.dictionary import entry_of
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS, is_private, name_of, vr_of
from orthanc_conformance.schema import unknown

_HEX = "[0-9A-Fa-f]"
_STEP = re.compile(
    rf"""\s*(?:
        \(\s*(?P<odd>{_HEX}{{4}})\s*,\s*\{{(?P<creator>[^{{}}]+)\}}\s*(?P<number>{_HEX}{{2}})\s*\)
      | (?:[A-Za-z]*\(|0x)?(?P<group>{_HEX}{{4}})\s*,?\s*(?P<element>{_HEX}{{4}})\b\)?
      | (?P<keyword>[A-Za-z][\w' ]*)
    )(?:\[(?P<item>\d{{1,6}}|\*)\])?\s*(?:\.(?=.)|\Z)""",
    re.VERBOSE,
)
_FORMS = (
    "expected a keyword, a tag such as (0008,0080), a private element such as (0019,{CREATOR}0C), "
    "or a path such as RequestAttributesSequence[0].AccessionNumber"
)
_MAX_LENGTH = 512
_BLOCKS = range(0x10, 0x100)


class ElementName(NamedTuple):
    """An `ElementName` identifies an element within an item, by tag or by private creator.

    If there is a creator, the block number in `tag` is zero, because it differs between objects.
    """

    tag: int
    creator: str
    vr: str  # The VR to use if the object does not state one.

    def __str__(self) -> str:
        private = f"({self.tag >> 16:04X},{{{self.creator}}}{self.tag & 0xFF:02X})"
        return private if self.creator else name_of(self.tag)

    def tag_in(self, item: Item) -> int | None:
        """Return the element's tag in an item, or None if the item has no block of the creator."""
        if not self.creator:
            return self.tag
        for reservation in sorted(item.elements.keys() & self.reservations()):
            if item.text(reservation) == self.creator:
                return self.tag_under(reservation)
        return None

    def reservations(self) -> range:
        """Return the tags that a Private Creator element can have in this element's group."""
        group = self.tag & 0xFFFF0000
        return range(group + _BLOCKS.start, group + _BLOCKS.stop)

    def tag_under(self, reservation: int) -> int:
        """Return the element's tag in the block of the Private Creator at the tag `reservation`."""
        return self.tag | (reservation & 0xFF) << 8


class ElementLocation(NamedTuple):
    """An `ElementLocation` is the place of one element in one item. The element may be absent."""

    item: Item
    name: ElementName


class AttributePath(NamedTuple):
    """An `AttributePath` names an attribute and the sequences that lead to it."""

    # The enclosing sequences, outermost first. Each has an item number, or None for all items.
    path: tuple[tuple[int, int | None], ...]
    name: ElementName

    @classmethod
    def parse(cls, text: str) -> "AttributePath":
        """Parse a path as the configuration writes it. Raises ValueError if it is invalid."""
        *outer, last = _steps(text)
        if last["item"]:
            raise ValueError("names an item. Name the whole sequence, or an attribute in the item")
        return cls(tuple(map(_sequence, outer)), _name(last))

    def __str__(self) -> str:
        steps = (name_of(tag) + ("" if n is None else f"[{n}]") for tag, n in self.path)
        return ".".join([*steps, str(self.name)])

    def anchor(self, near: Item) -> tuple[Item, int]:
        """Return the innermost item that the path leads through and that is or encloses `near`.

        The second result is the depth of that item, which is 0 for the top-level data set.
        """
        if near.parent is None:
            return near, 0
        anchor, *inner = reversed(list(near.lineage()))
        depth = 0
        for item, (tag, number) in zip(inner, self.path, strict=False):
            if item.tag != tag or number not in (None, item.number):
                break
            anchor, depth = item, depth + 1
        return anchor, depth

    def places(self, anchor: Item, depth: int = 0) -> list[ElementLocation]:
        """Return the attribute's place in each item that the path leads to from `anchor`.

        `depth` is the depth of `anchor`. Items that lack the element are included.
        """
        items = [anchor]
        for tag, number in self.path[depth:]:
            chosen = slice(None) if number is None else slice(number, number + 1)
            items = [inner for item in items for inner in item.items(tag)[chosen]]
        return [ElementLocation(item, self.name) for item in items]


def _steps(text: str) -> Iterator[re.Match[str]]:
    position = 0
    while position < len(text) or not position:
        step = _STEP.match(text, position) if len(text) <= _MAX_LENGTH else None
        if not step:
            raise ValueError(_FORMS)
        position = step.end()
        yield step


def _sequence(step: re.Match[str]) -> tuple[int, int | None]:
    name = _name(step)
    if is_private(name.tag) or name.tag == TAGS["OriginalAttributesSequence"]:
        raise ValueError(f"a path cannot lead into {name}, because rules do not look inside it")
    if name.vr != "SQ":
        raise ValueError(f"{name} is no sequence")
    return name.tag, None if step["item"] in (None, "*") else int(step["item"])


def _name(step: re.Match[str]) -> ElementName:
    if step["creator"]:
        return _private(int(step["odd"], 16) << 16 | int(step["number"], 16), step["creator"])
    tag = int(step["group"] + step["element"], 16) if step["group"] else _tag(step["keyword"])
    if is_private(tag):
        return ElementName(tag, "", "LO")
    if not entry_of(tag):
        raise ValueError(f"{name_of(tag)} is no attribute of the standard")
    return ElementName(tag, "", vr_of(tag))


def _tag(keyword: str) -> int:
    keyword = keyword.strip()
    if re.fullmatch(r"(calling|called|remote)?aet(itle)?", keyword, re.IGNORECASE):
        raise ValueError("a rule sees the object, not its sender. Use StationName instead")
    if keyword not in TAGS:
        if keyword.startswith("Overlay"):
            raise ValueError("each overlay has a group of its own. Give a tag, as in (6000,3000)")
        raise ValueError(unknown("keyword", keyword, list(map(str, TAGS))))
    return TAGS[keyword]


def _private(tag: int, creator: str) -> ElementName:
    creator = creator.strip()
    if not is_private(tag) or not 0x0008 < tag >> 16 < 0xFFFF:
        raise ValueError("a private element has an odd group, from 0009 on")
    if not re.fullmatch(r"[ -\[\]-~]{1,64}", creator):
        raise ValueError("a private creator is up to 64 ASCII characters")
    from pydicom.datadict import get_private_entry  # Slow to import, and seldom needed.

    vr = "LO"
    with contextlib.suppress(KeyError):
        vr = get_private_entry(tag | 0x1000, creator)[0][:2].replace("UN", vr)
    return ElementName(tag, creator, vr)
