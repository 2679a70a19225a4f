"""This module has the routes for studies with open findings of the dose and identity checks."""

import contextlib
import dataclasses

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.records.database import Database
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.series_checks import queries
from orthanc_conformance.series_checks.runner import SeriesCheckRunner
from orthanc_conformance.web.findings import orthanc_id
from orthanc_conformance.web.messages import HttpRequest, PageQuery
from orthanc_conformance.web.router import Router


@dataclasses.dataclass(frozen=True)
class _Options(PageQuery):
    """`_Options` is the query for the list of studies. `rule` is a selector."""

    rule: str = "all"


@dataclasses.dataclass(frozen=True)
class _Acceptance:
    """An `_Acceptance` is the request body that accepts a study's open findings."""

    version: str | None = None  # This is the version of the findings that the operator saw.


def add_routes(
    router: Router,
    archive: Archive,
    database: Database,
    series_checks: SeriesCheckRunner,
    catalogue: RuleCatalogue,
) -> None:
    @router.route("GET", "/studies")
    def open_studies(request: HttpRequest) -> object:
        options = request.options(_Options)
        try:
            rules = [rule.id for rule in catalogue.select(options.rule)]
        except ValueError as error:
            raise InvalidField("rule", str(error)) from None
        with database.read() as transaction:
            total = queries.count_studies(transaction, rules)
            ids = queries.list_studies(transaction, rules, options.offset, options.limit)
        items = []
        for id in ids:
            with contextlib.suppress(NotInArchive):  # The study may just have been deleted.
                items.append(archive.get(f"/studies/{id}"))
        return {"Items": items, "Total": total}

    @router.route("GET", "/studies/{id}/open-findings")
    def open_findings(_: HttpRequest, id: str) -> object:
        archive.get(f"/studies/{orthanc_id(id)}")  # This raises if Orthanc has no such study.
        with database.read() as transaction:
            findings, version = queries.open_findings(transaction, id)
        return {"Findings": findings, "Version": version}

    @router.route("POST", "/studies/{id}/accept", UserAction.ACCEPT_FAULT)
    def accept(request: HttpRequest, id: str) -> object:
        has_body = request.body.strip() and request.json()
        version = request.read(_Acceptance).version if has_body else None
        uid = archive.get(f"/studies/{orthanc_id(id)}")["MainDicomTags"].get("StudyInstanceUID", "")
        request.describe_action(f"study {uid}")
        rules = series_checks.accept(id, version)
        request.describe_action(f"study {uid}: {', '.join(rules) or 'nothing was open'}")
        return {"Accepted": rules}
