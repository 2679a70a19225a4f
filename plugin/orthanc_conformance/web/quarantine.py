"""This module has the routes that list, download, release and delete one quarantined object."""

import dataclasses
import logging
from typing import Annotated, Any, TypeVar

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.quarantine.holds import CommitmentHolds
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.release import NotReleased, QuarantineReleaser
from orthanc_conformance.quarantine.studies import QuarantinedStudies
from orthanc_conformance.quarantine.tasks import QuarantineTaskKind, QuarantineTasks
from orthanc_conformance.schema import NumberRange
from orthanc_conformance.web.messages import HttpError, HttpRequest, HttpResponse
from orthanc_conformance.web.router import Router

T = TypeVar("T")

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class _Page:
    """A `_Page` is the query that selects one page of a list of objects."""

    since: Annotated[int, NumberRange(0)] = 0
    offset: Annotated[int, NumberRange(0)] = 0  # This is another name for `since`.
    limit: Annotated[int, NumberRange(1, 10_000)] = 1000


def add_routes(
    router: Router,
    quarantine: Quarantine,
    studies: QuarantinedStudies,
    tasks: QuarantineTasks,
    holds: CommitmentHolds,
    releaser: QuarantineReleaser,
    obstacle: str | None,
) -> None:
    """Add the routes for single objects. `obstacle` says why release is inactive, if it is."""

    def describe_object(request: HttpRequest, id: str) -> None:
        request.describe_action(object_name(id, _found(quarantine.entry(id))))

    @router.route("GET", "/quarantine")
    def entries(request: HttpRequest) -> object:
        page = request.options(_Page)
        return quarantine.entries(page.since or page.offset, page.limit)

    @router.route("GET", "/quarantine/reused-uids")
    def reused_uids(request: HttpRequest) -> object:
        page = request.options(_Page)
        items, total = holds.page(page.since or page.offset, page.limit)
        return {"Items": items, "Total": total}

    @router.route("DELETE", "/quarantine/reused-uids/{id}", UserAction.DELETE)
    def give_up(request: HttpRequest, id: str) -> object:
        if quarantine.entry(id):
            raise HttpError(409, "The quarantine has this object: release or delete it there")
        if (uid := holds.give_up(id)) is None:
            raise HttpError(404, "No commitment hold exists for such an object")
        request.describe_action(f"the lost object {id}, SOP Instance UID {uid}")
        _log.warning("The object that was dropped under the UID %s was given up", uid)
        return {}

    @router.route("GET", "/quarantine/{id}")
    def entry(_: HttpRequest, id: str) -> object:
        return studies.member(id) | _found(quarantine.entry(id))

    @router.route("GET", "/quarantine/{id}/file", UserAction.DOWNLOAD)
    def download(request: HttpRequest, id: str) -> object:
        describe_object(request, id)
        headers = {"Content-Disposition": f'attachment; filename="{id}.dcm"'}
        return HttpResponse(_found(quarantine.content(id)), "application/dicom", headers=headers)

    @router.route("DELETE", "/quarantine/{id}", UserAction.DELETE)
    def delete(request: HttpRequest, id: str) -> object:
        describe_object(request, id)
        _found(quarantine.delete(id))
        _log.warning("%s was deleted from the quarantine", id)
        tasks.note_removed(id, QuarantineTaskKind.DELETE)
        return {}

    @router.route("POST", "/quarantine/{id}/release", UserAction.RELEASE)
    def release(request: HttpRequest, id: str) -> object:
        require_release(obstacle)
        _refuse_repairs(request)
        describe_object(request, id)
        try:
            answer = _found(releaser.release(id))
        except NotReleased as error:
            raise HttpError(409, str(error)) from None
        tasks.note_removed(id, QuarantineTaskKind.RELEASE)
        return answer


def object_name(id: str, entry: dict[str, Any] | None) -> str:
    """Return the words that name a quarantined object in the action log, without patient data."""
    uid = entry and entry["SopInstanceUid"]
    return f"object {id}, SOP Instance UID {uid}" if uid else f"object {id}"


def require_release(obstacle: str | None) -> None:
    """Raise an error with status 503 if `obstacle` gives a reason why release is inactive."""
    if obstacle:
        raise HttpError(503, f"Release is inactive: {obstacle}")


def _refuse_repairs(request: HttpRequest) -> None:
    """Refuse a body that asks for repairs. Any other body is ignored, as in earlier releases."""
    if b"repairs" in request.body.lower():
        raise HttpError(400, "This route repairs nothing; use POST /quarantine/release")


def _found(result: T | None) -> T:
    if result is None or result is False:
        raise HttpError(404, "The quarantine has no such object")
    return result
