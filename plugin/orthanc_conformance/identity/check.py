"""This module runs the identity check on each series, and again when its order changes."""

import logging
import time
from collections.abc import Sequence

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.identity import facts, orders, other_series
from orthanc_conformance.identity.backfill import ArchiveBackfill
from orthanc_conformance.identity.other_series import AS_ORDERED, CONFLICT, CONSISTENT
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.rules.identity import patients as rules
from orthanc_conformance.series_checks.check import (
    CheckedSeries,
    SeriesCheck,
    SeriesFinding,
    SeriesVerdict,
)
from orthanc_conformance.series_checks.writer import request_recheck
from orthanc_conformance.worklist.item import ItemChange, WorklistItem
from orthanc_conformance.worklist.store import WorklistStore
from orthanc_conformance.worklist.worklist import Worklist

_log = logging.getLogger(__name__)

# An order that is gone this long after its series was received has expired.
# An order that is gone sooner was deleted as a mistake.
_ORDER_LIFE_SECONDS = DAY


class IdentityCheck(SeriesCheck):
    """An `IdentityCheck` compares a series with the rest of the archive and with its order."""

    name = "identity"

    def __init__(
        self,
        database: Database,
        policies: PolicyProvider,
        metrics: Metrics,
        worklist: Worklist | None,
        backfill: ArchiveBackfill | None = None,
    ) -> None:
        self._database = database
        self._policies = policies
        self._worklist = worklist
        self._backfill = backfill
        self._checks = metrics.counter(
            "identity_checks",
            "Series compared with the archive and their order, and later changes of the result.",
            result=(CONSISTENT, CONFLICT),
        )
        if worklist:
            worklist.listeners.of_items.append(self._order_changed)
            worklist.listeners.of_merges.append(self._merged)

    def wants(self, instance_info: InstanceInfo, sender: Sender) -> bool:
        """Return whether the effective policy leaves at least one identity rule switched on."""
        effective_policy = self._policies.current().for_object(instance_info, sender.calling_aet)
        return not all(effective_policy.ignores(rule.id) for rule in rules.ALL)

    def read(self, index: ElementIndex) -> facts.IdentityFacts:
        """Return what an instance says about its patient and its exam."""
        return facts.read(index.root)

    def variant(self, stated: facts.IdentityFacts) -> str:
        """Return the patient and the accession number as one text.

        Instances of one series that differ in this text are checked separately.
        """
        return "\n".join(stated.get(key, "") for key in (*facts.PATIENT, "AccessionNumber"))

    def evaluate(self, series: CheckedSeries) -> SeriesVerdict:
        """Compare a series with the other series and with its order, and return the verdict."""
        if self._backfill and not series.result and not series.quiet:
            self._backfill_older_series(series, self._backfill)
        with self._database.read() as transaction:
            patients = PatientMatcher(transaction)
            others = other_series.sharing(transaction, series)
            findings = other_series.findings(series, others, patients)
            items = self._orders(series, transaction)
            of_order = (
                orders.findings(series, items, patients) if items else _findings_to_keep(series)
            )
            known = {each.finding.rule for each in findings}
            findings += [each for each in of_order if each.finding.rule not in known]
        return SeriesVerdict(
            CONFLICT if _broken_rules(findings) else AS_ORDERED if items else CONSISTENT, findings
        )

    def changed(self, series: CheckedSeries, verdict: SeriesVerdict) -> None:
        """Count a new result in the metrics, and log the rules that the series newly breaks."""
        before, after = _broken_rules(series.findings), _broken_rules(verdict.findings)
        # While somebody corrects a study in Orthanc, its old and its new series disagree.
        if series.sender.origin is Origin.ORTHANC:
            return
        if not series.result or bool(before) != bool(after):
            self._checks.labels(CONFLICT if after else CONSISTENT).inc()
        if new := sorted(after - before):
            uid = series.instance_info.series_instance_uid
            _log.warning("Series %s from %s breaks %s", uid, series.sender, ", ".join(new))

    def _backfill_older_series(self, series: CheckedSeries, backfill: ArchiveBackfill) -> None:
        """Search the archive for each identifier that no earlier series in the records has."""
        if backfill.are_all_known(self):
            return
        with self._database.read() as transaction:
            others = other_series.sharing(transaction, series)
        unknown = {
            column: value
            for column, value in other_series.identifiers(series).items()
            if all(other.received > series.received for other in others[column])
        }
        backfill.enter(self, series, unknown)

    def _orders(self, series: CheckedSeries, transaction: Transaction) -> list[WorklistItem]:
        if not self._worklist:
            return []
        keys, store = other_series.identifiers(series), self._worklist.within(transaction)
        return store.orders(keys.get("study_uid", ""), keys.get("accession", ""))

    def _order_changed(self, store: WorklistStore, change: ItemChange) -> None:
        """Check the series of an order again, unless only the state of the step has changed."""
        items = [item for item in (change.before, change.after) if item]
        if (
            len(items) == 1
            or items[0].tags != items[1].tags
            or items[0].withdrawn != items[1].withdrawn
        ):
            for study_uid, accession in {(item.study_uid, item.accession) for item in items}:
                request_recheck(
                    store.transaction, self.name, study_uid=study_uid, accession=accession
                )

    def _merged(self, store: WorklistStore, prior: Patient, survivor: Patient) -> None:
        for id in {*prior.ids, *survivor.ids}:
            request_recheck(store.transaction, self.name, patient_id=id)


def _findings_to_keep(series: CheckedSeries) -> list[SeriesFinding]:
    """Return the findings of a series against an order that has expired, which stay open."""
    expired = time.time() - series.received > _ORDER_LIFE_SECONDS
    return [each for each in series.findings if expired and not each.other]


def _broken_rules(findings: Sequence[SeriesFinding]) -> set[str]:
    """Return the ids of the rules that have an error or a warning among these findings."""
    return {
        each.finding.rule for each in findings if other_series.is_error_or_warning(each.finding)
    }
