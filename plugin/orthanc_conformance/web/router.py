"""This module finds a request's handler, and turns its result or exception into a response."""

import re
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import urlsplit

from orthanc_conformance.access.action_log import PendingAction
from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.archive import NotInArchive
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.records.versions import ViewOutdated
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.web.messages import (
    MAX_BODY_BYTES,
    HttpError,
    HttpRequest,
    HttpResponse,
)

ROOT = "/conformance"

# A handler is called with the request and the path's {parameters}. It returns an `HttpResponse`,
# or a value to send as JSON.
Handler = Callable[..., object]
H = TypeVar("H", bound=Handler)
# A guard is called in place of an action's handler, and decides whether to call that handler.
GuardFunction = Callable[
    [HttpRequest, PendingAction, Callable[[HttpRequest], HttpResponse]], HttpResponse
]


class Router:
    """The `Router` holds the plugin's routes, and passes each request to the first that matches."""

    def __init__(self, metrics: Metrics, guard: GuardFunction | None = None) -> None:
        self._metrics = metrics
        self._guard = guard
        self._routes: list[tuple[str, re.Pattern[str], Handler]] = []

    def route(self, method: str, path: str, action: UserAction | None = None) -> Callable[[H], H]:
        """Return a decorator that adds a handler for a path such as `/quarantine/{id}/file`.

        The path is relative to `ROOT`. If the route has an `action`, the guard checks the user's
        role, and writes the action to the action log.
        """
        pattern = re.compile(re.sub(r"\\{\w+\\}", "([^/\0]+)", re.escape(ROOT + path)))

        def add(handler: H) -> H:
            self._routes.append((method, pattern, self._guarded(handler, action)))
            return handler

        return add

    def _guarded(self, handler: Handler, action: UserAction | None) -> Handler:
        if action is None or (guard := self._guard) is None:
            return handler

        def guarded(request: HttpRequest, *parameters: str) -> object:
            pending_action = PendingAction(action, " ".join(parameters))
            return guard(
                request, pending_action, lambda allowed: self._answer(handler, allowed, *parameters)
            )

        return guarded

    def handle(self, request: HttpRequest) -> HttpResponse:
        """Answer a request. An exception in the handler becomes an error response."""
        return self._answer(self._dispatch, request)

    def _answer(self, handler: Handler, request: HttpRequest, *parameters: str) -> HttpResponse:
        try:
            answer = handler(request, *parameters)
            return answer if isinstance(answer, HttpResponse) else HttpResponse.json(answer)
        except HttpError as error:
            return HttpResponse.failure(error.status, str(error))
        except InvalidField as error:
            return HttpResponse.json({"Message": str(error), "Field": error.field}, 400)
        except ViewOutdated as error:
            return HttpResponse.failure(409, str(error), Outdated=True)
        except NotInArchive:
            return HttpResponse.failure(404, "Orthanc has no such resource")
        except RecordsUnavailable as error:
            failures.report(self._metrics, "records", "A REST call failed", error)
            return HttpResponse.failure(503, f"The plugin's records are unavailable: {error}")
        except Exception as error:
            failures.report(self._metrics, "web", "A REST call failed", error)
            return HttpResponse.failure(500, "Internal error; Orthanc's log has the details")

    def _dispatch(self, request: HttpRequest) -> object:
        if len(request.body) > MAX_BODY_BYTES:
            raise HttpError(413, f"The body is larger than {MAX_BODY_BYTES} bytes")
        if any("\0" in value for value in request.query.values()):
            raise HttpError(400, "The query has a NUL character")
        if request.method != "GET" and _from_another_site(request):
            raise HttpError(403, "Pages of another site may not change anything here")
        allowed = []
        for method, pattern, handler in self._routes:
            if match := pattern.fullmatch(request.path):
                if method == request.method:
                    return handler(request, *match.groups())
                allowed.append(method)
        if allowed:
            raise HttpError(405, f"This route takes {', '.join(sorted(set(allowed)))}")
        raise HttpError(404, "No such route, or its feature is switched off")


def _from_another_site(request: HttpRequest) -> bool:
    """Return whether a page of another web site made the browser send this request.

    A browser sends the user's credentials with such a forged request too, but its headers say which
    site the request comes from.
    """
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    if "origin" not in request.headers:
        return False
    # Over plain HTTP there is only Origin, and a proxy may have rewritten Host.
    own_hosts = f"{request.headers.get('host', '')},{request.headers.get('x-forwarded-host', '')}"
    hosts = {host.strip().lower() for host in own_hosts.split(",")} - {""}
    return urlsplit(request.headers["origin"]).netloc.lower() not in hosts
