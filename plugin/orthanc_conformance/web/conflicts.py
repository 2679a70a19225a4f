"""The route that shows both sides of a study's identity findings. It gives patient data."""

from orthanc_conformance.archive import Archive
from orthanc_conformance.records.database import Database
from orthanc_conformance.series_checks import queries
from orthanc_conformance.web.findings import orthanc_id
from orthanc_conformance.web.messages import HttpRequest
from orthanc_conformance.web.router import Router

_MAX_SERIES = 500
_MAX_CONFLICTS = 20


def add_routes(router: Router, archive: Archive, database: Database, kind: str) -> None:
    @router.route("GET", "/studies/{id}/conflicts")
    def conflicts(_: HttpRequest, id: str) -> object:
        archive.get(f"/studies/{orthanc_id(id)}")
        with database.read() as transaction:
            subjects = queries.involving(transaction, kind, id, _MAX_SERIES)
            open_rules = queries.open_rules(transaction, id)
        items: dict[tuple[str, ...], object] = {}
        for subject in subjects:
            for remark in subject.findings:
                if id not in (subject.study, remark.other_study):
                    continue
                first = {
                    "Study": subject.study,
                    "Instance": subject.instance,
                    "Tags": subject.facts,
                }
                source = {"Study": remark.other_study} if remark.other else {"Order": True}
                # The series of one study have the same to say.
                items.setdefault(
                    (remark.finding.message, subject.study, remark.other_study),
                    {
                        "Finding": remark.finding,
                        "Sides": [first, source | {"Tags": remark.evidence}],
                    },
                )
        return {
            "Items": list(items.values())[:_MAX_CONFLICTS],
            "Total": len(items),
            "Open": open_rules,
        }
