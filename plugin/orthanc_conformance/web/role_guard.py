"""This module checks the user's role before an action, and writes the action to the action log."""

import dataclasses
from collections.abc import Callable

from orthanc_conformance.access.action_log import ActionLog, ActionOutcome, PendingAction
from orthanc_conformance.access.roles import AccessSettings, Role, User
from orthanc_conformance.access.users import UserResolver, UserUnknown
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.web.messages import HttpError, HttpRequest, HttpResponse, PageQuery
from orthanc_conformance.web.router import Router

_NO_ROLE = "none"


class RoleGuard:
    """The `RoleGuard` runs the handler of an action only for a user who has the action's role."""

    def __init__(
        self, access: AccessSettings, users: UserResolver, actions: ActionLog, metrics: Metrics
    ) -> None:
        self._access = access
        self._users = users
        self._actions = actions
        self._metrics = metrics
        self._counter = metrics.counter(
            "actions",
            "Operators' actions, by the role that they need.",
            role=[*(role.value for role in Role), _NO_ROLE],
            result=("done", "failed", "denied"),
        )

    def __call__(
        self,
        request: HttpRequest,
        pending_action: PendingAction,
        handle: Callable[[HttpRequest], HttpResponse],
    ) -> HttpResponse:
        role = pending_action.action.role
        user = self._user(request, needed=role in self._access.limited)
        if role and not self._access.allows(user, role):
            self._counter.labels(role, "denied").inc()
            raise HttpError(403, f"Only the users in Conformance.Access.{role} may do this")
        pending_action.user = user.name
        answer = handle(dataclasses.replace(request, pending_action=pending_action))
        failed = answer.status >= 400 or bool(answer.problem)
        self._counter.labels(role or _NO_ROLE, "failed" if failed else "done").inc()
        if not failed and not pending_action.is_task:
            self._record(pending_action, ActionOutcome.DONE)
        elif failed and answer.status != 400:  # A request that is not valid has attempted nothing.
            detail = answer.problem or f"The plugin answered with status {answer.status}."
            self._record(pending_action, ActionOutcome.FAILED, detail)
        return answer

    def add_routes(self, router: Router) -> None:
        """Add the routes that return the current user's roles and the action log."""

        @router.route("GET", "/user")
        def whoami(request: HttpRequest) -> object:
            user = self._user(request, needed=bool(self._access.limited))
            return {"User": user.name, "Roles": [r for r in Role if self._access.allows(user, r)]}

        @router.route("GET", "/actions")
        def actions(request: HttpRequest) -> object:
            page = request.options(PageQuery)
            items, total = self._actions.page(page.offset, page.limit)
            return {"Items": items, "Total": total}

    def _user(self, request: HttpRequest, *, needed: bool) -> User:
        try:
            return self._users.of(request.headers)
        except UserUnknown as error:
            if not needed:
                return User()
            failures.report(self._metrics, "web", "A user could not be identified", error)
            raise HttpError(503, f"The plugin could not identify you: {error}") from None

    def _record(self, pending: PendingAction, outcome: ActionOutcome, detail: str = "") -> None:
        """Write the action to the action log.

        The action has already been taken, so a failure here does not fail the request. Orthanc's
        log then has the only record of the action.
        """
        try:
            self._actions.add(pending, outcome, detail)
        except Exception as error:
            action = f"{pending.action} of user {pending.user!r}"
            consequence = f"The action {action} is not in the records (outcome: {outcome})"
            failures.report(self._metrics, "records", consequence, error)
