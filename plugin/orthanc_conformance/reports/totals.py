"""Counts what each device sends, and its faults.

Counts gather in memory and reach the records in the background, so no store waits for them.
"""

import functools
import operator
import threading
import time
from collections.abc import Hashable, Sequence

from orthanc_conformance.engine.provenance import Provenance, Sender
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.reports.devices import tally
from orthanc_conformance.reports.devices.novelty import Novelty
from orthanc_conformance.reports.devices.tally import TOPIC, Counts, Device, Kind, Shown, Source
from orthanc_conformance.rules.finding import Finding

__all__ = ["TOPIC", "Source", "Totals"]

# Bounds memory while the database is down. Further kinds of object are not counted.
_MAX_PENDING_LINES = 100_000
_DEVICE = operator.attrgetter("modality", "manufacturer", "manufacturer_model_name", "station_name")


class Totals:
    def __init__(
        self, database: Database, source: Source = Source.GATE, novelty: Novelty | None = None
    ) -> None:
        self._database = database
        self._source = source
        self._novelty = novelty
        self._pending: dict[Kind, Counts] = {}
        self._lines = 0
        # By device and day: its latest findings, and the pending counts that they went into.
        self._latest: dict[Hashable, tuple[Sequence[Finding], Counts, Counts | None]] = {}
        self._lock = threading.Lock()
        self._flushing = threading.Lock()

    def count_stored(
        self, provenance: Provenance, sender: Sender, findings: Sequence[Finding], instance_id: str
    ) -> None:
        """The next two in one, and quick for a slice that is like the one before."""
        device = sender.calling_aet, _DEVICE(provenance), provenance.software_versions
        key = device, time.time() // DAY
        with self._lock:
            if (latest := self._latest.get(key)) and latest[0] == findings:
                _, objects, faulty = latest
                objects.objects += 1
                if faulty:
                    faulty.objects, faulty.instance = faulty.objects + 1, instance_id
                return
            kind = _kind(provenance, sender, "", ())
            counts = self._add(kind, Counts(1))
            faulty = None
            if findings:
                faulty = self._add(
                    kind._replace(shown=_shown(findings)), Counts(1, 0, 0, instance_id)
                )
            if counts:
                self._latest[key] = findings, counts, faulty

    def count_object(
        self, provenance: Provenance, sender: Sender, *, refused: bool = False, day: str = ""
    ) -> None:
        """`day` is YYYY-MM-DD in UTC, and today if left out."""
        with self._lock:
            self._add(_kind(provenance, sender, day, ()), Counts(1, 0, int(refused)))

    def count_findings(
        self,
        provenance: Provenance,
        sender: Sender,
        findings: Sequence[Finding],
        instance_id: str,
        *,
        refused: bool = False,
        day: str = "",
    ) -> None:
        if findings:
            kind = _kind(provenance, sender, day, _shown(findings))
            with self._lock:
                self._add(kind, Counts(1, 0, int(refused), instance_id))

    def flush(self) -> None:
        """Write what has gathered. If that raises, it is kept for the next time."""
        with self._flushing:
            if not (pending := self._take()):
                return
            try:
                with self._database.write(TOPIC) as transaction:
                    tally.write(transaction, self._source, pending, self._novelty)
            except Exception:
                # The earlier ones first: their order tells which software came after which.
                later = self._take()
                with self._lock:
                    for kind, counts in [*pending.items(), *later.items()]:
                        self._add(kind, counts)
                raise

    def move_into(self, transaction: Transaction) -> None:
        """Write what has gathered as part of the caller's work under `TOPIC`, and forget it."""
        tally.write(transaction, self._source, self._take(), self._novelty)

    def _take(self) -> dict[Kind, Counts]:
        with self._lock:
            pending, self._pending, self._latest, self._lines = self._pending, {}, {}, 0
        return pending

    def _add(self, kind: Kind, more: Counts) -> Counts | None:
        """With the lock held. None if there is no room."""
        if counts := self._pending.get(kind):
            counts.add(more)
        elif self._lines < _MAX_PENDING_LINES:
            counts = self._pending[kind] = more
            self._lines += 1 + len(kind.shown)
        return counts


def _shown(findings: Sequence[Finding]) -> tuple[Shown, ...]:
    return tuple([Shown(f.rule, f.attribute, f.severity, f.path, f.fixed) for f in findings])


def _kind(provenance: Provenance, sender: Sender, day: str, shown: tuple[Shown, ...]) -> Kind:
    device = Device(sender.calling_aet, *_DEVICE(provenance))
    day = day or _date(int(time.time()) // DAY)
    return Kind(device, day, provenance.software_versions, shown)


@functools.lru_cache(maxsize=1)  # Asked for every object.
def _date(days_since_1970: int) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(days_since_1970 * DAY))
