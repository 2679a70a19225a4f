"""This module applies the label limits of Orthanc's authorization plugin to all routes.

The authorization plugin cannot do that itself, because it does not know which studies these routes
read. `limited_routes.py` lists the routes that a limited user may call.
"""

import dataclasses
import functools
import re

from orthanc_conformance.access.authorization_plugin import AuthorizationPlugin, UserUnknown
from orthanc_conformance.access.label_limit import LabelLimit
from orthanc_conformance.archive import Archive
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.web.findings import ORTHANC_ID
from orthanc_conformance.web.limited_routes import (
    LIMITED,
    WITHOUT_PATIENT_DATA,
    LabelRefusal,
    LimitedRequest,
    RouteFailed,
)
from orthanc_conformance.web.messages import HttpRequest, HttpResponse
from orthanc_conformance.web.router import ROOT, Router

# The parameters are narrow, so that a later route such as /studies/export matches no entry.
_PARAMETERS = {"{id}": f"({ORTHANC_ID.pattern})", "{name}": r"[\w-]+\.\w+"}


class LabelGuard:
    """The `LabelGuard` gets each request before the router, and limits it to the user's labels.

    If `authorization` is None, no user has a limit.
    """

    def __init__(
        self,
        router: Router,
        authorization: AuthorizationPlugin | None,
        archive: Archive,
        metrics: Metrics,
    ) -> None:
        self._router = router
        self._authorization = authorization
        self._archive = archive
        self._metrics = metrics
        self._refusals = metrics.counter(
            "label_refusals", "REST calls that were refused because of the user's labels."
        )
        router.route("GET", "/user/labels")(lambda _: {"Limited": False})

    def handle(self, request: HttpRequest) -> HttpResponse:
        """Answer a request. If the user's labels cannot be found out, the request fails."""
        if self._authorization is None:
            return self._router.handle(request)
        try:
            return self._within_limit(request, self._authorization)
        except RouteFailed as failed:
            return failed.response
        except InvalidField as error:
            return HttpResponse.failure(400, str(error), Field=error.field)
        except LabelRefusal as refusal:
            self._refusals.inc()
            return HttpResponse.failure(403, str(refusal))
        except Exception as error:
            failures.report(self._metrics, "web", "A user's labels could not be checked", error)
            reason = error if isinstance(error, UserUnknown) else "Orthanc's log has the details"
            message = f"The plugin could not check which studies you may see: {reason}"
            return HttpResponse.failure(503, message)

    def _within_limit(
        self, request: HttpRequest, authorization: AuthorizationPlugin
    ) -> HttpResponse:
        query, headers = authorization.move_tokens(request.query, request.headers)
        request = dataclasses.replace(request, query=query, headers=headers)
        asked = f"{request.method} {request.path}"
        if any(_pattern(route).fullmatch(asked) for route in WITHOUT_PATIENT_DATA):
            return self._router.handle(request)
        if (labels := authorization.label_limit(headers)) is None:
            return self._router.handle(request)
        limit = LabelLimit(labels, self._archive, authorization, headers)
        for route, answer in LIMITED.items():
            if match := _pattern(route).fullmatch(asked):
                limited = LimitedRequest(request, limit, self._router.handle)
                return HttpResponse.json(answer(limited, *match.groups()))
        raise LabelRefusal(
            "This needs an account that may see all studies. Your account is limited by labels."
        )


@functools.cache
def _pattern(route: str) -> re.Pattern[str]:
    """Return the pattern for the method and full path of a route such as "GET /studies/{id}"."""
    parts = re.split(r"(\{\w+\})", route.replace(" ", f" {ROOT}"))
    return re.compile("".join(_PARAMETERS.get(part) or re.escape(part) for part in parts))
