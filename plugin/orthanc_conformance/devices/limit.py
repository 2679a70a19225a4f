"""This module limits the list of devices, which would grow without end if senders vary their names.

Most places in the list are permanent, and go to the devices that come first. A flood of names can
therefore not push those devices out. The last places are provisional, and pass from devices that
were seen on only one day to newer devices. A real device can therefore get in after a flood.
"""

from collections.abc import Collection
from typing import NamedTuple

from orthanc_conformance.devices.device import OTHER_DEVICES, CountSource
from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.records.connection import Transaction

# The gate and the audit each have a list of this size.
MAX_DEVICES = 2000
PROVISIONAL_PLACES = 500

_IS_LISTED = "SELECT 1 FROM device_sums WHERE source = :source AND device = :device LIMIT 1"
_COUNT = """
    SELECT count(DISTINCT device) FROM device_sums WHERE source = :source AND device <> :other"""
_ADD_PROVISIONAL = "INSERT INTO provisional_devices VALUES (:source, :device, :now)"
_PROVISIONAL = """
    SELECT min(first_seen) < max(last_seen) OR EXISTS (
            SELECT 1 FROM device_faults AS f WHERE f.source = :source AND f.device = p.device
                AND (accepted IS NOT NULL OR state = :new)),
        max(last_seen), max(objects), min(added), p.device
    FROM provisional_devices AS p
        JOIN device_sums AS s ON s.source = p.source AND s.device = p.device
    WHERE p.source = :source GROUP BY p.device"""


class _ProvisionalDevice(NamedTuple):
    """A `_ProvisionalDevice` has a provisional place. The first in sort order is the first to
    lose it.
    """

    is_established: bool  # The device was seen on two days, or has an accepted or a new fault.
    last_seen: str
    objects: int
    added: float
    id: str


def count_listed(transaction: Transaction, source: CountSource) -> int:
    """Return the number of devices that have their own entry in the list of `source`."""
    return int(transaction.run(_COUNT, source=source.value, other=OTHER_DEVICES.id)[0][0])


def admit(
    transaction: Transaction, source: CountSource, devices: Collection[str], now: float
) -> set[str]:
    """Give a place to each of `devices` that has none, and return those whose place is provisional.

    The devices are ids, in the order of their arrival. Call this function before their counts are
    written, and `displaced` afterwards.
    """
    unlisted = [
        id
        for id in devices
        if id != OTHER_DEVICES.id
        and not transaction.run(_IS_LISTED, source=source.value, device=id)
    ]
    if not unlisted:
        return set()
    free = MAX_DEVICES - PROVISIONAL_PLACES - count_listed(transaction, source)
    provisional = unlisted[max(free, 0) :]
    rows = ({"source": source.value, "device": id, "now": now} for id in provisional)
    transaction.run_many(_ADD_PROVISIONAL, rows)
    return set(provisional)


def displaced(transaction: Transaction, source: CountSource, admitted: set[str]) -> list[str]:
    """Return the ids of the devices that must leave the list, now that `admitted` have joined it.

    An established device that had a place before never leaves. So the result may include devices
    from `admitted`.
    """
    if not admitted:
        return []
    rows = transaction.run(_PROVISIONAL, source=source.value, new=FaultState.NEW.value)
    devices = sorted(_ProvisionalDevice(*row) for row in rows)
    may_leave = [each.id for each in devices if not each.is_established or each.id in admitted]
    return may_leave[: max(len(devices) - PROVISIONAL_PLACES, 0)]
