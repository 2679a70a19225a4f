"""This module compares a series with the other series that share one of its identifiers.

The series that was received first owns an identifier, and a later series that disagrees with it
gets the finding. So one study of a wrong patient causes a finding on that study only, and not on
every earlier or later study of the right patient.
"""

from collections.abc import Callable, Iterator

from orthanc_conformance.identity import pairs
from orthanc_conformance.patients.demographics import is_placeholder
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity import patients as rules
from orthanc_conformance.rules.rule import Severity
from orthanc_conformance.series_checks import queries
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesFinding

CONSISTENT, CONFLICT = "consistent", "conflict"
AS_ORDERED = "ordered"  # The series is consistent, and also agrees with its order.

# Any number of series can share a placeholder ID. This limit keeps the cost of a check constant.
_FIRST_SERIES = 32

_Pair = Callable[[CheckedSeries, CheckedSeries, PatientMatcher], Finding | None]
_PAIRS: dict[str, _Pair] = {
    "study_uid": pairs.by_study_uid,
    "patient_id": pairs.by_patient_id,
    "series_uid": pairs.by_series_uid,
    "accession": pairs.by_accession,
}


def identifiers(series: CheckedSeries) -> dict[str, str]:
    """Return the identifiers of a series, by the name of their column in the records.

    An empty Patient ID is included, because Orthanc files all such studies under one patient.
    """
    values = {
        "study_uid": series.instance_info.study_instance_uid,
        "series_uid": series.instance_info.series_instance_uid,
        "accession": "" if is_placeholder(series.accession) else series.accession,
    }
    return {"patient_id": series.patient_id} | {key: v for key, v in values.items() if v}


def sharing(transaction: Transaction, series: CheckedSeries) -> dict[str, list[CheckedSeries]]:
    """Return, for each identifier of a series, the oldest other series that have it too."""
    return {
        column: queries.select_without_findings(
            transaction,
            f"{column} = :value AND kind = :kind AND id <> :id AND gone = 0"
            f" ORDER BY received LIMIT {_FIRST_SERIES}",
            value=value,
            kind=series.kind,
            id=series.id,
        )
        for column, value in identifiers(series).items()
    }


def findings(
    series: CheckedSeries, others: dict[str, list[CheckedSeries]], patients: PatientMatcher
) -> list[SeriesFinding]:
    """Return the most severe finding for each identifier, and at most one for each rule.

    `others` is the result of `sharing`.
    """
    found: dict[str, SeriesFinding] = {}
    for column, pair in _PAIRS.items():
        if column == "patient_id" and rules.STUDY_DISAGREES.id in found:
            continue  # The same difference must not be reported twice.
        candidates = _disagreements(series, others.get(column, []), pair, patients)
        if worst := min(candidates, key=_rank, default=None):
            found.setdefault(worst.finding.rule, worst)
    return list(found.values())


def is_error_or_warning(finding: Finding | None) -> bool:
    return finding is not None and finding.severity is not Severity.NOTE


def _disagreements(
    series: CheckedSeries, others: list[CheckedSeries], pair: _Pair, patients: PatientMatcher
) -> Iterator[SeriesFinding]:
    """Yield the findings of a series against the others that share one identifier with it.

    An earlier series is skipped if it disagrees with an owner of the identifier itself.
    """
    owners: list[CheckedSeries] = []
    for other in sorted(others, key=_receipt_order):
        if _receipt_order(other) > _receipt_order(series):
            # A later series normally gets the finding. But it may have passed before this series
            # reached the records, or while another series owned the identifier.
            passed = other.result in (CONSISTENT, AS_ORDERED)
            finding = pair(series, other, patients) if passed else None
            finding = finding if is_error_or_warning(finding) else None
        elif any(is_error_or_warning(pair(owner, other, patients)) for owner in owners):
            continue
        else:
            if all(owner.facts != other.facts for owner in owners) and len(owners) < 8:
                owners.append(other)
            finding = pair(other, series, patients)
        if finding:
            yield SeriesFinding(finding, other.id, other.study, other.facts)


def _receipt_order(series: CheckedSeries) -> tuple[float, str]:
    return series.received, series.id


def _rank(found: SeriesFinding) -> int:
    return list(Severity).index(found.finding.severity)
