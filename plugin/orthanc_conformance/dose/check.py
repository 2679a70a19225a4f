"""This module runs the dose check on each PET and NM series, and again when its order changes."""

import dataclasses
import logging
import time
from typing import Any

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.keyword_tags import text
from orthanc_conformance.dose.comparison import DoseComparison
from orthanc_conformance.dose.originals import Original, OriginalFinder, studies_of_copies
from orthanc_conformance.dose.series import DoseFacts, read_series
from orthanc_conformance.dose.settings import DoseCheckSettings
from orthanc_conformance.dose.visits import EarlierVisitCheck
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.rules.nuclear.injections import DOSE_UNITS
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck, SeriesVerdict
from orthanc_conformance.series_checks.writer import request_recheck
from orthanc_conformance.worklist import order_matching
from orthanc_conformance.worklist.appointment import Appointment
from orthanc_conformance.worklist.item import ItemChange, WorklistItem
from orthanc_conformance.worklist.protocols import administrations
from orthanc_conformance.worklist.store import WorklistStore
from orthanc_conformance.worklist.worklist import Worklist

# A result is final after this time. A later order with the same accession number is another exam's.
_REVISABLE_SECONDS = 30 * DAY

_log = logging.getLogger(__name__)


class DoseCheck(SeriesCheck):
    """A `DoseCheck` compares the injection and the weight in a series with those in its order.

    The result is "match", "mismatch", "no_order", or "skipped" if there is an order but the series
    cannot be compared with it. A copy that Orthanc has made is compared with its original's order.
    """

    name = "dose"

    def __init__(
        self,
        worklist: Worklist,
        settings: DoseCheckSettings,
        policies: PolicyProvider,
        metrics: Metrics,
    ) -> None:
        self._worklist = worklist
        self._settings = settings
        self._policies = policies
        self._metrics = metrics
        self.originals = OriginalFinder(worklist.database)
        worklist.listeners.of_entries.append(self._repeat)
        worklist.listeners.of_items.append(self._order_changed)
        worklist.listeners.of_merges.append(self._merged)

    def wants(self, instance_info: InstanceInfo, sender: Sender) -> bool:
        """Return whether this is a PET or NM series whose device is not exempt from the check."""
        return (
            instance_info.sop_class_uid in DOSE_UNITS
            and not self._policies.current()
            .for_object(instance_info, sender.calling_aet)
            .ignores(DOSE_MISMATCH.id)
        )

    def read(self, index: ElementIndex) -> Any:
        """Return the `DoseFacts` of an instance as a dictionary, which the records can store."""
        return dataclasses.asdict(read_series(index))

    def evaluate(self, checked: CheckedSeries) -> SeriesVerdict | None:
        """Compare a series with its order. Return None to keep the result that the series has."""
        original, earlier = Original.of(checked), SeriesVerdict(checked.result, checked.findings)
        if checked.sender.origin is Origin.ORTHANC:
            if not (source := self.originals.source_of(checked)):
                return None if checked.result else SeriesVerdict("skipped")
            original = source.original
            # A new copy starts from its source's verdict, which stands if the order has expired.
            unchanged = source.facts.states_same_values(DoseFacts.from_facts(checked.facts))
            if not unchanged:
                earlier = SeriesVerdict("")
            elif not checked.result:
                earlier = source.verdict
        verdict = self._compare(checked, original, earlier.result) or earlier
        self.originals.remember(checked, verdict, original)
        return verdict

    def _compare(
        self, checked: CheckedSeries, original: Original, earlier_result: str
    ) -> SeriesVerdict | None:
        """Return the verdict on a series, or None if its earlier result stands."""
        if earlier_result and original.received < time.time() - _REVISABLE_SECONDS:
            return None
        series = DoseFacts.from_facts(checked.facts)
        items = self._orders(checked, original)
        with self._worklist.read() as store:
            compared = earlier_result in ("match", "mismatch")
            orders = _own_orders(series, items, store.patients, compared=compared)
            patient, modality = Patient.of(series.patient), checked.instance_info.modality
            as_ordered = any(
                order_matching.agrees_with(order, patient, modality, series.side, store.patients)
                for order in orders
            )
        if not orders:
            if any(item.study_uid == original.study_uid for item in items):
                # The order is another patient's, which the identity check reports.
                return SeriesVerdict("skipped")
            return None if earlier_result else SeriesVerdict("no_order")
        visits = EarlierVisitCheck(series, orders, self._worklist.zone)
        # A series that matched a hot-lab entry before it became void belongs to the earlier visit.
        if visits.was_scanned_earlier() or (
            earlier_result == "match" and visits.states_void_entry()
        ):
            return None if earlier_result else SeriesVerdict("skipped")
        findings = DoseComparison(series, self._settings, self._worklist.zone).findings(orders)
        if found := findings or visits.findings():
            return SeriesVerdict.of("mismatch", found)
        return SeriesVerdict("match" if as_ordered and findings is not None else "skipped")

    def _orders(self, checked: CheckedSeries, original: Original) -> list[WorklistItem]:
        """Return the items of the original's order, and of an order to which a copy was moved.

        The move may have corrected a wrong choice from the worklist, so either order can be right.
        An order without a dose would fit any image, and is therefore left out.
        """
        items = self._worklist.orders(original.study_uid, original.accession)
        own = checked.instance_info.study_instance_uid, checked.accession
        if own != (original.study_uid, original.accession):
            items += [
                item
                for item in self._worklist.orders(*own)
                if item not in items and any(each.total_dose for each in administrations(item.tags))
            ]
        return items

    def changed(self, checked: CheckedSeries, verdict: SeriesVerdict) -> None:
        """Count a new result in the metrics, and log a mismatch that began or ended."""
        if verdict.result != checked.result and self._is_counted(checked):
            self._metrics.dose_checks.labels(verdict.result).inc()
        uid = checked.instance_info.series_instance_uid
        if verdict.findings:
            paths = ", ".join(each.finding.path for each in verdict.findings)
            _log.warning("Series %s disagrees with its order in %s", uid, paths)
        elif checked.findings:
            _log.warning("Series %s no longer disagrees with its order", uid)

    def _is_counted(self, checked: CheckedSeries) -> bool:
        """Return whether to count a new result. A copy counts only in place of its original."""
        if checked.sender.origin is not Origin.ORTHANC:
            return True
        if not checked.result or not (source := self.originals.source_of(checked)):
            return False
        return source.original.id == checked.id or not self.originals.is_stored(source.original)

    def _order_changed(self, store: WorklistStore, change: ItemChange) -> None:
        """Check a series again if its order arrived late or was corrected.

        An order that was moved to another appointment is for a new visit, and causes no check.
        """
        before, after = change.before, change.after
        if not after or text(after.step, "Modality") not in ("PT", "NM"):
            return
        if before:
            then, now = (Appointment.of(each.tags, self._worklist.zone) for each in (before, after))
            if before.tags == after.tags or (then and now and not then.is_same(now)):
                return
        self._repeat(store, after)

    def _merged(self, store: WorklistStore, prior: Patient, survivor: Patient) -> None:
        for id in {*prior.ids, *survivor.ids}:
            request_recheck(store.transaction, self.name, patient_id=id)

    def _repeat(self, store: WorklistStore, item: WorklistItem) -> None:
        request_recheck(
            store.transaction, self.name, study_uid=item.study_uid, accession=item.accession
        )
        for uid in studies_of_copies(store.transaction, item.study_uid, item.accession):
            request_recheck(store.transaction, self.name, study_uid=uid)


def _own_orders(
    series: DoseFacts, items: list[WorklistItem], patients: PatientMatcher, *, compared: bool
) -> list[WorklistItem]:
    """Return the patient's items, and among those only the steps that the series names, if any.

    Accession numbers get reused, and each step of an exam may have its own injection. Once the
    series has been `compared`, only the identifiers count, because the RIS may have learnt the
    patient's real name since then.
    """
    patient = Patient.of(series.patient)
    if compared:
        patient = patient.identifiers_only()
    own = order_matching.of_patient(items, patient, patients)
    return order_matching.named_steps(own, series.step_ids) or own
