"""Changes subjects and their findings in the records."""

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
_AGAIN = "UPDATE reviews SET due = COALESCE(due, :now), turn = turn + 1 WHERE"


def repeat(
    transaction: Transaction,
    kind: str,
    *,
    study_uid: str = "",
    accession: str = "",
    patient_id: str = "",
) -> None:
    """Have the series with any of these judged again. Within a write transaction of any topic."""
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
    """Within a transaction under `TOPIC`."""

    transaction: Transaction
    node: str

    def enter(self, subject: CheckedSeries, *, due: bool = True) -> None:
        """A known series stays as it is, unless its own instance has come again."""
        row = self._row(subject)
        rivals = self.transaction.run(
            "SELECT id, instance, gone, quiet FROM reviews"
            " WHERE id = :id OR (instance = :instance AND kind = :kind)",
            **{name: row[name] for name in ("id", "instance", "kind")},
        )
        known = False
        for id, instance, gone, quiet in rivals:
            if id != subject.id or gone or (quiet and not subject.quiet):
                self.remove(id)
                continue
            known = True
            if instance == subject.instance and not subject.quiet:
                self.update(subject)
        if not known:
            row |= {"result": subject.result, "counted": "", "node": self.node, "gone": 0}
            row |= {"received": subject.received, "due": time.time() if due else None, "turn": 0}
            columns = ", ".join(row)
            self.transaction.run(
                f"INSERT INTO reviews ({columns}) VALUES (:{', :'.join(row)})", **row
            )
            if subject.findings:
                self._put_findings(subject, subject.findings)

    def update(self, subject: CheckedSeries) -> None:
        """Give a known subject its instance and facts anew, and have it judged again."""
        row = self._row(subject)
        assignments = ", ".join(f"{name} = :{name}" for name in row if name != "id")
        self.transaction.run(f"UPDATE reviews SET {assignments} WHERE id = :id", **row)
        self.transaction.run(f"{_AGAIN} id = :id", id=subject.id, now=time.time())
        self._relabel(subject.id)  # The study may have been deleted in between.
        self._disturb_opponents(subject.id)

    def retire(self, id: str) -> None:
        """Its series is gone. If it has yet to be judged, it still will be, for the counts."""
        unjudged = "id = :id AND result = '' AND quiet = 0 AND due IS NOT NULL"
        sql = f"UPDATE reviews SET gone = 1, turn = turn + 1 WHERE {unjudged} RETURNING id"
        if self.transaction.run(sql, id=id):
            self._disturb_opponents(id)
        else:
            self.remove(id)

    def remove(self, id: str) -> None:
        self._relabel(id)
        self._disturb_opponents(id)
        self.transaction.run("DELETE FROM review_findings WHERE review = :id", id=id)
        self.transaction.run("DELETE FROM reviews WHERE id = :id", id=id)

    def take_repeats(self) -> None:
        for kind, *values in self.transaction.run(
            "DELETE FROM review_repeats WHERE id IN"
            f" (SELECT id FROM review_repeats LIMIT {_REPEATS_AT_ONCE})"
            " RETURNING kind, study_uid, accession, patient_id"
        ):
            keys = zip(("study_uid", "accession", "patient_id"), values, strict=True)
            if given := {column: value for column, value in keys if value}:
                where = " OR ".join(f"({column} = :{column} AND kind = :kind)" for column in given)
                named = f"SELECT id FROM reviews WHERE {where}"
                opponents = f"SELECT review FROM review_findings WHERE other IN ({named})"
                sql = f"{_AGAIN} id IN ({named} UNION {opponents})"
                self.transaction.run(sql, **given, kind=kind, now=time.time())

    def settle(self, subject: CheckedSeries, verdict: SeriesVerdict) -> list[Finding] | None:
        """The findings of rules that it had never broken. None if it has changed meanwhile."""
        rows = self.transaction.run(
            "UPDATE reviews SET due = NULL, result = :result, turn = turn + 1"
            " WHERE id = :id AND turn = :turn RETURNING counted, gone",
            id=subject.id,
            turn=subject.turn,
            result=verdict.result,
        )
        if not rows:
            return None
        counted, gone = rows[0][0].split(), rows[0][1]
        if gone:
            self.remove(subject.id)
        elif list(verdict.findings) != list(subject.findings):
            self._relabel(subject.id)
            self._put_findings(subject, verdict.findings)
            self._relabel(subject.id)
            self._disturb_opponents(subject.id)
        counted += [remark.finding.rule for remark in subject.findings]
        new = [remark.finding for remark in verdict.findings if remark.finding.rule not in counted]
        if verdict.findings or subject.findings:
            rules = " ".join(sorted({*counted, *(finding.rule for finding in new)}))
            sql = "UPDATE reviews SET counted = :rules WHERE id = :id"
            self.transaction.run(sql, id=subject.id, rules=rules)
        return new

    def accept(self, study: str) -> None:
        """Somebody has looked into its findings. Each stays, and is open again if it changes."""
        where = "WHERE study = :study AND open = 1"
        for (id,) in self.transaction.run(
            f"SELECT review FROM review_findings {where}", study=study
        ):
            self._relabel(id)
        self.transaction.run(
            f"UPDATE review_findings SET open = 0, label = '' {where}", study=study
        )

    def _put_findings(self, subject: CheckedSeries, findings: Sequence[SeriesFinding]) -> None:
        sql = "DELETE FROM review_findings WHERE review = :id RETURNING content, open"
        was_open = {
            content: bool(flag) for content, flag in self.transaction.run(sql, id=subject.id)
        }
        for number, remark in enumerate(findings):
            content = json.dumps([schema.to_json(remark.finding), dict(remark.evidence)])
            is_open = was_open.get(content, remark.finding.severity is not Severity.NOTE)
            self.transaction.run(
                "INSERT INTO review_findings VALUES"
                " (:id, :number, :study, :rule, :open, :label, :other, :other_study, :content)",
                id=subject.id,
                number=number,
                study=subject.study,
                rule=remark.finding.rule,
                open=int(is_open),
                label=labels.while_open(remark.finding) if is_open and not subject.quiet else "",
                other=remark.other,
                other_study=remark.other_study,
                content=content,
            )

    def _relabel(self, id: str) -> None:
        self.transaction.run(
            "INSERT INTO review_labels SELECT DISTINCT f.study, f.label, r.node,"
            " CAST(:now AS DOUBLE PRECISION)"
            " FROM review_findings f JOIN reviews r ON r.id = f.review"
            " WHERE f.review = :id AND f.label <> ''"
            " ON CONFLICT (study, label) DO UPDATE SET due = excluded.due",
            id=id,
            now=time.time(),
        )

    def _disturb_opponents(self, id: str) -> None:
        opponents = "SELECT review FROM review_findings WHERE other = :id"
        self.transaction.run(f"{_AGAIN} id IN ({opponents})", id=id, now=time.time())

    @staticmethod
    def _row(subject: CheckedSeries) -> dict[str, SqlValue]:
        plain = ("id", "kind", "study", "series", "instance", "accession", "patient_id")
        return {name: getattr(subject, name) for name in plain} | {
            "study_uid": subject.instance_info.study_instance_uid,
            "series_uid": subject.instance_info.series_instance_uid,
            "quiet": int(subject.quiet),
            "facts": json.dumps(subject.facts, separators=(",", ":")),
            "origin": json.dumps(origin_to_json(subject), separators=(",", ":")),
        }
