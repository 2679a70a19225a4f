"""This module reads and removes the earlier values that repairs have recorded in an object.

A repair records them in the Original Attributes Sequence. One item of that sequence is called an
entry here.
"""

import contextlib
import functools
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.dicom.file import is_deflated
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.dicom.tags import TAGS, is_private
from orthanc_conformance.engine.differences import differing, is_same
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.original_attributes import (
    COERCION_TIME,
    MODIFIED,
    MODIFYING_SYSTEM,
    NONCONFORMING,
    ORIGINAL_ATTRIBUTES,
    TIME,
)
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings

# A SOP Instance UID that the plugin makes starts with this root. Orthanc uses another root.
UID_ROOT = "2.25."

_SYSTEM = MODIFYING_SYSTEM.partition(" ")[0].encode()  # The name alone, to match every version.
_SOP_INSTANCE_UID = TAGS["SOPInstanceUID"]
_CHARACTER_SET = TAGS["SpecificCharacterSet"]


def before_repairs(one: bytes, other: bytes) -> tuple[bytes, bytes]:
    """Return both objects as they were before the repairs that only one of them has had.

    A repair that both have had is not undone, because that would hide a later correction in one of
    them. Raises `UnreadableObject`, `LimitExceeded` or `ValueTooLong`.
    """
    if not (_may_be_repaired(one) or _may_be_repaired(other)):
        return one, other
    with ElementIndex(one) as first, ElementIndex(other) as second:
        ours, theirs = _entries(first), _entries(second)
        while ours and theirs and _alike((first, ours[0]), (second, theirs[0])):
            del ours[0], theirs[0]
        return _undone(one, ours), _undone(other, theirs)


def scrub(data: bytes, policy: Policy) -> tuple[bytes | None, set[int]]:
    """Remove from Orthanc's copy of an object the earlier values of the attributes that it changed.

    Otherwise an anonymized copy would still contain the real name. Orthanc does not say which
    attributes it changed, nor which instance it copied. This function therefore repairs the earlier
    values again: an attribute that does not come out as in the copy counts as changed.

    Returns the new bytes (None if there is nothing to remove) and the changed top-level tags.
    """
    if not _may_be_repaired(data):
        return None, set()
    with ElementIndex(data) as index:
        entries = _entries(index)
        recorded = {tag for entry in entries for tag in _recorded(entry)}
        if not recorded or not (changed := _changed(index, data, recorded, policy)):
            return None, set()
        # Orthanc forgets the source of a copy that a plugin replaces, so that must not happen again
        # to the copy of a copy. A script that tells copies by their source would never stop.
        if not any(_has_earlier_value(entry, changed) for entry in entries):
            return None, changed
        sequence = b"".join(
            index.root.syntax.item(_without(index, entry, changed if entry in entries else ()))
            for entry in index.hidden_items(index.root, ORIGINAL_ATTRIBUTES)
        )
        return splice(index, [index.root.set(ORIGINAL_ATTRIBUTES, sequence)]), changed


def _may_be_repaired(data: bytes) -> bool:
    return _SYSTEM in data or is_deflated(data)


def _changed(index: ElementIndex, data: bytes, recorded: set[int], policy: Policy) -> set[int]:
    root = index.root
    if root.text("PatientIdentityRemoved") == "YES":
        return recorded
    changed = recorded - {COERCION_TIME}
    if root.text(_SOP_INSTANCE_UID).startswith(UID_ROOT):
        changed.discard(_SOP_INSTANCE_UID)
    # If the earlier values are damaged, nothing shows that they may stay.
    with contextlib.suppress(UnreadableObject, LimitExceeded, ValueTooLong):
        earlier = _undone(data, _entries(index))
        for each in _policies(policy, root):
            with ElementIndex(inspect(earlier, each, coerce=True).repaired or earlier) as again:
                one_lacks = root.elements.keys() ^ again.root.elements.keys()
                changed &= differing(index, again) | one_lacks
            if not changed:
                return changed
    # A repair may have moved a value that it removed into one of the changed attributes.
    return changed | {tag for tag in recorded - {_CHARACTER_SET} if not root.raw(tag)}


def _policies(policy: Policy, root: Item) -> Iterator[Policy]:
    """Yield the policy in force, then one with all repairs, for a repair that it no
    longer makes.
    """
    yield policy
    yield repairing(policy, ("all",), policy.for_object(InstanceInfo.of(root)).assume_encoding)


@functools.lru_cache(maxsize=8)
def repairing(policy: Policy, selectors: tuple[str, ...], encoding: str | None) -> Policy:
    """Return a policy with the same rules that makes only these repairs. Raises `InvalidField`."""
    return Policy(PolicySettings(coerce=selectors, assume_encoding=encoding), policy.catalogue)


def _entries(index: ElementIndex) -> list[Item]:
    """Return the entries that this plugin wrote and that have earlier values, the oldest first."""
    return [
        entry
        for entry in index.hidden_items(index.root, ORIGINAL_ATTRIBUTES)
        if entry.raw("ModifyingSystem").startswith(_SYSTEM) and entry.items(MODIFIED)
    ]


def _alike(one: tuple[ElementIndex, Item], other: tuple[ElementIndex, Item]) -> bool:
    """Whether two entries have the same earlier values, whenever they were made."""
    return all(is_same(one, other, TAGS[key]) for key in (MODIFIED, NONCONFORMING))


def _earlier(entry: Item) -> Item:
    return entry.items(MODIFIED)[0]


def _recorded(entry: Item) -> set[int]:
    """Return the top-level tags of which an entry has an earlier value.

    Both of the entry's sequences are read, because anonymization removes some attributes from the
    Modified Attributes Sequence and leaves their bytes in the other.
    """
    return {*_earlier(entry).elements, *(path[0] for path, _ in _nonconforming(entry))}


def _has_earlier_value(entry: Item, tags: Collection[int]) -> bool:
    """Say whether `_without` would remove anything from an entry."""
    values = len(entry.items(NONCONFORMING))
    return any(map(_earlier(entry).raw, tags)) or len(_other_values(entry, tags)) < values


def _other_values(entry: Item, tags: Collection[int]) -> list[Item]:
    """Return an entry's nonconforming values that certainly belong to none of these tags."""
    groups = {tag >> 16 for tag in tags if is_private(tag)}  # Their selectors name no block.
    return [
        value
        for (tag, *_), value in _nonconforming(entry)
        if tag not in tags and tag >> 16 not in groups
    ]


def _undone(data: bytes, entries: Sequence[Item]) -> bytes:
    """Return the object as it was before these repairs. An element that was empty is left out."""
    restored: set[tuple[bytes, int, bytes]] = set()
    for entry in reversed(entries):
        with ElementIndex(data) as current:
            data = splice(current, _restoring(entry, current.root, restored))
        with ElementIndex(data) as current:  # The restored sequences need a new index.
            data = splice(current, _restoring_nonconforming(entry, current.root))
    return data


def _restoring(entry: Item, root: Item, restored: set[tuple[bytes, int, bytes]]) -> Iterator[Edit]:
    """Yield the edits that restore the earlier values of an entry.

    One repair may have several entries that each repeat the same sequence, so `restored` notes what
    has been restored already.
    """
    earlier, time = _earlier(entry), entry.raw(TIME)
    for tag in earlier.elements:
        value = earlier.raw(tag)
        if tag & 0xFFFF and (value or tag in root) and (time, tag, value) not in restored:
            restored.add((time, tag, value))
            yield Edit(root, tag, value or None, vr=earlier.vr(tag))


def _restoring_nonconforming(entry: Item, root: Item) -> Iterable[Edit]:
    edits = {}
    for (*sequences, tag), value in _nonconforming(entry):
        item: Item | None = root
        numbers = value.numbers("SelectorSequencePointerItems")
        for sequence, number in itertools.zip_longest(sequences, numbers, fillvalue=0):
            items = item.items(int(sequence)) if item and sequence else ()
            item = items[int(number) - 1] if 1 <= number <= len(items) else None
        if item and not is_private(tag) and tag not in item.sequences:
            edits[item, tag] = item.set(tag, value.raw("NonconformingDataElementValue"))
    return edits.values()


def _nonconforming(entry: Item) -> Iterator[tuple[list[int], Item]]:
    """Yield each nonconforming value with the tags that lead to its place, the outermost first."""
    for value in entry.items(NONCONFORMING):
        raw = value.raw("SelectorSequencePointer") + value.raw("SelectorAttribute")
        if raw and len(raw) % 4 == 0:
            yield value.syntax.tags(raw), value


def _without(index: ElementIndex, entry: Item, tags: Collection[int]) -> bytes:
    """Return the content of an entry, with the earlier values of these top-level tags emptied."""
    if not tags:
        return bytes(index.data[entry.start : entry.end])
    syntax, earlier = entry.syntax, _earlier(entry)
    emptied = dict.fromkeys(tags, b"")
    kept = [syntax.item(bytes(index.data[v.start : v.end])) for v in _other_values(entry, tags)]
    return _content(
        entry,
        {
            TAGS[MODIFIED]: syntax.item(_content(earlier, emptied)),
            TAGS[NONCONFORMING]: b"".join(kept) or None,
        },
    )


def _content(item: Item, values: Mapping[int, bytes | None]) -> bytes:
    """Return an item's elements, with `values` in place of their own. None leaves an
    element out.
    """
    chosen = ((tag, values.get(tag, item.raw(tag))) for tag in item.elements if tag & 0xFFFF)
    return b"".join(item.syntax.element(t, item.vr(t), v) for t, v in chosen if v is not None)
