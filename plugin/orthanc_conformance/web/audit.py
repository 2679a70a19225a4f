"""This module has the routes that run the audit of the archive and check one stored instance."""

import dataclasses
from collections.abc import Callable

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.archive import Archive
from orthanc_conformance.audit.audit import ArchiveAudit
from orthanc_conformance.audit.instances import UnreadableFile, inspect_stored_instance
from orthanc_conformance.audit.progress import AuditProgress, AuditState, WrongAuditState
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.records.instants import instant
from orthanc_conformance.records.versions import ViewOutdated
from orthanc_conformance.web.findings import orthanc_id
from orthanc_conformance.web.messages import HttpError, HttpRequest
from orthanc_conformance.web.router import Router


@dataclasses.dataclass(frozen=True)
class _Shown:
    """A `_Shown` is the request body that names the audit which the operator saw."""

    started: str  # This is empty if no audit had been started.


def add_routes(
    router: Router,
    audit: ArchiveAudit,
    obstacle: str | None,
    archive: Archive,
    policies: PolicyProvider,
) -> None:
    """Add the audit's routes. `obstacle` says why the audit cannot run, and is None if it can."""

    def act(request: HttpRequest, change: Callable[[], AuditProgress]) -> object:
        request.describe_action("the audit of the archive")
        # Any other body is ignored, as in earlier releases.
        if b'"started"' in request.body.lower():
            current = audit.progress()
            if request.read(_Shown).started != (instant(current.started) if current else ""):
                raise ViewOutdated("another audit was started in the meantime")
        try:
            return _describe(change())
        except WrongAuditState as error:
            raise HttpError(409, str(error)) from None

    def run(request: HttpRequest, launch: Callable[[], AuditProgress]) -> object:
        if obstacle:
            raise HttpError(503, f"The audit is inactive: {obstacle}")
        return act(request, launch)

    router.route("GET", "/audit")(lambda _: _describe(audit.progress()))
    router.route("POST", "/audit", UserAction.START_AUDIT)(lambda r: run(r, audit.begin))
    router.route("POST", "/audit/resume", UserAction.RESUME_AUDIT)(lambda r: run(r, audit.resume))
    router.route("POST", "/audit/cancel", UserAction.CANCEL_AUDIT)(lambda r: act(r, audit.cancel))

    @router.route("GET", "/instances/{id}/check")
    def check_now(_: HttpRequest, id: str) -> object:
        try:
            inspection = inspect_stored_instance(
                archive, policies.current(), orthanc_id(id)
            ).inspection
        except UnreadableFile as error:
            raise HttpError(502, f"The stored file cannot be read: {error}") from None
        for failure in (inspection.failures | inspection.minor_failures).values():
            raise failure  # An incomplete list could look as if the instance had no findings.
        return {"Findings": inspection.findings}


def _describe(progress: AuditProgress | None) -> object:
    if progress is None:
        return {"State": "NotStarted"}
    # Instances are added and deleted during the audit, so the initial total is only an estimate.
    done = progress.checked + progress.unchecked
    return {
        "State": progress.state,
        "Reason": progress.reason,
        "Started": instant(progress.started),
        "Updated": instant(progress.updated),
        "Total": done if progress.state is AuditState.FINISHED else max(done, progress.total),
        "Checked": progress.checked,
        "WithFindings": progress.with_findings,
        "Unchecked": progress.unchecked,
    }
