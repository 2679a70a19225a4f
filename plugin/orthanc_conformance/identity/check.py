"""The identity rules as a review of each series."""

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
from orthanc_conformance.series_checks.writer import repeat
from orthanc_conformance.worklist.item import ItemChange, WorklistItem
from orthanc_conformance.worklist.store import WorklistStore
from orthanc_conformance.worklist.worklist import Worklist

_log = logging.getLogger(__name__)

# An order that is gone after so long has expired. Sooner, it was deleted as a mistake.
_ORDER_LIFE_SECONDS = DAY


class IdentityCheck(SeriesCheck):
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
        effective_policy = self._policies.current().for_object(instance_info, sender.calling_aet)
        return not all(effective_policy.ignores(rule.id) for rule in rules.ALL)

    def read(self, index: ElementIndex) -> facts.IdentityFacts:
        return facts.read(index.root)

    def variant(self, stated: facts.IdentityFacts) -> str:
        return "\n".join(stated.get(key, "") for key in (*facts.PATIENT, "AccessionNumber"))

    def judge(self, subject: CheckedSeries) -> SeriesVerdict:
        if self._backfill and not subject.result and not subject.quiet:
            self._backfill_older_series(subject, self._backfill)
        with self._database.read() as transaction:
            patients, others = (
                PatientMatcher(transaction),
                other_series.sharing(transaction, subject),
            )
            findings = other_series.findings(subject, others, patients)
            items = self._orders(subject, transaction)
            of_order = orders.findings(subject, items, patients) if items else _outlasting(subject)
            known = {remark.finding.rule for remark in findings}
            findings += [remark for remark in of_order if remark.finding.rule not in known]
        return SeriesVerdict(
            CONFLICT if _broken(findings) else AS_ORDERED if items else CONSISTENT, findings
        )

    def changed(self, subject: CheckedSeries, verdict: SeriesVerdict) -> None:
        before, after = _broken(subject.findings), _broken(verdict.findings)
        # Somebody is correcting a study, and its old and new series are at odds until that is done.
        if subject.sender.origin is Origin.ORTHANC:
            return
        if not subject.result or bool(before) != bool(after):
            self._checks.labels(CONFLICT if after else CONSISTENT).inc()
        if new := sorted(after - before):
            uid = subject.instance_info.series_instance_uid
            _log.warning("Series %s from %s breaks %s", uid, subject.sender, ", ".join(new))

    def _backfill_older_series(self, subject: CheckedSeries, backfill: ArchiveBackfill) -> None:
        if backfill.are_all_known(self):
            return
        with self._database.read() as transaction:
            others = other_series.sharing(transaction, subject)
        unmet = {
            column: value
            for column, value in other_series.identifiers(subject).items()
            if all(other.received > subject.received for other in others[column])
        }
        backfill.enter(self, subject, unmet)

    def _orders(self, subject: CheckedSeries, transaction: Transaction) -> list[WorklistItem]:
        if not self._worklist:
            return []
        keys, store = other_series.identifiers(subject), self._worklist.within(transaction)
        return store.orders(keys.get("study_uid", ""), keys.get("accession", ""))

    def _order_changed(self, store: WorklistStore, change: ItemChange) -> None:
        items = [item for item in (change.before, change.after) if item]
        if (
            len(items) == 1
            or items[0].tags != items[1].tags
            or items[0].withdrawn != items[1].withdrawn
        ):
            for study_uid, accession in {(item.study_uid, item.accession) for item in items}:
                repeat(store.transaction, self.name, study_uid=study_uid, accession=accession)

    def _merged(self, store: WorklistStore, prior: Patient, survivor: Patient) -> None:
        for id in {*prior.ids, *survivor.ids}:
            repeat(store.transaction, self.name, patient_id=id)


def _outlasting(subject: CheckedSeries) -> list[SeriesFinding]:
    """What stays of its findings against an order that is gone."""
    expired = time.time() - subject.received > _ORDER_LIFE_SECONDS
    return [remark for remark in subject.findings if expired and not remark.other]


def _broken(findings: Sequence[SeriesFinding]) -> set[str]:
    return {remark.finding.rule for remark in findings if other_series.is_grave(remark.finding)}
