"""The identity rules as a review of each series."""

import logging
import time
from collections.abc import Sequence

from orthanc_conformance.consistency import facts, neighbours, orders
from orthanc_conformance.consistency.forerunners import Forerunners
from orthanc_conformance.consistency.neighbours import AS_ORDERED, CONFLICT, CONSISTENT
from orthanc_conformance.dicom.index import Index
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.provenance import Origin, Provenance, Sender
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.records.instants import DAY
from orthanc_conformance.reports.reviews.changes import repeat
from orthanc_conformance.reports.reviews.check import Check, Remark, Subject, Verdict
from orthanc_conformance.rules.identity import patients as rules
from orthanc_conformance.worklist.item import Change, Item
from orthanc_conformance.worklist.merges import Patients
from orthanc_conformance.worklist.patient import Patient
from orthanc_conformance.worklist.store import Store
from orthanc_conformance.worklist.worklist import Worklist

_log = logging.getLogger(__name__)

# An order that is gone after so long has expired. Sooner, it was deleted as a mistake.
_ORDER_LIFE_SECONDS = DAY


class IdentityCheck(Check):
    name = "identity"

    def __init__(
        self,
        database: Database,
        policy: Policy,
        metrics: Metrics,
        worklist: Worklist | None,
        forerunners: Forerunners | None = None,
    ) -> None:
        self._database = database
        self._policy = policy
        self._worklist = worklist
        self._forerunners = forerunners
        self._checks = metrics.counter(
            "identity_checks",
            "Series compared with the archive and their order, and later changes of the result.",
            result=(CONSISTENT, CONFLICT),
        )
        if worklist:
            worklist.listeners.of_items.append(self._order_changed)
            worklist.listeners.of_merges.append(self._merged)

    def wants(self, provenance: Provenance, sender: Sender) -> bool:
        treatment = self._policy.treatment(provenance, sender.calling_aet)
        return not all(treatment.ignores(rule.id) for rule in rules.ALL)

    def read(self, index: Index) -> facts.Facts:
        return facts.read(index.root)

    def variant(self, stated: facts.Facts) -> str:
        return "\n".join(stated.get(key, "") for key in (*facts.PATIENT, "AccessionNumber"))

    def judge(self, subject: Subject) -> Verdict:
        if self._forerunners and not subject.result and not subject.quiet:
            self._meet_forerunners(subject, self._forerunners)
        with self._database.read() as transaction:
            patients, others = Patients(transaction), neighbours.sharing(transaction, subject)
            remarks = neighbours.remarks(subject, others, patients)
            items = self._orders(subject, transaction)
            of_order = orders.remarks(subject, items, patients) if items else _outlasting(subject)
            known = {remark.finding.rule for remark in remarks}
            remarks += [remark for remark in of_order if remark.finding.rule not in known]
        return Verdict(
            CONFLICT if _broken(remarks) else AS_ORDERED if items else CONSISTENT, remarks
        )

    def changed(self, subject: Subject, verdict: Verdict) -> None:
        before, after = _broken(subject.remarks), _broken(verdict.remarks)
        # Somebody is correcting a study, and its old and new series are at odds until that is done.
        if subject.sender.origin is Origin.ORTHANC:
            return
        if not subject.result or bool(before) != bool(after):
            self._checks.labels(CONFLICT if after else CONSISTENT).inc()
        if new := sorted(after - before):
            uid = subject.provenance.series_instance_uid
            _log.warning("Series %s from %s breaks %s", uid, subject.sender, ", ".join(new))

    def _meet_forerunners(self, subject: Subject, forerunners: Forerunners) -> None:
        if forerunners.are_all_known(self):
            return
        with self._database.read() as transaction:
            others = neighbours.sharing(transaction, subject)
        unmet = {
            column: value
            for column, value in neighbours.identifiers(subject).items()
            if all(other.received > subject.received for other in others[column])
        }
        forerunners.enter(self, subject, unmet)

    def _orders(self, subject: Subject, transaction: Transaction) -> list[Item]:
        if not self._worklist:
            return []
        keys, store = neighbours.identifiers(subject), self._worklist.within(transaction)
        return store.orders(keys.get("study_uid", ""), keys.get("accession", ""))

    def _order_changed(self, store: Store, change: Change) -> None:
        items = [item for item in (change.before, change.after) if item]
        if (
            len(items) == 1
            or items[0].tags != items[1].tags
            or items[0].withdrawn != items[1].withdrawn
        ):
            for study_uid, accession in {(item.study_uid, item.accession) for item in items}:
                repeat(store.transaction, self.name, study_uid=study_uid, accession=accession)

    def _merged(self, store: Store, prior: Patient, survivor: Patient) -> None:
        for id in {*prior.ids, *survivor.ids}:
            repeat(store.transaction, self.name, patient_id=id)


def _outlasting(subject: Subject) -> list[Remark]:
    """What stays of its findings against an order that is gone."""
    expired = time.time() - subject.received > _ORDER_LIFE_SECONDS
    return [remark for remark in subject.remarks if expired and not remark.other]


def _broken(remarks: Sequence[Remark]) -> set[str]:
    return {remark.finding.rule for remark in remarks if neighbours.is_grave(remark.finding)}
