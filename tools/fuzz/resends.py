"""This target checks how the plugin compares and copies objects with the same UID.

An object that is sent again must be recognized, and a different object must never be taken for it.
An anonymized copy must not keep the earlier name in its Original Attributes Sequence.
"""

import contextlib
import itertools
import random
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import cast

from orthanc_conformance.archive import Archive
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine.differences import differing
from orthanc_conformance.engine.earlier_values import scrub
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.limits import RepairFailed
from orthanc_conformance.gate.uid_conflicts import find_uid_conflict
from orthanc_conformance.quarantine.comparison import compare
from orthanc_conformance.quarantine.instance_key import InstanceKey
from orthanc_conformance.quarantine.renaming import new_uid, renamed
from tools.fuzz import files
from tools.fuzz.repair import POLICY
from tools.fuzz.splice import values

_ORIGINAL_ATTRIBUTES = "OriginalAttributesSequence"
_OTHERS = {
    "PatientID": b"NOBODY ELSE'S ID",
    "PatientName": b"Nobody^Else's^Name",
    "PixelData": b"Nobody else's pixels",
}
_SECRET = b" Secret^Name"  # The repair removes the space, and records the earlier value.
_UID = new_uid("0123456789abcdef" * 2)


def seeds() -> Iterator[bytes]:
    """Yield some seeds before and after their repair.

    No other target reads the Original Attributes Sequence that a repair writes.
    """
    for seed in itertools.islice(files.seeds(), 0, None, 3):
        yield from dict.fromkeys([seed, _repaired(seed)])


def mutate(data: bytes, change: Callable[[bytes], bytes], rng: random.Random) -> bytes:
    """Change the object, half of the time in its Original Attributes Sequence."""
    with (
        contextlib.suppress(UnreadableObject, LimitExceeded, ValueTooLong),
        ElementIndex(data) as index,
    ):
        if (items := _original_attribute_items(index)) and rng.random() < 0.5:
            item = rng.choice(items)
            tag = rng.choice([*item.elements, TAGS["SelectorSequencePointer"]])
            removed = tag in item.sequences or rng.random() < 0.2
            edit = item.remove(tag) if removed else item.set(tag, change(item.raw(tag)))
            return splice(index, [edit])
    return files.mutate(data, change, rng)


def check(data: bytes) -> None:
    """Compare the object with itself, with its repair and with changed copies, and rename it."""
    assert _differences(data, data) == set()
    InstanceKey.of(data, _archive_with(data))
    _check_scrub(data)
    repaired = _repaired(data)
    if repaired != data and _has_no_repair_record(data):
        assert _differences(repaired, data) in (set(), None), "a repair hides a re-send"
    for keyword, value in _OTHERS.items():
        if other := _with(data, keyword, value):
            for stored in {data, repaired}:
                assert find_uid_conflict(_archive_with(stored), "", other), (
                    f"another {keyword} passes"
                )
                _differences(stored, other)
    _check_renaming(data)


def _differences(one: bytes, other: bytes) -> set[int] | None:
    found = compare(_archive_with(one), "", other)
    assert found == compare(_archive_with(other), "", one), "it matters which came first"
    return found


def _check_scrub(data: bytes) -> None:
    with contextlib.suppress(UnreadableObject, LimitExceeded):
        if scrubbed := scrub(data, POLICY)[0]:
            assert _outside_original_attributes(scrubbed) == _outside_original_attributes(data)
    if _has_no_repair_record(data) and (secret := _with(data, "PatientName", _SECRET)):
        copy = _with(_repaired(secret), "PatientName", b"Anonymous ")
        with contextlib.suppress(UnreadableObject, LimitExceeded):
            if copy and (index := files.indexed(scrub(copy, POLICY)[0] or copy)):
                with index:
                    assert _SECRET not in index.root.raw(_ORIGINAL_ATTRIBUTES), (
                        "a copy has the earlier name"
                    )


def _check_renaming(data: bytes) -> None:
    try:
        result = renamed(data, _UID)
    except (RepairFailed, UnreadableObject, LimitExceeded, ValueTooLong):
        return
    assert InstanceKey.declared(result).uid in ("", _UID)
    with ElementIndex(data) as before, ElementIndex(result) as after:
        assert after.root.text("SOPInstanceUID") == _UID
        with contextlib.suppress(UnreadableObject, LimitExceeded):  # A damaged private sequence.
            assert differing(before, after) <= {TAGS["SOPInstanceUID"]}


def _archive_with(stored: bytes) -> Archive:
    """Return a stand-in for an Orthanc that holds this one file, and has no parser or codec."""
    nothing = dict.fromkeys(("get", "parse", "transcode"), lambda *_: None)
    return cast(Archive, SimpleNamespace(get_bytes=lambda _: stored, **nothing))


def _repaired(data: bytes) -> bytes:
    return inspect(data, POLICY, coerce=True).repaired or data


def _with(data: bytes, keyword: str, value: bytes) -> bytes | None:
    with (
        contextlib.suppress(UnreadableObject, LimitExceeded, ValueTooLong),
        ElementIndex(data) as index,
    ):
        root = index.root
        if value not in index.data and not (keyword in root and root.form(keyword)[1]):
            other = splice(index, [root.set(keyword, value)])
            with ElementIndex(other):
                return other
    return None


def _has_no_repair_record(data: bytes) -> bool:
    """Return whether the object has no record of a repair by the plugin.

    After fuzzing, the earlier values in such a record could be anything.
    """
    with contextlib.suppress(UnreadableObject, LimitExceeded), ElementIndex(data) as index:
        return b"orthanc-conformance" not in index.root.raw(_ORIGINAL_ATTRIBUTES)
    return False


def _original_attribute_items(index: ElementIndex) -> list[Item]:
    items = list(index.hidden_items(index.root, _ORIGINAL_ATTRIBUTES))
    for item in items:
        items += [inner for sequence in item.sequences.values() for inner in sequence]
    return items


def _outside_original_attributes(data: bytes) -> object:
    with ElementIndex(data) as index:
        kept = {
            at: value
            for at, value in values(index).items()
            if at != (0, TAGS[_ORIGINAL_ATTRIBUTES])
        }
        return data[: index.root.start], kept
