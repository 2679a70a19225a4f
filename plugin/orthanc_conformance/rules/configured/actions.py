"""This module implements the actions `Copy`, `Replace`, `Lookup`, `Set` and `Remove`."""

import dataclasses
from collections.abc import Callable, Mapping

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.configured import values
from orthanc_conformance.rules.configured.attributes import AttributePath, ElementLocation
from orthanc_conformance.rules.configured.draft import EditDeclined, ObjectDraft, is_present
from orthanc_conformance.rules.configured.patterns import composed


@dataclasses.dataclass(frozen=True, eq=False)
class ConfiguredAction:
    """A `ConfiguredAction` is one change that a configured rule makes to the attribute `target`."""

    target: AttributePath
    description: str

    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        """Apply the action to one element.

        `before` is the object as it was before this pass of the rule. The change is written to
        `after`.
        """
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, eq=False)
class SetAction(ConfiguredAction):
    """A `SetAction` gives an attribute a fixed value."""

    value: str

    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        after.changes[place] = self.value


@dataclasses.dataclass(frozen=True, eq=False)
class RemoveAction(ConfiguredAction):
    """A `RemoveAction` removes an attribute."""

    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        if is_present(place):
            after.changes[place] = None


@dataclasses.dataclass(frozen=True, eq=False)
class CopyAction(ConfiguredAction):
    """A `CopyAction` gives an attribute the value of the attribute `source`."""

    source: AttributePath

    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        found = self._values(*self.source.anchor(place.item), before)
        if len(found) > 1:
            raise EditDeclined(place, f"{self.source} has different values in different items")
        if found:  # An empty source never overwrites a value.
            (after.changes[place],) = found
        elif not before.value(place):
            after.unfilled.append((place, self.source))

    def _values(self, anchor: Item, depth: int, draft: ObjectDraft) -> set[str]:
        if (self, anchor) not in draft.known:
            texts = (draft.value(place) for place in self.source.places(anchor, depth))
            draft.known[self, anchor] = set(filter(None, texts))
        found: set[str] = draft.known[self, anchor]
        return found


@dataclasses.dataclass(frozen=True, eq=False)
class RewriteAction(ConfiguredAction):
    """A `RewriteAction` changes each value of an attribute in turn, for `Replace` or `Lookup`."""

    rewrite: Callable[[str], str]

    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        old = after.value(place) or ""
        new = "\\".join(map(self.rewrite, values.split(old, place.name.vr)))
        if new != old:
            after.changes[place] = new


class LookupTable:
    """A `LookupTable` maps old values to new values for `Lookup`. Other values stay as they are.

    Creating a table raises ValueError if it has two results for one value, or if it would change
    one of its own results again.
    """

    def __init__(self, entries: Mapping[str, str], vr: str) -> None:
        self._vr = vr
        self._entries: dict[str, str] = {}
        for old, new in entries.items():
            if self._entries.setdefault(self._key(old.strip()), new) != new:
                raise ValueError(f'"{old[:64]}" is there twice, with different results')
        for new in entries.values():
            if self(new) != new:
                raise ValueError(f'"{new[:64]}" is a result, and would be looked up again')

    def __call__(self, value: str) -> str:
        return self._entries.get(self._key(value), value)

    def _key(self, value: str) -> str:
        return values.normalized(composed(value), self._vr)
