"""This module notices that an entry or its order has changed since a person saw it."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence

from orthanc_conformance.dicom.keyword_tags import START_DATE, START_TIME, text
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.protocol_context import Administration
from orthanc_conformance.worklist.protocols import administration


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
        super().__init__(
            "The entry or its order has changed since it was read. Nothing was saved or removed"
        )
        self.items = items


def version(item: WorklistItem) -> str:
    """Return a text that changes with an item's entries, patient, agent and appointment."""
    ordered = administration(item.source_tags or item.tags) or Administration()
    covered = [
        item.hot_lab,
        [(each.reason, each.offered) for each in item.void_entries],
        item.patient.tags(),
        [ordered.agent and ordered.agent.code_value, ordered.nuclide],
        [text(item.step, START_DATE), text(item.step, START_TIME)],
    ]
    return hashlib.sha256(json.dumps(covered, sort_keys=True).encode()).hexdigest()[:16]


def require_unchanged(items: list[WorklistItem], named: Sequence[NamedItem]) -> None:
    """Raise `EntryChanged` unless each of the named `items` has the version that was shown."""
    versions = {item.id: version(item) for item in items}
    found = [each for each in named if each.id in versions]
    if any(each.hot_lab_version not in (None, versions[each.id]) for each in found):
        raise EntryChanged(items)
