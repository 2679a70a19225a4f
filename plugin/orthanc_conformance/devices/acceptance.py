"""This module finds the faults that need an operator, and records which ones are accepted."""

import dataclasses
import time
from collections.abc import Sequence

from orthanc_conformance.devices.device import CountSource, Device
from orthanc_conformance.devices.limit import count_listed
from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.devices.tally import TOPIC
from orthanc_conformance.records.connection import SqlValue, Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.records.versions import ViewOutdated, version_of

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


def faults_version(transaction: Transaction, selection: FaultFilter) -> str:
    """Return the version of the selected faults.

    The version changes when a fault appears, is accepted or is reopened. It stays the same when
    more objects have a fault that the device had before.
    """
    rows = transaction.run(
        "SELECT rule, attribute, accepted FROM device_faults"
        f" WHERE {selection.condition} AND state <> :counted",
        counted=FaultState.COUNTED.value,
        **selection.parameters,
    )
    return version_of(map(tuple, rows))


def fault_version(rule: str, attribute: str, accepted: float | None) -> str:
    """Return what `faults_version` returns for a selection of this one fault."""
    return version_of([(rule, attribute, accepted)])


def _require_versions(
    transaction: Transaction, selections: Sequence[FaultFilter], versions: Sequence[str] | None
) -> None:
    if versions is None:
        return
    if list(versions) != [faults_version(transaction, selection) for selection in selections]:
        raise ViewOutdated("a fault has appeared, or was accepted or reopened, in the meantime")


def _quiet_since() -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(time.time() - _QUIET_DAYS * DAY))


class FaultAcceptanceStore:
    """The `FaultAcceptanceStore` accepts and reopens faults in the records, and counts
    open ones.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def devices(self, source: CountSource) -> int:
        """Return the number of devices in the list of `source`, with or without faults."""
        with self._database.read() as transaction:
            return count_listed(transaction, source)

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

    def accept(
        self,
        selections: Sequence[FaultFilter],
        user: str,
        reason: str,
        versions: Sequence[str] | None = None,
    ) -> int:
        """Accept the selected faults as known, and return how many were not accepted before.

        A selection that names no rule also sets the baseline of its devices. Raises `ViewOutdated`
        if `versions` is given, and does not list the current versions of the selections.
        """
        now, accepted = time.time(), 0
        accept = """
            UPDATE device_faults SET accepted = :now, accepted_by = :user, reason = :reason
            WHERE {} AND accepted IS NULL AND state <> :counted RETURNING 1"""
        who: dict[str, SqlValue] = {
            "now": now,
            "user": user,
            "reason": reason,
            "counted": FaultState.COUNTED.value,
        }
        with self._database.write(TOPIC) as transaction:
            _require_versions(transaction, selections, versions)
            for selection in selections:
                sql = accept.format(selection.condition)
                accepted += len(transaction.run(sql, **who, **selection.parameters))
                if selection.rule is None:
                    which = "" if selection.device is None else "WHERE device = :device"
                    baseline = f"UPDATE watched_devices SET reviewed = :now {which}"
                    transaction.run(baseline, now=now, **selection.parameters)
        return accepted

    def reopen(self, selection: FaultFilter, versions: Sequence[str] | None = None) -> int:
        """Withdraw the acceptance of the selected faults, and return how many were accepted.

        `versions` has the same effect as in `accept`.
        """
        reopen = f"""
            UPDATE device_faults SET accepted = NULL, accepted_by = '', reason = ''
            WHERE {selection.condition} AND accepted IS NOT NULL RETURNING 1"""
        with self._database.write(TOPIC) as transaction:
            _require_versions(transaction, [selection], versions)
            return len(transaction.run(reopen, **selection.parameters))
