"""Routes for the studies with open findings of the dose and identity checks."""

import contextlib
import dataclasses

from orthanc_conformance.access.roles import Action
from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.records.database import Database
from orthanc_conformance.reports.reviews import queries
from orthanc_conformance.reports.reviews.reviews import Reviews
from orthanc_conformance.rules.catalogue import Catalogue
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.web.findings import orthanc_id
from orthanc_conformance.web.messages import Page, Request
from orthanc_conformance.web.router import Router


@dataclasses.dataclass(frozen=True)
class _Options(Page):
    rule: str = "all"


def add_routes(
    router: Router, archive: Archive, database: Database, reviews: Reviews, catalogue: Catalogue
) -> None:
    @router.route("GET", "/studies")
    def open_studies(request: Request) -> object:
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
            with contextlib.suppress(NotInArchive):  # Deleted a moment ago.
                items.append(archive.get(f"/studies/{id}"))
        return {"Items": items, "Total": total}

    @router.route("POST", "/studies/{id}/accept", Action.ACCEPT_FAULT)
    def accept(request: Request, id: str) -> object:
        request.refuse_body()
        uid = archive.get(f"/studies/{orthanc_id(id)}")["MainDicomTags"].get("StudyInstanceUID", "")
        with database.read() as transaction:
            rules = queries.open_rules(transaction, id)
        reviews.accept(id)
        request.concerns(f"study {uid}: {', '.join(rules) or 'nothing was open'}")
        return {"Accepted": rules}
