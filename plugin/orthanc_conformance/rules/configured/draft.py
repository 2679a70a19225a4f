"""This module holds the changes that a configured rule has made so far, and makes edits of them."""

from collections.abc import Iterator
from typing import Any

from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.tags import TAGS, creator_tag, is_private
from orthanc_conformance.rules.configured import values
from orthanc_conformance.rules.configured.attributes import AttributePath, ElementLocation


class EditDeclined(Exception):
    """This error means that a configured rule cannot repair the object, which stays unchanged.

    The message names places in the object and never quotes values.
    """

    def __init__(self, place: ElementLocation, reason: str) -> None:
        super().__init__(reason)
        self.place = place


class ObjectDraft:
    """An `ObjectDraft` is an object with the changes that a rule has made so far, all as text."""

    def __init__(self, changes: dict[ElementLocation, str | None]) -> None:
        self.changes = changes  # None means that the element is removed.
        # The places that `Copy` left empty, each with the source attribute that had no value.
        self.unfilled: list[tuple[ElementLocation, AttributePath]] = []
        # Results by condition or action, and by item. A thousand items may need the same result.
        self.known: dict[tuple[object, Item], Any] = {}

    def value(self, place: ElementLocation) -> str | None:
        """Return an element's value with the changes applied, or None if the element is absent."""
        return self.changes[place] if place in self.changes else _stored(place)

    def edits(self) -> list[Edit]:
        """Return the edits that make the changes. Raises `EditDeclined` if one cannot be made."""
        creators: dict[ElementLocation, Edit] = {}
        edits = [
            edit for place, text in self.changes.items() for edit in _edit(place, text, creators)
        ]
        return [*edits, *creators.values()]


def is_present(place: ElementLocation) -> bool:
    return place.name.tag_in(place.item) in place.item.elements


def _stored(place: ElementLocation) -> str | None:
    item, name = place
    tag = name.tag_in(item)
    return None if tag is None or tag not in item.elements else values.read(item, tag, name.vr)


def _edit(
    place: ElementLocation, text: str | None, creators: dict[ElementLocation, Edit]
) -> Iterator[Edit]:
    item, name = place
    if text is None:
        if (tag := name.tag_in(item)) is not None and tag in item:
            yield item.remove(tag)
        return
    if text == _stored(place):
        return
    if not text and name.tag == TAGS["PatientID"] and item.parent is None:
        raise EditDeclined(place, "Patient ID would be empty, and Orthanc files all those as one")
    tag = name.tag_in(item) or _reserve(place, creators)
    added = tag not in item
    if added and is_private(tag) and not name.creator:
        raise EditDeclined(place, f"{name} is absent, and can be added only by its creator's name")
    try:
        raw = values.encode(text, item, tag, name.vr)
    except ValueError as error:
        raise EditDeclined(place, f"the new value of {name} {error}") from None
    if added or raw != item.raw(tag):  # Different text may encode the same number.
        yield Edit(item, tag, raw, vr=values.vr_in(item, tag, name.vr) if added else None)


def _reserve(place: ElementLocation, creators: dict[ElementLocation, Edit]) -> int:
    """Reserve a new private block for the element's creator, and return the element's tag in it.

    The edit that adds the Private Creator is put into `creators`.
    """
    item, name = place
    block = ElementLocation(item, name._replace(tag=name.tag & 0xFFFF0000, vr="LO"))
    if block not in creators:
        taken = {edit.tag for edit in creators.values() if edit.item is item}
        taken |= set(map(creator_tag, item.elements))  # A block may be in use with no creator.
        free = (tag for tag in name.reservations() if tag not in item and tag not in taken)
        if (tag := next(free, None)) is None:
            raise EditDeclined(place, f"there is no free block for {name}")
        creators[block] = Edit(item, tag, values.encode(name.creator, item, tag, "LO"), vr="LO")
    return name.tag_under(creators[block].tag)
