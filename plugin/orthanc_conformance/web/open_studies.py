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

    @router.route("POST", "/studies/{id}/accept", UserAction.ACCEPT_FAULT)
    def accept(request: HttpRequest, id: str) -> object:
        request.refuse_body()
        uid = archive.get(f"/studies/{orthanc_id(id)}")["MainDicomTags"].get("StudyInstanceUID", "")
        with database.read() as transaction:
            rules = queries.open_rules(transaction, id)
        series_checks.accept(id)
        request.describe_action(f"study {uid}: {', '.join(rules) or 'nothing was open'}")
        return {"Accepted": rules}
