"""This module tells which SOP Instance UIDs are new to Orthanc, without a look-up for each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orthanc_conformance.archive import Archive, ArchiveError
from orthanc_conformance.engine.instance_info import InstanceInfo, Sender
from orthanc_conformance.engine.series_cache import PerSeriesCache
from orthanc_conformance.jobs.throttle import Throttle
from orthanc_conformance.quarantine.listing import is_uid

_MAX_REMEMBERED = 50_000
# Before 1.12.10, Orthanc's SQLite index goes through all UIDs for each search, and stores wait.
_CHECKED_AT_ONCE = 500


class UncheckedInstance(NamedTuple):
    """An `UncheckedInstance` is a stored instance whose UID has not been looked up in
    older series.
    """

    id: str  # Orthanc's id of the instance.
    instance_info: InstanceInfo
    sender: Sender


class SeenUidCache:
    """This cache remembers the UIDs of recent objects, so that most stores need no look-up.

    If Orthanc did not have a series when its first object came, the series can only contain objects
    that the plugin has seen since. An object with an unseen UID is then new to its series, and
    Orthanc will not drop it. The look-up in older series can wait, because Orthanc stores both
    objects in that case.

    A series that Orthanc has under two patients is wrongly taken as new. `ReusedUidHandler` notices
    that after the store.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._seen: set[int] = set()  # Hashes of SOP Instance UIDs.
        # For each Series Instance UID, all the UIDs that the series can contain. The value is None
        # if the series may contain objects that the plugin has not seen.
        self._members = PerSeriesCache[str, set[int] | None](_MAX_REMEMBERED)
        self._admitted = 0
        self._came_again = False  # Whether the latest object's UID had been seen before.
        self._unchecked: dict[str, UncheckedInstance] = {}  # By id.
        # A search waits for a pause in the stores, but for no more than five extra seconds.
        self._throttle = Throttle(
            share_when_quiet=0.05,
            share_while_storing=0.05,
            quiet_after_seconds=0.25,
            extra_rest_while_storing=5,
        )

    def admit(self, instance_info: InstanceInfo) -> bool:
        """Remember an object, and say whether its UID is certainly new to its series.

        Only the received callback may call this method.
        """
        self._admitted += 1
        if self._admitted % _MAX_REMEMBERED == 0:
            self._seen = set()
            self._members.clear()
        series, sop = instance_info.series_instance_uid, instance_info.sop_instance_uid
        key, is_first = hash(sop), series not in self._members
        if is_first:
            # New series share one set, so that the UID of another recent series shows at once.
            is_new = series and not self._archive.find_series(series)
            self._members.remember(series, self._seen if is_new else None)
        members = self._members[series]
        is_unseen = members is not None and key not in members
        self._came_again = key in self._seen
        self._seen.add(key)
        if members is not None:
            members.add(key)
        # The look-up finds an old series that is sent again under a new Series Instance UID.
        return is_unseen and not (is_first and self._archive.find_instance(sop))

    def renew_if_deleted(self, instance_info: InstanceInfo, series_as_read: str) -> None:
        """Treat a series as new again, if it has been deleted from Orthanc and is being sent again.

        Call this method after `admit`, if Orthanc lacks the object and no other object of the
        series is being stored.
        """
        # `find_series` would also miss a series that is under two patients.
        if self._came_again and not self._archive.post("/tools/lookup", series_as_read.encode()):
            members = {hash(instance_info.sop_instance_uid)}
            self._members.remember(instance_info.series_instance_uid, members)

    def note_reuse(self, instance_info: InstanceInfo, instances_with_uid: Sequence[str]) -> None:
        """Note that an object has come with the UID of these stored instances.

        From now on, every object of its series is looked up.
        """
        self._members.remember(instance_info.series_instance_uid, None)
        if len(instances_with_uid) == 1:  # That instance had the UID first, so it is not at fault.
            self._unchecked.pop(instances_with_uid[0], None)

    def check_later(self, unchecked: UncheckedInstance) -> None:
        """Have `with_reused_uids` look up the UID of this instance in the background."""
        self._throttle.note_store()
        if len(self._unchecked) < _MAX_REMEMBERED:
            self._unchecked[unchecked.id] = unchecked

    def with_reused_uids(self) -> Iterator[UncheckedInstance]:
        """Look up the unchecked instances, and yield those whose UID another instance has too."""
        if not self._throttle.is_resting():
            with self._throttle.measure():
                yield from self._look_up_waiting()

    def _look_up_waiting(self) -> Iterator[UncheckedInstance]:
        waiting = list(self._unchecked.copy().values())
        for start in range(0, len(waiting), _CHECKED_AT_ONCE):
            batch = waiting[start : start + _CHECKED_AT_ONCE]
            in_doubt = not self._have_unique_uids(batch)
            for unchecked in batch:
                shares = in_doubt and self._is_shared(unchecked.instance_info.sop_instance_uid)
                if self._unchecked.pop(unchecked.id, None) and shares:
                    yield unchecked

    def _have_unique_uids(self, batch: Sequence[UncheckedInstance]) -> bool:
        """Say whether one search shows that no other instance has any of these UIDs.

        The answer is also False if some instances have been deleted, or if this Orthanc cannot
        count.
        """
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
