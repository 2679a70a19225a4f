"""The dose check, as a review of each PET and NM series that is repeated when its order changes."""

import dataclasses
import logging
import time
from typing import Any

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.keyword_tags import text
from orthanc_conformance.dose.comparison import DoseComparison
from orthanc_conformance.dose.series import DoseFacts, read_series
from orthanc_conformance.dose.settings import DoseCheckSettings
from orthanc_conformance.dose.visits import EarlierVisitCheck
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.patients.demographics import DemographicMatch
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.rules.nuclear.injections import DOSE_UNITS
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck, SeriesVerdict
from orthanc_conformance.series_checks.writer import repeat
from orthanc_conformance.worklist import order_matching
from orthanc_conformance.worklist.appointment import Appointment
from orthanc_conformance.worklist.item import ItemChange, WorklistItem
from orthanc_conformance.worklist.store import WorklistStore
from orthanc_conformance.worklist.worklist import Worklist

# After that, an order with the same accession number is another exam's.
_REVISABLE_SECONDS = 30 * DAY

_log = logging.getLogger(__name__)


class DoseCheck(SeriesCheck):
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
        worklist.listeners.of_entries.append(self._repeat)
        worklist.listeners.of_items.append(self._follow)
        worklist.listeners.of_merges.append(self._merged)

    def wants(self, instance_info: InstanceInfo, sender: Sender) -> bool:
        return (
            instance_info.sop_class_uid in DOSE_UNITS
            and sender.origin is not Origin.ORTHANC
            and not self._policies.current()
            .for_object(instance_info, sender.calling_aet)
            .ignores(DOSE_MISMATCH.id)
        )

    def read(self, index: ElementIndex) -> Any:
        return dataclasses.asdict(read_series(index))

    def judge(self, subject: CheckedSeries) -> SeriesVerdict | None:
        if subject.result and subject.received < time.time() - _REVISABLE_SECONDS:
            return None
        series, study_uid = (
            DoseFacts.from_facts(subject.facts),
            subject.instance_info.study_instance_uid,
        )
        items = self._worklist.orders(study_uid, subject.accession)
        if not (orders := self._own(series, items, subject.result in ("match", "mismatch"))):
            if any(item.study_uid == study_uid for item in items):
                return SeriesVerdict(
                    "skipped"
                )  # Another patient's, which the `identity` rules report.
            return None if subject.result else SeriesVerdict("no_order")
        visits = EarlierVisitCheck(series, orders, self._worklist.zone)
        # What agreed with an entry while that was valid is of the visit that it was for.
        if visits.was_scanned_earlier() or (
            subject.result == "match" and visits.states_void_entry()
        ):
            return None if subject.result else SeriesVerdict("skipped")
        findings = DoseComparison(series, self._settings, self._worklist.zone).findings(orders)
        if found := findings or visits.findings():
            return SeriesVerdict.of("mismatch", found)
        ordered = any(_is_as_ordered(order, subject.instance_info, series) for order in orders)
        return SeriesVerdict("match" if ordered and findings is not None else "skipped")

    def changed(self, subject: CheckedSeries, verdict: SeriesVerdict) -> None:
        if verdict.result != subject.result:
            self._metrics.dose_checks.labels(verdict.result).inc()
        uid = subject.instance_info.series_instance_uid
        if verdict.findings:
            paths = ", ".join(remark.finding.path for remark in verdict.findings)
            _log.warning("Series %s disagrees with its order in %s", uid, paths)
        elif subject.findings:
            _log.warning("Series %s no longer disagrees with its order", uid)

    def _own(
        self, series: DoseFacts, items: list[WorklistItem], compared: bool
    ) -> list[WorklistItem]:
        """Accession numbers get reused, and the steps of one exam may each have their injection.

        Once `compared`, the identifiers decide: the RIS may have learnt who the patient is.
        """
        patient = Patient.of(series.patient)
        if compared and patient.ids:
            patient = Patient(patient.identifiers)
        with self._worklist.read() as store:
            own = order_matching.of_patient(items, patient, store.patients)
        return [item for item in own if item.step_id and item.step_id in series.step_ids] or own

    def _follow(self, store: WorklistStore, change: ItemChange) -> None:
        """An order that comes late or is corrected counts. One that is moved is a new visit."""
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
            repeat(store.transaction, self.name, patient_id=id)

    def _repeat(self, store: WorklistStore, item: WorklistItem) -> None:
        repeat(store.transaction, self.name, study_uid=item.study_uid, accession=item.accession)


def _is_as_ordered(order: WorklistItem, instance_info: InstanceInfo, series: DoseFacts) -> bool:
    modality, side = instance_info.modality, series.side
    if order_matching.resemblance(order, Patient.of(series.patient)) >= DemographicMatch.DOUBTFUL:
        return False  # It may be a twin.
    return order_matching.allows_modality(order, modality) and order_matching.allows_side(
        order, side
    )
