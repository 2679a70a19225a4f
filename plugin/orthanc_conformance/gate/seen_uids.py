"""Tells, without asking Orthanc about each, which objects it cannot have yet."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orthanc_conformance.archive import Archive, ArchiveError
from orthanc_conformance.engine.instance_info import InstanceInfo, Sender
from orthanc_conformance.quarantine.listing import is_uid

_MAX_REMEMBERED = 50_000
# Before 1.12.10, Orthanc's SQLite index goes through all UIDs for each search, and stores wait.
_CHECKED_AT_ONCE = 500
_SHARE_OF_THE_TIME = 0.05
# So a search waits for a pause in the stores, but not for long.
_PAUSE_SECONDS = 0.25
_PATIENCE_SECONDS = 5


class UncheckedInstance(NamedTuple):
    id: str  # Orthanc's.
    instance_info: InstanceInfo
    sender: Sender


class SeenUidCache:
    """A series that Orthanc did not have holds only the objects that we have seen since.

    Whether such a UID is in some older series can wait, for Orthanc then stores both. A series
    that it has under two patients passes for new: `Reuse` then notices after the store.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._seen: set[int] = set()  # Hashes of SOP Instance UIDs.
        # By Series Instance UID, all that it can hold; None if it may hold others too.
        self._members: dict[str, set[int] | None] = {}
        self._admitted = 0
        self._came_again = False  # Of the latest object.
        self._unchecked: dict[str, UncheckedInstance] = {}  # By id.
        self._next_check = self._next_pause = 0.0

    def admit(self, instance_info: InstanceInfo) -> bool:
        """Whether it is new to its series. For the received callback alone."""
        self._admitted += 1
        if self._admitted % _MAX_REMEMBERED == 0:
            self._seen, self._members = set(), {}
        series, sop = instance_info.series_instance_uid, instance_info.sop_instance_uid
        key, is_first = hash(sop), series not in self._members
        if is_first:
            # With all that we have seen, a UID of another recent series shows at once.
            is_new = series and not self._archive.find_series(series)
            self._members[series] = self._seen if is_new else None
        members = self._members[series]
        is_newcomer = members is not None and key not in members
        self._came_again = key in self._seen
        self._seen.add(key)
        if members is not None:
            members.add(key)
        # So does a series that is sent again under a new UID of its own.
        return is_newcomer and not (is_first and self._archive.find_instance(sop))

    def renew_if_deleted(self, instance_info: InstanceInfo, series_as_read: str) -> None:
        """After `admit`, if Orthanc lacks this object and no other of its series is on its way."""
        # `find_series` would also miss a series that is under two patients.
        if self._came_again and not self._archive.post("/tools/lookup", series_as_read.encode()):
            self._members[instance_info.series_instance_uid] = {
                hash(instance_info.sop_instance_uid)
            }

    def distrust(self, instance_info: InstanceInfo, instances_with_uid: Sequence[str]) -> None:
        """This object has come with the UID of those instances."""
        self._members[instance_info.series_instance_uid] = None
        if len(instances_with_uid) == 1:  # That one had it first, and is not at fault.
            self._unchecked.pop(instances_with_uid[0], None)

    def check_later(self, unchecked: UncheckedInstance) -> None:
        self._next_pause = time.monotonic() + _PAUSE_SECONDS
        if len(self._unchecked) < _MAX_REMEMBERED:
            self._unchecked[unchecked.id] = unchecked

    def with_reused_uids(self) -> Iterator[UncheckedInstance]:
        """Of all that wait for their check, those whose UID another instance has."""
        started = time.monotonic()
        patience = _PATIENCE_SECONDS if started < self._next_pause else 0
        if started < self._next_check + patience:
            return
        waiting = list(self._unchecked.copy().values())
        for start in range(0, len(waiting), _CHECKED_AT_ONCE):
            batch = waiting[start : start + _CHECKED_AT_ONCE]
            in_doubt = not self._have_their_own_uids(batch)
            for unchecked in batch:
                shares = in_doubt and self._is_shared(unchecked.instance_info.sop_instance_uid)
                if self._unchecked.pop(unchecked.id, None) and shares:
                    yield unchecked
        self._next_check = started + (time.monotonic() - started) / _SHARE_OF_THE_TIME

    def _have_their_own_uids(self, batch: Sequence[UncheckedInstance]) -> bool:
        """False also if some have been deleted, or this Orthanc cannot count."""
        uids = {unchecked.instance_info.sop_instance_uid for unchecked in batch}
        if len(uids) < len(batch) or not all(map(is_uid, uids)):
            return False
        query = {"Level": "Instance", "Query": {"SOPInstanceUID": "\\".join(uids)}}
        try:
            return bool(self._archive.post("/tools/count-resources", query)["Count"] == len(batch))
        except ArchiveError:
            return False

    def _is_shared(self, uid: str) -> bool:
        return (
            not self._archive.find_instance(uid) and len(self._archive.instances_with_uid(uid)) > 1
        )
