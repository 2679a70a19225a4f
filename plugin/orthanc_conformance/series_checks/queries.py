"""This module reads checked series and their findings from the records."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Sequence

from orthanc_conformance import schema
from orthanc_conformance.records.connection import Row, SqlValue, Transaction
from orthanc_conformance.records.versions import version_of
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesFinding
from orthanc_conformance.series_checks.checked_series import origin_from_json

_COLUMNS = "id, kind, study, series, instance, accession, patient_id, received, turn, facts"
_OPEN = "FROM review_findings f WHERE f.open = 1 AND f.rule IN"


def select(transaction: Transaction, where: str, /, **parameters: SqlValue) -> list[CheckedSeries]:
    """Return the checked series that match an SQL condition, with their findings.

    `where` is a condition on the table `reviews`, and may end with ORDER BY and LIMIT.
    """
    found = select_without_findings(transaction, where, **parameters)
    findings = _findings(transaction, [checked.id for checked in found if checked.result])
    return [
        dataclasses.replace(s, findings=findings[s.id]) if s.id in findings else s for s in found
    ]


def select_without_findings(
    transaction: Transaction, where: str, /, **parameters: SqlValue
) -> list[CheckedSeries]:
    """Return the checked series that match an SQL condition, without their findings."""
    sql = f"SELECT origin, quiet, result, {_COLUMNS} FROM reviews WHERE {where}"
    return list(map(_from_row, transaction.run(sql, **parameters)))


def of_series(transaction: Transaction, series: Sequence[str]) -> list[CheckedSeries]:
    """Return every `CheckedSeries` of the series that have these Orthanc ids."""
    return [
        checked
        for marks, parameters in _batches(series)
        for checked in select(transaction, f"series IN {marks} ORDER BY received, id", **parameters)
    ]


def involving(transaction: Transaction, kind: str, study: str, most: int) -> list[CheckedSeries]:
    """Return up to `most` checked series whose findings involve a study.

    The study's own series come first. Then come other series that have a finding against the study.
    """
    found = "SELECT review FROM review_findings WHERE study = :study OR other_study = :study"
    where = f"id IN ({found}) AND kind = :kind ORDER BY study <> :study, received LIMIT {most:d}"
    return select(transaction, where, kind=kind, study=study)


def open_rules(transaction: Transaction, study: str) -> list[str]:
    """Return the ids of the rules for which a study has open findings."""
    sql = (
        "SELECT DISTINCT rule FROM review_findings WHERE study = :study AND open = 1 ORDER BY rule"
    )
    return [rule for (rule,) in transaction.run(sql, study=study)]


def open_findings(transaction: Transaction, study: str) -> tuple[list[Finding], str]:
    """Return the open findings of all series of a study, and the version of that list."""
    rows = transaction.run(
        "SELECT review, content FROM review_findings WHERE study = :study AND open = 1"
        " ORDER BY rule, review, number",
        study=study,
    )
    findings = [schema.read(Finding, json.loads(content)[0]) for _, content in rows]
    return findings, version_of(map(tuple, rows))


def count_studies(transaction: Transaction, rules: Iterable[str]) -> int:
    """Count the studies that have an open error or warning of any of these rules."""
    marks, parameters = listed(rules)
    sql = f"SELECT count(DISTINCT f.study) {_OPEN} {marks}"
    return int(transaction.run(sql, **parameters)[0][0])


def list_studies(
    transaction: Transaction, rules: Iterable[str], offset: int, limit: int
) -> list[str]:
    """Return one page of the studies that `count_studies` counts, as Orthanc ids, latest first."""
    marks, parameters = listed(rules)
    sql = (
        f"SELECT study FROM reviews WHERE id IN (SELECT f.review {_OPEN} {marks})"
        f" GROUP BY study ORDER BY max(received) DESC, study LIMIT {limit:d} OFFSET {offset:d}"
    )
    return [study for (study,) in transaction.run(sql, **parameters)]


def listed(values: Iterable[str]) -> tuple[str, dict[str, SqlValue]]:
    """Return the parenthesized placeholders that follow IN in SQL, and their parameters."""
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
            series_finding = SeriesFinding(
                schema.read(Finding, finding), other, other_study, evidence
            )
            findings.setdefault(id, []).append(series_finding)
    return findings


def _from_row(row: Row) -> CheckedSeries:
    origin, quiet, result, *fields, facts = row
    return CheckedSeries(
        **dict(zip(_COLUMNS.split(", "), [*fields, json.loads(facts)], strict=True)),
        **origin_from_json(json.loads(origin)),
        quiet=bool(quiet),
        result=result,
    )
