"""This module describes, for the journal, what a message did to a worklist item."""

import dataclasses
from collections.abc import Mapping

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOL_CONTEXT,
    PROTOCOLS,
    STEPS,
    Tags,
    first,
    sequence,
    text,
)
from orthanc_conformance.hl7.step_keys import attributes
from orthanc_conformance.worklist.item import OPEN_STATES, ItemChange, WorklistItem


@dataclasses.dataclass(frozen=True)
class AttributeDifference:
    """An `AttributeDifference` holds an attribute's value before and after a message."""

    before: str
    after: str


@dataclasses.dataclass(frozen=True)
class MessageEffect:
    """A `MessageEffect` says what one message did to one worklist item."""

    id: str  # This is the id of the worklist item.
    accession_number: str
    effect: str  # The effect is created, changed, withdrawn, restored, completed or unchanged.
    offered: bool  # This is true if the item is on the worklist now.
    attributes: Mapping[str, AttributeDifference]

    @classmethod
    def of(cls, change: ItemChange) -> "MessageEffect":
        before, after = change.before, change.after
        assert after  # A message withdraws an item, and never removes one.
        was, now = (flattened(before) if before else {}), flattened(after)
        differences = {
            keyword: AttributeDifference(was.get(keyword, ""), now.get(keyword, ""))
            for keyword in sorted(was | now)
            if was.get(keyword) != now.get(keyword)
        }
        if before is None:
            effect = "created"
        elif before.withdrawn != after.withdrawn:
            effect = "withdrawn" if after.withdrawn else "restored"
        elif before.state != after.state and after.state not in OPEN_STATES:
            effect = after.state.lower()
        else:
            effect = "changed" if differences else "unchanged"
        return cls(after.id, after.accession, effect, after.is_open, differences)


def flattened(item: WorklistItem) -> dict[str, str]:
    """Return each attribute of an item as one line of text, by keyword."""
    tags = attributes(item)
    tags[PROTOCOL_CONTEXT] = sequence(first(tags, PROTOCOLS), PROTOCOL_CONTEXT)
    return {key: _line(value) for key, value in tags.items() if value and key != STEPS}


def _line(value: str | list[Tags]) -> str:
    return value if isinstance(value, str) else "; ".join(map(_words, value))


def _words(item: Tags) -> str:
    """Return a sequence item, such as a code or a content item, as text."""
    if "ValueType" not in item:
        return " ".join(_line(value) for key, value in item.items() if key != PROTOCOL_CONTEXT)
    name = text(first(item, "ConceptNameCodeSequence"), "CodeMeaning")
    parts = [text(item, key) for key in ("NumericValue", "DateTime", "Date", "Time", "UID")]
    parts.append(text(first(item, "MeasurementUnitsCodeSequence"), "CodeValue"))
    parts.append(text(first(item, "ConceptCodeSequence"), "CodeMeaning"))
    modifiers = map(_words, sequence(item, "ContentItemModifierSequence"))
    return "; ".join([f"{name}: {' '.join(filter(None, parts))}", *modifiers])
