"""This module notices that an entry has changed since a person saw it."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence

from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.item import WorklistItem


@dataclasses.dataclass(frozen=True)
class NamedItem:
    """A `NamedItem` is a worklist item that a request names, with the version that was shown."""

    id: str
    hot_lab_version: str | None = None  # Without it, the request accepts any version.

    def __post_init__(self) -> None:
        if not self.id.isprintable():
            raise InvalidField("ID", "may not contain control characters")


class EntryChanged(Exception):
    """This error means that a request is based on an older version. `items` are as they are now."""

    def __init__(self, items: list[WorklistItem]) -> None:
        super().__init__("The entry has changed since it was read. Nothing was saved or removed")
        self.items = items


def version(item: WorklistItem) -> str:
    """Return a text that changes with the entries of an item. An item without any has one too."""
    void = [(each.reason, each.offered) for each in item.void_entries]
    return hashlib.sha256(json.dumps([item.hot_lab, void], sort_keys=True).encode()).hexdigest()[
        :16
    ]


def require_unchanged(items: list[WorklistItem], named: Sequence[NamedItem]) -> None:
    """Raise `EntryChanged` unless each of the named `items` has the version that was shown."""
    versions = {item.id: version(item) for item in items}
    if any(each.hot_lab_version not in (None, versions[each.id]) for each in named):
        raise EntryChanged(items)
