"""Counts what each device sends, and its faults.

Counts gather in memory and reach the records in the background, so no store waits for them.
"""

import functools
import operator
import threading
import time
from collections.abc import Hashable, Sequence

from orthanc_conformance.devices import tally
from orthanc_conformance.devices.new_faults import NewFaultDetector
from orthanc_conformance.devices.tally import (
    TOPIC,
    CountedFinding,
    CountSource,
    Device,
    FaultCounts,
    TallyKey,
)
from orthanc_conformance.engine.instance_info import InstanceInfo, Sender
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.rules.finding import Finding

__all__ = ["TOPIC", "CountSource", "DeviceTotals"]

# Bounds memory while the database is down. Further kinds of object are not counted.
_MAX_PENDING_LINES = 100_000
_DEVICE = operator.attrgetter("modality", "manufacturer", "manufacturer_model_name", "station_name")


class DeviceTotals:
    def __init__(
        self,
        database: Database,
        source: CountSource = CountSource.GATE,
        new_fault_detector: NewFaultDetector | None = None,
    ) -> None:
        self._database = database
        self._source = source
        self._new_fault_detector = new_fault_detector
        self._pending: dict[TallyKey, FaultCounts] = {}
        self._lines = 0
        # By device and day: its latest findings, and the pending counts that they went into.
        self._latest: dict[Hashable, tuple[Sequence[Finding], FaultCounts, FaultCounts | None]] = {}
        self._lock = threading.Lock()
        self._flushing = threading.Lock()

    def count_stored(
        self,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        instance_id: str,
    ) -> None:
        """The next two in one, and quick for a slice that is like the one before."""
        device = sender.calling_aet, _DEVICE(instance_info), instance_info.software_versions
        key = device, time.time() // DAY
        with self._lock:
            if (latest := self._latest.get(key)) and latest[0] == findings:
                _, objects, faulty = latest
                objects.objects += 1
                if faulty:
                    faulty.objects, faulty.instance = faulty.objects + 1, instance_id
                return
            kind = _kind(instance_info, sender, "", ())
            counts = self._add(kind, FaultCounts(1))
            faulty = None
            if findings:
                faulty = self._add(
                    kind._replace(shown=_shown(findings)), FaultCounts(1, 0, 0, instance_id)
                )
            if counts:
                self._latest[key] = findings, counts, faulty

    def count_object(
        self, instance_info: InstanceInfo, sender: Sender, *, refused: bool = False, day: str = ""
    ) -> None:
        """`day` is YYYY-MM-DD in UTC, and today if left out."""
        with self._lock:
            self._add(_kind(instance_info, sender, day, ()), FaultCounts(1, 0, int(refused)))

    def count_findings(
        self,
        instance_info: InstanceInfo,
        sender: Sender,
        findings: Sequence[Finding],
        instance_id: str,
        *,
        refused: bool = False,
        day: str = "",
    ) -> None:
        if findings:
            kind = _kind(instance_info, sender, day, _shown(findings))
            with self._lock:
                self._add(kind, FaultCounts(1, 0, int(refused), instance_id))

    def flush(self) -> None:
        """Write what has gathered. If that raises, it is kept for the next time."""
        with self._flushing:
            if not (pending := self._take()):
                return
            try:
                with self._database.write(TOPIC) as transaction:
                    tally.write(transaction, self._source, pending, self._new_fault_detector)
            except Exception:
                # The earlier ones first: their order tells which software came after which.
                later = self._take()
                with self._lock:
                    for kind, counts in [*pending.items(), *later.items()]:
                        self._add(kind, counts)
                raise

    def move_into(self, transaction: Transaction) -> None:
        """Write what has gathered as part of the caller's work under `TOPIC`, and forget it."""
        tally.write(transaction, self._source, self._take(), self._new_fault_detector)

    def _take(self) -> dict[TallyKey, FaultCounts]:
        with self._lock:
            pending, self._pending, self._latest, self._lines = self._pending, {}, {}, 0
        return pending

    def _add(self, kind: TallyKey, more: FaultCounts) -> FaultCounts | None:
        """With the lock held. None if there is no room."""
        if counts := self._pending.get(kind):
            counts.add(more)
        elif self._lines < _MAX_PENDING_LINES:
            counts = self._pending[kind] = more
            self._lines += 1 + len(kind.shown)
        return counts


def _shown(findings: Sequence[Finding]) -> tuple[CountedFinding, ...]:
    return tuple(
        [CountedFinding(f.rule, f.attribute, f.severity, f.path, f.fixed) for f in findings]
    )


def _kind(
    instance_info: InstanceInfo, sender: Sender, day: str, shown: tuple[CountedFinding, ...]
) -> TallyKey:
    device = Device(sender.calling_aet, *_DEVICE(instance_info))
    day = day or _date(int(time.time()) // DAY)
    return TallyKey(device, day, instance_info.software_versions, shown)


@functools.lru_cache(maxsize=1)  # Asked for every object.
def _date(days_since_1970: int) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(days_since_1970 * DAY))
