"""An object's way through the gate: `receive`, then `refuses`, then `stored` or `abandon`."""

import collections
import contextlib
import dataclasses
import functools
import logging
import time
from collections.abc import Sequence, Set

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.dicom.errors import LimitExceeded, Unreadable
from orthanc_conformance.dicom.file import is_dicom
from orthanc_conformance.dicom.tags import name_of
from orthanc_conformance.engine import earlier_values
from orthanc_conformance.engine.inspection import Inspection, inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.precedents import Precedents
from orthanc_conformance.engine.provenance import GATED, Origin, Sender
from orthanc_conformance.gate import unstorable
from orthanc_conformance.gate.arrival import Arrival, StoredInstance
from orthanc_conformance.gate.keeper import Keeper
from orthanc_conformance.gate.reuse import Reuse
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.reports.ledger import Ledger
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED

_log = logging.getLogger(__name__)

# Orthanc does not say when it drops or fails an object. After so many seconds without a stored
# callback we look whether its place is taken, and after so many we give it up.
_OVERDUE_SECONDS = 1
_PATIENCE_SECONDS = 60


class Gate:
    def __init__(
        self,
        policy: Policy,
        keeper: Keeper,
        reuse: Reuse,
        ledger: Ledger,
        archive: Archive,
        metrics: Metrics,
    ) -> None:
        self._policy = policy
        # A site's rule may go by the clock or keep a count, so it must see every object.
        self._inspect = (
            Precedents(policy).inspect
            if policy.catalogue.allows_precedents
            else functools.partial(inspect, policy=policy)
        )
        self._keeper = keeper
        self._reuse = reuse
        self._ledger = ledger
        self._archive = archive
        self._metrics = metrics
        self._underway: set[Arrival] = set()
        self._durations: collections.deque[float] = collections.deque()  # Of inspections.
        metrics.before_exposition.append(self._observe_durations)
        self._unstored = metrics.counter(
            "unstored_objects",
            "Objects that passed us, and that Orthanc or a filter did not store.",
        )

    def receive(
        self, data: bytes, sender: Sender, earlier: Sequence[Finding] = ()
    ) -> tuple[Arrival, bytes | None]:
        """Inspect an object. Returns what the later steps need, and any bytes in place of these."""
        started, scrubbed = time.perf_counter(), None
        changed: Set[int] = frozenset()
        if sender.origin is Origin.ORTHANC:
            with contextlib.suppress(Unreadable, LimitExceeded):
                scrubbed, changed = earlier_values.scrub(data, self._policy)
        inspection = self._inspect(scrubbed or data, coerce=sender.origin in GATED)
        self._durations.append(time.perf_counter() - started)
        outgoing, inspection.repaired = inspection.repaired or scrubbed, None
        if inspection.failures or inspection.lapses:
            self._report_failures(inspection)

        arrival = Arrival(sender, inspection, time.time(), data, earlier=earlier)
        if missing := unstorable.missing_uids(inspection, data):
            self._count_failed(arrival, missing)
            return arrival, outgoing
        try:
            if sender.origin is Origin.ORTHANC:
                arrival.earlier = self._earlier_findings(inspection, changed)
            self._reuse.examine(arrival, outgoing or data, self._underway)
        except Exception as error:
            arrival.contested = True  # So that the stored callback compares it.
            failures.report(self._metrics, "gate", "A UID was not looked up", error)
        self._underway.add(arrival)
        if inspection.findings and not inspection.acceptable and sender.origin in GATED:
            arrival.refusable = inspection.is_refusable
        if not arrival.refusable and not self._reuse.may_need_bytes(arrival, bool(outgoing)):
            arrival.data = b""  # It may be huge, and Orthanc is about to make copies of its own.
        return arrival, outgoing

    def refuses(self, arrival: Arrival, *, sender_hears: bool = True) -> bool:
        """Decide, now that the sender is known. A refused object is in quarantine on return.

        If the sender will not hear of a refusal, the quarantine has the only copy. The object
        is then accepted rather than lost when that copy cannot be made.
        """
        if not arrival.refusable:
            return False
        provenance, sender = arrival.inspection.provenance, arrival.sender
        treatment = self._policy.treatment(provenance, sender.calling_aet)
        grounds = arrival.inspection.grounds(treatment)
        if not grounds:
            return False
        if arrival.clash:
            self._reuse.rescue(arrival)
            self._underway.discard(arrival)
            return True
        findings = [f.unrepaired() for f in treatment.reported(arrival.inspection.findings)]
        result, remark = self._keeper.keep(arrival, grounds, findings)
        what = f"{provenance.sop_instance_uid or 'an object'} from {sender}"
        if result != "kept" and not sender_hears:
            _log.error("Accepted %s, since its sender would not hear a refusal: %s", what, remark)
            return False
        self._underway.discard(arrival)
        level = logging.WARNING if result == "kept" else logging.ERROR
        _log.log(level, "Refused %s for %s; %s", what, ", ".join(grounds), remark)
        with failures.contained(self._metrics, "gate", "A refusal was not counted"):
            self._metrics.refusals.labels(result).inc()
            self._ledger.refused(provenance, sender, findings)
        return True

    def stored(self, arrival: Arrival, stored: StoredInstance) -> bool:
        """False if Orthanc has another object under this one's id."""
        provenance, sender, findings = stored.provenance, stored.sender, arrival.inspection.findings
        try:
            dropped = self._reuse.was_dropped(arrival, stored)
        except NotInArchive:  # Forwarded and deleted already.
            dropped = False
        finally:
            self._underway.discard(arrival)
        if arrival.contested:
            self.settle(provenance.sop_instance_uid)
        if dropped and arrival.clash:
            return False
        # A re-send has its findings on record, unless it was first stored without the plugin.
        if dropped and findings and not self._is_news(stored):
            return True
        if findings:
            findings = self._policy.treatment(provenance, sender.calling_aet).reported(findings)
        findings = [*arrival.earlier, *findings]
        self._ledger.stored(stored.id, provenance, sender, findings, stored.patient)
        return True

    def abandon(self, arrival: Arrival) -> None:
        """Orthanc has moved on without storing it."""
        if arrival not in self._underway:
            return
        self._reuse.settle(arrival)
        try:
            self._underway.remove(arrival)
        except KeyError:  # Another thread was quicker.
            return
        if arrival.rival:
            return
        self._unstored.inc()
        has_uid = bool(arrival.inspection.provenance.sop_instance_uid)
        if unstorable.is_malformed(arrival.inspection) and (has_uid or is_dicom(arrival.data)):
            self._count_failed(arrival, [])

    def settle(self, sop_instance_uid: str) -> None:
        """Rescue now what Orthanc has dropped under this UID without telling us."""
        for arrival in self._underway.copy():
            if arrival.inspection.provenance.sop_instance_uid == sop_instance_uid:
                self._reuse.settle(arrival)

    def catch_up(self) -> None:
        """The work that no store has to wait for."""
        self._observe_durations()
        now = time.time()
        for arrival in self._underway.copy():
            waited = now - arrival.time
            if waited > _OVERDUE_SECONDS:
                self._reuse.settle(arrival)
                doomed = arrival.rival or unstorable.is_malformed(arrival.inspection)
                if doomed or waited > _PATIENCE_SECONDS:
                    self.abandon(arrival)
        self._reuse.catch_up()

    def _observe_durations(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._metrics.inspection_seconds.observe(self._durations.popleft())

    def _report_failures(self, inspection: Inspection) -> None:
        uid = inspection.provenance.sop_instance_uid
        for name, error in inspection.failures.items():
            component, what = ("repair", "The repair") if name == "repair" else ("rule", name)
            consequence = f"{what} failed on {uid}, which is stored as it came"
            failures.report(self._metrics, component, consequence, error)
        for name, error in inspection.lapses.items():
            failures.report(self._metrics, "rule", f"{name} failed on {uid}", error)
        # Frames hold bytes.
        inspection.failures, inspection.lapses = dict.fromkeys(inspection.failures, Exception()), {}

    def _earlier_findings(self, inspection: Inspection, changed: Set[int]) -> list[Finding]:
        """Those of the instance that a modification replaces, which no inspection finds again."""
        if not inspection.provenance.sop_instance_uid:
            return []
        source = self._archive.find_instance(inspection.provenance.sop_instance_uid)
        gone = set(map(name_of, changed))
        return [
            dataclasses.replace(
                finding,
                changes=tuple(c for c in finding.changes if _outermost(c.path) not in gone),
            )
            for finding in (self._ledger.findings(source) if source else ())
            if finding.fixed or finding.rule == UID_REUSED.id
        ]

    def _is_news(self, stored: StoredInstance) -> bool:
        return not self._ledger.findings(stored.id) and self._reuse.is_the_file(stored)

    def _count_failed(self, arrival: Arrival, causes: list[Finding]) -> None:
        provenance, sender = arrival.inspection.provenance, arrival.sender
        if sender.origin in (Origin.RELEASE, Origin.ORTHANC):
            return
        paths = {cause.path for cause in causes}
        findings = causes + [f for f in arrival.inspection.findings if f.path not in paths]
        findings = self._policy.treatment(provenance, sender.calling_aet).reported(findings)
        self._keeper.count_unstored(arrival, [finding.unrepaired() for finding in findings])
        if findings:
            what = provenance.sop_instance_uid or "an object"
            _log.warning("Orthanc does not store %s from %s: %s", what, sender, findings[0].rule)


def _outermost(path: str) -> str:
    return path.partition("[")[0]
