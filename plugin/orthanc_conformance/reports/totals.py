"""Counts what each device sends, and its faults.

Counts gather in memory and reach the records in the background, so no store waits for them.
"""

import functools
import threading
import time
from collections.abc import Sequence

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
_MAX_SERIES_AT_ONCE = 64


class Totals:
    def __init__(
        self, database: Database, source: Source = Source.GATE, novelty: Novelty | None = None
    ) -> None:
        self._database = database
        self._source = source
        self._novelty = novelty
        self._pending: dict[Kind, Counts] = {}
        self._lines = 0
        self._latest: dict[int, tuple[tuple[Finding, ...], tuple[Shown, ...]]] = {}
        self._lock = threading.Lock()
        self._flushing = threading.Lock()

    def count_object(
        self, provenance: Provenance, sender: Sender, *, refused: bool = False, day: str = ""
    ) -> None:
        """`day` is YYYY-MM-DD in UTC, and today if left out."""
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
            shown = self._shown(findings)
            self._add(
                _kind(provenance, sender, day, shown), Counts(1, 0, int(refused), instance_id)
            )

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
                for kind, counts in [*pending.items(), *self._take().items()]:
                    self._add(kind, counts)
                raise

    def move_into(self, transaction: Transaction) -> None:
        """Write what has gathered as part of the caller's work under `TOPIC`, and forget it."""
        tally.write(transaction, self._source, self._take(), self._novelty)

    def _shown(self, findings: Sequence[Finding]) -> tuple[Shown, ...]:
        # The slices of a series have the very same objects, which compare at once.
        these = tuple(findings)
        earlier, shown = self._latest.get(id(these[0]), ((), ()))
        if these != earlier:
            shown = tuple(Shown(f.rule, f.attribute, f.severity, f.path, f.fixed) for f in these)
            if len(self._latest) >= _MAX_SERIES_AT_ONCE:
                self._latest = {}
            self._latest[id(these[0])] = these, shown
        return shown

    def _take(self) -> dict[Kind, Counts]:
        with self._lock:
            pending, self._pending, self._lines = self._pending, {}, 0
        return pending

    def _add(self, kind: Kind, more: Counts) -> None:
        with self._lock:
            if counts := self._pending.get(kind):
                counts.add(more)
            elif self._lines < _MAX_PENDING_LINES:
                self._pending[kind] = more
                self._lines += 1 + len(kind.shown)


def _kind(provenance: Provenance, sender: Sender, day: str, shown: tuple[Shown, ...]) -> Kind:
    device = Device(
        sender.calling_aet,
        provenance.modality,
        provenance.manufacturer,
        provenance.manufacturer_model_name,
        provenance.station_name,
    )
    day = day or _date(int(time.time()) // DAY)
    return Kind(device, day, provenance.software_versions, shown)


@functools.lru_cache(maxsize=1)  # Asked for every object.
def _date(days_since_1970: int) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(days_since_1970 * DAY))
