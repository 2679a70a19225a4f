"""This module finds the faults that need an operator, and records which ones are accepted."""

import dataclasses
import time

from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.devices.tally import TOPIC, Device
from orthanc_conformance.records.connection import SqlValue, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY

# A fault that has not occurred for this many days is not open, until it occurs again.
_QUIET_DAYS = 7

_OPEN = "source = 'gate' AND accepted IS NULL AND state = :state AND last_seen >= :day"
_COUNTS = f"SELECT device, count(*) FROM device_faults WHERE {_OPEN} GROUP BY device"
_NEW_FAULTS = f"""
    SELECT calling_aet, modality, manufacturer, model, station,
        software_before, software_after, count(*)
    FROM device_faults JOIN devices ON devices.id = device WHERE {_OPEN}
    GROUP BY 1, 2, 3, 4, 5, 6, 7 ORDER BY max(first_seen) DESC, 1, 2, 3, 4, 5, 6, 7 LIMIT :limit"""


@dataclasses.dataclass(frozen=True)
class FaultFilter:
    """A `FaultFilter` selects faults by device, rule and attribute.

    A field that is None matches every value. An empty attribute means the object as a whole.
    """

    device: str | None = None
    rule: str | None = None
    attribute: str | None = None

    @property
    def parameters(self) -> dict[str, str]:
        """Return the SQL parameters for `condition`."""
        return {column: value for column, value in vars(self).items() if value is not None}

    @property
    def condition(self) -> str:
        """Return the SQL condition that selects the matching rows of `device_faults`."""
        return " AND ".join(["source = 'gate'", *(f"{c} = :{c}" for c in self.parameters)])


@dataclasses.dataclass(frozen=True)
class DeviceNewFaults:
    """A `DeviceNewFaults` counts a device's new faults that appeared with one software version."""

    device: Device
    software_before: str
    software_after: str
    faults: int


def open_faults(transaction: Transaction, state: FaultState) -> dict[str, int]:
    """Return the number of open faults in `state`, by device id.

    A fault is open if nobody has accepted it and it has occurred recently.
    """
    rows = transaction.run(_COUNTS, state=state.value, day=_quiet_since())
    return {row[0]: row[1] for row in rows}


def _quiet_since() -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(time.time() - _QUIET_DAYS * DAY))


class FaultAcceptanceStore:
    """The `FaultAcceptanceStore` accepts and reopens faults in the records, and counts
    open ones.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def devices_with(self, state: FaultState) -> int:
        """Return the number of devices that have an open fault in `state`."""
        with self._database.read() as transaction:
            return len(open_faults(transaction, state))

    def new_faults(self, limit: int) -> list[DeviceNewFaults]:
        """Return the counts of open new faults by device and software version, the latest first."""
        with self._database.read() as transaction:
            rows = transaction.run(
                _NEW_FAULTS, state=FaultState.NEW.value, day=_quiet_since(), limit=limit
            )
        return [DeviceNewFaults(Device(*row[:5]), *row[5:]) for row in rows]

    def accept(self, selection: FaultFilter, user: str, reason: str) -> int:
        """Accept the selected faults as known, and return how many were not accepted before.

        If `selection` names no rule, this also sets the baseline of the selected devices.
        """
        now = time.time()
        accept = f"""
            UPDATE device_faults SET accepted = :now, accepted_by = :user, reason = :reason
            WHERE {selection.condition} AND accepted IS NULL AND state <> :counted RETURNING 1"""
        who: dict[str, SqlValue] = {
            "now": now,
            "user": user,
            "reason": reason,
            "counted": FaultState.COUNTED.value,
        }
        with self._database.write(TOPIC) as transaction:
            accepted = len(transaction.run(accept, **who, **selection.parameters))
            if selection.rule is None:
                which = "" if selection.device is None else "WHERE device = :device"
                baseline = f"UPDATE watched_devices SET reviewed = :now {which}"
                transaction.run(baseline, now=now, **selection.parameters)
        return accepted

    def reopen(self, selection: FaultFilter) -> int:
        """Withdraw the acceptance of the selected faults, and return how many were accepted."""
        reopen = f"""
            UPDATE device_faults SET accepted = NULL, accepted_by = '', reason = ''
            WHERE {selection.condition} AND accepted IS NOT NULL RETURNING 1"""
        with self._database.write(TOPIC) as transaction:
            return len(transaction.run(reopen, **selection.parameters))
