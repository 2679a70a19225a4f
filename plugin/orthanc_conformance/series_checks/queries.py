"""Reads subjects and their open findings from the records."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Sequence

from orthanc_conformance import schema
from orthanc_conformance.records.connection import Row, SqlValue, Transaction
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesFinding
from orthanc_conformance.series_checks.checked_series import origin_from_json

_COLUMNS = "id, kind, study, series, instance, accession, patient_id, received, turn, facts"
_OPEN = "FROM review_findings f WHERE f.open = 1 AND f.rule IN"


def select(transaction: Transaction, where: str, /, **parameters: SqlValue) -> list[CheckedSeries]:
    """`where` is SQL on the table `series_checks`, and may go on with ORDER BY and LIMIT."""
    subjects = select_bare(transaction, where, **parameters)
    findings = _findings(transaction, [subject.id for subject in subjects if subject.result])
    return [
        dataclasses.replace(s, findings=findings[s.id]) if s.id in findings else s for s in subjects
    ]


def select_bare(
    transaction: Transaction, where: str, /, **parameters: SqlValue
) -> list[CheckedSeries]:
    """The same without their remarks."""
    sql = f"SELECT origin, quiet, result, {_COLUMNS} FROM reviews WHERE {where}"
    return list(map(_subject, transaction.run(sql, **parameters)))


def of_series(transaction: Transaction, series: Sequence[str]) -> list[CheckedSeries]:
    return [
        subject
        for marks, parameters in _batches(series)
        for subject in select(transaction, f"series IN {marks} ORDER BY received, id", **parameters)
    ]


def involving(transaction: Transaction, kind: str, study: str, most: int) -> list[CheckedSeries]:
    """Those that have a finding in this study, and then those that have one against it."""
    found = "SELECT review FROM review_findings WHERE study = :study OR other_study = :study"
    where = f"id IN ({found}) AND kind = :kind ORDER BY study <> :study, received LIMIT {most:d}"
    return select(transaction, where, kind=kind, study=study)


def open_rules(transaction: Transaction, study: str) -> list[str]:
    sql = (
        "SELECT DISTINCT rule FROM review_findings WHERE study = :study AND open = 1 ORDER BY rule"
    )
    return [rule for (rule,) in transaction.run(sql, study=study)]


def count_studies(transaction: Transaction, rules: Iterable[str]) -> int:
    """With an open error or warning of any of these rules."""
    marks, parameters = listed(rules)
    sql = f"SELECT count(DISTINCT f.study) {_OPEN} {marks}"
    return int(transaction.run(sql, **parameters)[0][0])


def list_studies(
    transaction: Transaction, rules: Iterable[str], offset: int, limit: int
) -> list[str]:
    """Orthanc's ids of the same, the latest first."""
    marks, parameters = listed(rules)
    sql = (
        f"SELECT study FROM reviews WHERE id IN (SELECT f.review {_OPEN} {marks})"
        f" GROUP BY study ORDER BY max(received) DESC, study LIMIT {limit:d} OFFSET {offset:d}"
    )
    return [study for (study,) in transaction.run(sql, **parameters)]


def listed(values: Iterable[str]) -> tuple[str, dict[str, SqlValue]]:
    """What follows IN, and its parameters."""
    parameters: dict[str, SqlValue] = {f"v{n}": value for n, value in enumerate(values)}
    return f"({', '.join(f':{name}' for name in parameters) or 'NULL'})", parameters


def _batches(values: Sequence[str]) -> Iterator[tuple[str, dict[str, SqlValue]]]:
    return (listed(values[start : start + 500]) for start in range(0, len(values), 500))


def _findings(transaction: Transaction, ids: Sequence[str]) -> dict[str, list[SeriesFinding]]:
    findings: dict[str, list[SeriesFinding]] = {}
    for marks, parameters in _batches(ids):
        for id, other, other_study, text in transaction.run(
            "SELECT review, other, other_study, content FROM review_findings"
            f" WHERE review IN {marks} ORDER BY review, number",
            **parameters,
        ):
            finding, evidence = json.loads(text)
            remark = SeriesFinding(schema.read(Finding, finding), other, other_study, evidence)
            findings.setdefault(id, []).append(remark)
    return findings


def _subject(row: Row) -> CheckedSeries:
    origin, quiet, result, *place, facts = row
    return CheckedSeries(
        **dict(zip(_COLUMNS.split(", "), [*place, json.loads(facts)], strict=True)),
        **origin_from_json(json.loads(origin)),
        quiet=bool(quiet),
        result=result,
    )
