"""What `Copy`, `Replace`, `Lookup`, `Set` and `Remove` make of one place."""

import dataclasses
from collections.abc import Callable, Mapping

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.configured import values
from orthanc_conformance.rules.configured.attributes import AttributePath, ElementLocation
from orthanc_conformance.rules.configured.draft import EditDeclined, ObjectDraft, is_present
from orthanc_conformance.rules.configured.patterns import composed


@dataclasses.dataclass(frozen=True, eq=False)
class ConfiguredAction:
    target: AttributePath
    description: str

    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        """`before` is the object without this pass of the rule, and `after` takes the change."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, eq=False)
class SetAction(ConfiguredAction):
    value: str

    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        after.changes[place] = self.value


@dataclasses.dataclass(frozen=True, eq=False)
class RemoveAction(ConfiguredAction):
    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        if is_present(place):
            after.changes[place] = None


@dataclasses.dataclass(frozen=True, eq=False)
class CopyAction(ConfiguredAction):
    source: AttributePath

    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        found = self._values(*self.source.anchor(place.item), before)
        if len(found) > 1:
            raise EditDeclined(place, f"{self.source} has different values in different items")
        if found:  # Nothing is ever copied over something.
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
    """For `Replace` and `Lookup`, which take the values of an attribute one by one."""

    rewrite: Callable[[str], str]

    def apply(self, place: ElementLocation, before: ObjectDraft, after: ObjectDraft) -> None:
        old = after.value(place) or ""
        new = "\\".join(map(self.rewrite, values.split(old, place.name.vr)))
        if new != old:
            after.changes[place] = new


class LookupTable:
    """Raises ValueError for one that contradicts itself, or would go on changing its results."""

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
        return values.plainest(composed(value), self._vr)
