"""Compares a series with the others that share one of its identifiers.

Whoever came first holds an identifier, and the finding goes to the newcomer. So one stranger
marks one study, and not all those of the rightful patient, earlier or later.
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
AS_ORDERED = "ordered"  # Consistent, and seen to be of its order's patient.

# A placeholder may gather any number of series, and each must cost the same.
_FIRST_SERIES = 32

_Pair = Callable[[CheckedSeries, CheckedSeries, PatientMatcher], Finding | None]
_PAIRS: dict[str, _Pair] = {
    "study_uid": pairs.by_study_uid,
    "patient_id": pairs.by_patient_id,
    "series_uid": pairs.by_series_uid,
    "accession": pairs.by_accession,
}


def identifiers(subject: CheckedSeries) -> dict[str, str]:
    """By the column of the records. An empty Patient ID is one too, since Orthanc files by it."""
    values = {
        "study_uid": subject.instance_info.study_instance_uid,
        "series_uid": subject.instance_info.series_instance_uid,
        "accession": "" if is_placeholder(subject.accession) else subject.accession,
    }
    return {"patient_id": subject.patient_id} | {key: v for key, v in values.items() if v}


def sharing(transaction: Transaction, subject: CheckedSeries) -> dict[str, list[CheckedSeries]]:
    """The first other series with each of its identifiers, in the order of their arrival."""
    return {
        column: queries.select_bare(
            transaction,
            f"{column} = :value AND kind = :kind AND id <> :id AND gone = 0"
            f" ORDER BY received LIMIT {_FIRST_SERIES}",
            value=value,
            kind=subject.kind,
            id=subject.id,
        )
        for column, value in identifiers(subject).items()
    }


def findings(
    subject: CheckedSeries, others: dict[str, list[CheckedSeries]], patients: PatientMatcher
) -> list[SeriesFinding]:
    found: dict[str, SeriesFinding] = {}
    for column, pair in _PAIRS.items():
        if column == "patient_id" and rules.STUDY_DISAGREES.id in found:
            continue  # One fault is one finding.
        candidates = _conflicts(subject, others.get(column, []), pair, patients)
        if worst := min(candidates, key=_rank, default=None):
            found.setdefault(worst.finding.rule, worst)
    return list(found.values())


def is_grave(finding: Finding | None) -> bool:
    return finding is not None and finding.severity is not Severity.NOTE


def _conflicts(
    subject: CheckedSeries, others: list[CheckedSeries], pair: _Pair, patients: PatientMatcher
) -> Iterator[SeriesFinding]:
    holders: list[CheckedSeries] = []
    for other in sorted(others, key=_receipt_order):
        if _receipt_order(other) > _receipt_order(subject):
            # It passed while this one was on its way to the records, or had another opponent.
            passed = other.result in (CONSISTENT, AS_ORDERED)
            finding = pair(subject, other, patients) if passed else None
            finding = finding if is_grave(finding) else None
        elif any(is_grave(pair(holder, other, patients)) for holder in holders):
            continue
        else:
            if all(holder.facts != other.facts for holder in holders) and len(holders) < 8:
                holders.append(other)
            finding = pair(other, subject, patients)
        if finding:
            yield SeriesFinding(finding, other.id, other.study, other.facts)


def _receipt_order(subject: CheckedSeries) -> tuple[float, str]:
    return subject.received, subject.id


def _rank(remark: SeriesFinding) -> int:
    return list(Severity).index(remark.finding.severity)
