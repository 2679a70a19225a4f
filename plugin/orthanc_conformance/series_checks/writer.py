"""This module changes checked series and their findings in the records."""

import dataclasses
import json
import time
import uuid
from collections.abc import Sequence

from orthanc_conformance import schema
from orthanc_conformance.findings import labels
from orthanc_conformance.records.connection import SqlValue, Transaction
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Severity
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesFinding, SeriesVerdict
from orthanc_conformance.series_checks.checked_series import key, origin_to_json

TOPIC = "reviews"

_REPEATS_AT_ONCE = 200
_CHECK_AGAIN = "UPDATE reviews SET due = COALESCE(due, :now), turn = turn + 1 WHERE"


def request_recheck(
    transaction: Transaction,
    kind: str,
    *,
    study_uid: str = "",
    accession: str = "",
    patient_id: str = "",
) -> None:
    """Ask for the check `kind` to run again on every series that has one of the given values.

    The transaction may be a write transaction of any topic.
    """
    transaction.run(
        "INSERT INTO review_repeats VALUES (:id, :kind, :study_uid, :accession, :patient_id)",
        id=uuid.uuid4().hex,
        kind=kind,
        study_uid=key(study_uid),
        accession=key(accession),
        patient_id=key(patient_id),
    )


@dataclasses.dataclass(frozen=True)
class SeriesCheckWriter:
    """A `SeriesCheckWriter` makes its changes within one write transaction under `TOPIC`."""

    transaction: Transaction
    node: str

    def enter(self, checked: CheckedSeries, *, due: bool = True) -> None:
        """Add a series to the records. With `due`, queue it for its check.

        A series that is already recorded stays as it is, unless the instance that represents it has
        been stored again. A record that is out of date is replaced.
        """
        row = self._row(checked)
        existing = self.transaction.run(
            "SELECT id, instance, gone, quiet FROM reviews"
            " WHERE id = :id OR (instance = :instance AND kind = :kind)",
            **{name: row[name] for name in ("id", "instance", "kind")},
        )
        known = False
        for id, instance, gone, quiet in existing:
            if id != checked.id or gone or (quiet and not checked.quiet):
                self.remove(id)
                continue
            known = True
            if instance == checked.instance and not checked.quiet:
                self.update(checked)
        if not known:
            row |= {"result": checked.result, "counted": "", "node": self.node, "gone": 0}
            row |= {"received": checked.received, "due": time.time() if due else None, "turn": 0}
            columns = ", ".join(row)
            self.transaction.run(
                f"INSERT INTO reviews ({columns}) VALUES (:{', :'.join(row)})", **row
            )
            if checked.findings:
                self._put_findings(checked, checked.findings)

    def update(self, checked: CheckedSeries) -> None:
        """Replace the instance and facts of a recorded series, and queue it for another check."""
        row = self._row(checked)
        assignments = ", ".join(f"{name} = :{name}" for name in row if name != "id")
        self.transaction.run(f"UPDATE reviews SET {assignments} WHERE id = :id", **row)
        self.transaction.run(f"{_CHECK_AGAIN} id = :id", id=checked.id, now=time.time())
        self._relabel(
            checked.id
        )  # The study may have been deleted and stored again, without labels.
        self._recheck_dependents(checked.id)

    def retire(self, id: str) -> None:
        """Remove a series that Orthanc has deleted.

        A series that is still waiting for its first check stays until then, so that its findings
        are counted.
        """
        unchecked = "id = :id AND result = '' AND quiet = 0 AND due IS NOT NULL"
        sql = f"UPDATE reviews SET gone = 1, turn = turn + 1 WHERE {unchecked} RETURNING id"
        if self.transaction.run(sql, id=id):
            self._recheck_dependents(id)
        else:
            self.remove(id)

    def remove(self, id: str) -> None:
        """Delete a series and its findings, and queue the work that follows from that."""
        self._relabel(id)
        self._recheck_dependents(id)
        self.transaction.run("DELETE FROM review_findings WHERE review = :id", id=id)
        self.transaction.run("DELETE FROM reviews WHERE id = :id", id=id)

    def take_repeats(self) -> None:
        """Take a batch of the requests of `request_recheck`, and queue the series they name.

        Series that have a finding against one of those series are queued too.
        """
        for kind, *values in self.transaction.run(
            "DELETE FROM review_repeats WHERE id IN"
            f" (SELECT id FROM review_repeats LIMIT {_REPEATS_AT_ONCE})"
            " RETURNING kind, study_uid, accession, patient_id"
        ):
            keys = zip(("study_uid", "accession", "patient_id"), values, strict=True)
            if given := {column: value for column, value in keys if value}:
                where = " OR ".join(f"({column} = :{column} AND kind = :kind)" for column in given)
                named = f"SELECT id FROM reviews WHERE {where}"
                dependents = f"SELECT review FROM review_findings WHERE other IN ({named})"
                sql = f"{_CHECK_AGAIN} id IN ({named} UNION {dependents})"
                self.transaction.run(sql, **given, kind=kind, now=time.time())

    def record_verdict(
        self, checked: CheckedSeries, verdict: SeriesVerdict
    ) -> list[Finding] | None:
        """Record a verdict, and return its findings for rules that the series had never broken.

        If the series has changed since it was read, record nothing and return None.
        """
        rows = self.transaction.run(
            "UPDATE reviews SET due = NULL, result = :result, turn = turn + 1"
            " WHERE id = :id AND turn = :turn RETURNING counted, gone",
            id=checked.id,
            turn=checked.turn,
            result=verdict.result,
        )
        if not rows:
            return None
        counted, gone = rows[0][0].split(), rows[0][1]
        if gone:
            self.remove(checked.id)
        elif list(verdict.findings) != list(checked.findings):
            self._relabel(checked.id)
            self._put_findings(checked, verdict.findings)
            self._relabel(checked.id)
            self._recheck_dependents(checked.id)
        counted += [each.finding.rule for each in checked.findings]
        new = [each.finding for each in verdict.findings if each.finding.rule not in counted]
        if verdict.findings or checked.findings:
            rules = " ".join(sorted({*counted, *(finding.rule for finding in new)}))
            sql = "UPDATE reviews SET counted = :rules WHERE id = :id"
            self.transaction.run(sql, id=checked.id, rules=rules)
        return new

    def accept(self, study: str) -> None:
        """Close the open findings of a study, because a person has looked into them.

        Each finding is kept, and becomes open again if it changes.
        """
        where = "WHERE study = :study AND open = 1"
        for (id,) in self.transaction.run(
            f"SELECT review FROM review_findings {where}", study=study
        ):
            self._relabel(id)
        self.transaction.run(
            f"UPDATE review_findings SET open = 0, label = '' {where}", study=study
        )

    def _put_findings(self, checked: CheckedSeries, findings: Sequence[SeriesFinding]) -> None:
        sql = "DELETE FROM review_findings WHERE review = :id RETURNING content, open"
        was_open = {
            content: bool(flag) for content, flag in self.transaction.run(sql, id=checked.id)
        }
        for number, each in enumerate(findings):
            content = json.dumps([schema.to_json(each.finding), dict(each.evidence)])
            is_open = was_open.get(content, each.finding.severity is not Severity.NOTE)
            self.transaction.run(
                "INSERT INTO review_findings VALUES"
                " (:id, :number, :study, :rule, :open, :label, :other, :other_study, :content)",
                id=checked.id,
                number=number,
                study=checked.study,
                rule=each.finding.rule,
                open=int(is_open),
                label=labels.while_open(each.finding) if is_open and not checked.quiet else "",
                other=each.other,
                other_study=each.other_study,
                content=content,
            )

    def _relabel(self, id: str) -> None:
        """Queue an update of the study labels that the findings of this series have."""
        self.transaction.run(
            "INSERT INTO review_labels SELECT DISTINCT f.study, f.label, r.node,"
            " CAST(:now AS DOUBLE PRECISION)"
            " FROM review_findings f JOIN reviews r ON r.id = f.review"
            " WHERE f.review = :id AND f.label <> ''"
            " ON CONFLICT (study, label) DO UPDATE SET due = excluded.due",
            id=id,
            now=time.time(),
        )

    def _recheck_dependents(self, id: str) -> None:
        """Queue another check of each series that has a finding against this series."""
        dependents = "SELECT review FROM review_findings WHERE other = :id"
        self.transaction.run(f"{_CHECK_AGAIN} id IN ({dependents})", id=id, now=time.time())

    @staticmethod
    def _row(checked: CheckedSeries) -> dict[str, SqlValue]:
        plain = ("id", "kind", "study", "series", "instance", "accession", "patient_id")
        return {name: getattr(checked, name) for name in plain} | {
            "study_uid": checked.instance_info.study_instance_uid,
            "series_uid": checked.instance_info.series_instance_uid,
            "quiet": int(checked.quiet),
            "facts": json.dumps(checked.facts, separators=(",", ":")),
            "origin": json.dumps(origin_to_json(checked), separators=(",", ":")),
        }
