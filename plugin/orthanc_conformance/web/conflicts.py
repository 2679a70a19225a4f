"""This module has the route that shows both sides of a study's identity findings.

The answer contains patient data.
"""

from orthanc_conformance.archive import Archive
from orthanc_conformance.identity import evidence
from orthanc_conformance.records.database import Database
from orthanc_conformance.web.findings import orthanc_id
from orthanc_conformance.web.messages import HttpRequest
from orthanc_conformance.web.router import Router


def add_routes(router: Router, archive: Archive, database: Database) -> None:
    """Add `GET /studies/{id}/conflicts` to the router."""

    @router.route("GET", "/studies/{id}/conflicts")
    def conflicts(_: HttpRequest, id: str) -> object:
        archive.get(f"/studies/{orthanc_id(id)}")  # This raises if Orthanc has no such study.
        return evidence.of_study(database, id)
