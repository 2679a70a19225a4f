"""This module collects both sides of a study's identity findings. The result has patient data."""

from orthanc_conformance.identity.check import IdentityCheck
from orthanc_conformance.records.database import Database
from orthanc_conformance.series_checks import queries
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesFinding

_MAX_SERIES = 500
_MAX_FINDINGS = 20


def of_study(database: Database, study: str) -> dict[str, object]:
    """Return the identity findings that involve a study, in the form that the REST API gives.

    `study` is Orthanc's id. A finding involves the study if it is on one of the study's series, or
    if the study is its other side. `Open` lists the rules that have an open finding on the study.
    """
    with database.read() as transaction:
        involved = queries.involving(transaction, IdentityCheck.name, study, _MAX_SERIES)
        open_rules = queries.open_rules(transaction, study)
    items: dict[tuple[str, ...], object] = {}
    for series in involved:
        for found in series.findings:
            if study in (series.study, found.other_study):
                # Several series of one study often have the same finding, which is listed once.
                key = (found.finding.message, series.study, found.other_study)
                items.setdefault(key, {"Finding": found.finding, "Sides": _sides(series, found)})
    return {"Items": list(items.values())[:_MAX_FINDINGS], "Total": len(items), "Open": open_rules}


def _sides(series: CheckedSeries, found: SeriesFinding) -> list[object]:
    """Return the values of the series, and those of the other study or of the order."""
    own = {"Study": series.study, "Instance": series.instance, "Tags": series.facts}
    source = {"Study": found.other_study} if found.other else {"Order": True}
    return [own, source | {"Tags": found.evidence}]
