"""This module connects the router to Orthanc's HTTP server, behind Orthanc's authentication."""

import re
from typing import Any
from urllib.parse import unquote_plus

from orthanc_conformance.access.authorization_plugin import AuthorizationPlugin
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.web.label_guard import LabelGuard
from orthanc_conformance.web.messages import HttpRequest, HttpResponse
from orthanc_conformance.web.router import ROOT

_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}


def install(host: PluginContext) -> None:
    """Register the one REST callback that serves all the plugin's routes."""
    # Before 1.13.0, Orthanc gives a plugin the query still percent-encoded.
    decodes_query = host.orthanc.CheckVersionAdvanced(1, 13, 0)
    authorization = AuthorizationPlugin.if_configured(host.orthanc_config)
    guard = LabelGuard(host.router, authorization, host.archive, host.metrics)

    def serve(output: Any, uri: str, **request: Any) -> None:
        query, headers = request.get("get", {}), request["headers"]
        if not decodes_query:
            query = {unquote_plus(key): unquote_plus(value) for key, value in query.items()}
        body = request.get("body", b"")
        _send(output, guard.handle(HttpRequest(request["method"], uri, query, headers, body)))

    host.callbacks.register_route(re.escape(ROOT) + "(/.*)?", serve)


def _send(output: Any, response: HttpResponse) -> None:
    for name, value in {**_HEADERS, **response.headers}.items():
        output.SetHttpHeader(name, value)
    if response.status == 200:
        output.AnswerBuffer(response.body, response.content_type)
        return
    # Orthanc labels these bodies text/plain itself, and would send a second Content-Type.
    try:
        output.SendHttpStatus(response.status, response.body)
    except TypeError:  # Plugin 4.0.
        output.SendHttpStatus(response.status, response.body.decode(), len(response.body))
