"""An object sent again is known as such, another one never is, and a copy keeps no old secret."""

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

_TRAIL = "OriginalAttributesSequence"
_OTHERS = {
    "PatientID": b"NOBODY ELSE'S ID",
    "PatientName": b"Nobody^Else's^Name",
    "PixelData": b"Nobody else's pixels",
}
_SECRET = b" Secret^Name"  # The repair drops the space, and records this.
_UID = new_uid("0123456789abcdef" * 2)


def seeds() -> Iterator[bytes]:
    """A sample, as they came and repaired: the trail is what no other target reads."""
    for seed in itertools.islice(files.seeds(), 0, None, 3):
        yield from dict.fromkeys([seed, _repaired(seed)])


def mutate(data: bytes, change: Callable[[bytes], bytes], chance: random.Random) -> bytes:
    """Half of the time, change or remove an element of the trail."""
    with (
        contextlib.suppress(UnreadableObject, LimitExceeded, ValueTooLong),
        ElementIndex(data) as index,
    ):
        if (items := _trail(index)) and chance.random() < 0.5:
            item = chance.choice(items)
            tag = chance.choice([*item.elements, TAGS["SelectorSequencePointer"]])
            removed = tag in item.sequences or chance.random() < 0.2
            edit = item.remove(tag) if removed else item.set(tag, change(item.raw(tag)))
            return splice(index, [edit])
    return files.mutate(data, change, chance)


def check(data: bytes) -> None:
    assert _differences(data, data) == set()
    InstanceKey.of(data, _holding(data))
    _check_scrub(data)
    repaired = _repaired(data)
    if repaired != data and _is_pristine(data):
        assert _differences(repaired, data) in (set(), None), "a repair hides a re-send"
    for keyword, value in _OTHERS.items():
        if other := _with(data, keyword, value):
            for stored in {data, repaired}:
                assert find_uid_conflict(_holding(stored), "", other), f"another {keyword} passes"
                _differences(stored, other)
    _check_renaming(data)


def _differences(one: bytes, other: bytes) -> set[int] | None:
    found = compare(_holding(one), "", other)
    assert found == compare(_holding(other), "", one), "it matters which came first"
    return found


def _check_scrub(data: bytes) -> None:
    with contextlib.suppress(UnreadableObject, LimitExceeded):
        if scrubbed := scrub(data, POLICY)[0]:
            assert _outside_the_trail(scrubbed) == _outside_the_trail(data)
    if _is_pristine(data) and (secret := _with(data, "PatientName", _SECRET)):
        copy = _with(_repaired(secret), "PatientName", b"Anonymous ")
        with contextlib.suppress(UnreadableObject, LimitExceeded):
            if copy and (index := files.indexed(scrub(copy, POLICY)[0] or copy)):
                with index:
                    assert _SECRET not in index.root.raw(_TRAIL), "a copy has the earlier name"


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


def _holding(stored: bytes) -> Archive:
    """An Orthanc with this one file, and with no parser or codec."""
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


def _is_pristine(data: bytes) -> bool:
    """Whether it has none of our earlier values, which might be anything."""
    with contextlib.suppress(UnreadableObject, LimitExceeded), ElementIndex(data) as index:
        return b"orthanc-conformance" not in index.root.raw(_TRAIL)
    return False


def _trail(index: ElementIndex) -> list[Item]:
    items = list(index.hidden_items(index.root, _TRAIL))
    for item in items:
        items += [inner for sequence in item.sequences.values() for inner in sequence]
    return items


def _outside_the_trail(data: bytes) -> object:
    with ElementIndex(data) as index:
        kept = {at: value for at, value in values(index).items() if at != (0, TAGS[_TRAIL])}
        return data[: index.root.start], kept
