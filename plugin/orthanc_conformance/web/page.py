"""This module serves the page from the files in `app/`."""

import base64
import functools
import hashlib
import re
from importlib import resources
from pathlib import PurePath

from orthanc_conformance.web.messages import HttpError, HttpRequest, HttpResponse
from orthanc_conformance.web.router import Router

_FOLDER = resources.files(__package__)
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self' 'sha256-{digest}'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)


def add_routes(router: Router) -> None:
    # Orthanc drops the last slash before the plugin sees a path, so this also serves /app/.
    @router.route("GET", "/app")
    def index(request: HttpRequest) -> object:
        return file(request, "index.html")

    @router.route("GET", "/app/{name}")
    def file(_: HttpRequest, name: str) -> object:
        if name not in _responses():
            raise HttpError(404, "The page has no such file")
        return _responses()[name]


def explorer_script() -> str:
    """Return the script that gives Orthanc Explorer its links to the page."""
    return _FOLDER.joinpath("page_explorer.js").read_text("utf-8")


@functools.cache
def _responses() -> dict[str, HttpResponse]:
    files = {each.name: each for each in _FOLDER.joinpath("app").iterdir()}
    (inline,) = re.findall("<script>(.*?)</script>", files["index.html"].read_text("utf-8"), re.S)
    digest = base64.b64encode(hashlib.sha256(inline.encode()).digest()).decode()
    headers = {
        "Content-Security-Policy": _POLICY.format(digest=digest),
        "X-Frame-Options": "DENY",
        "Referrer-Policy": "same-origin",
    }
    return {
        name: HttpResponse(file.read_bytes(), f"{kind}; charset=utf-8", headers=headers)
        for name, file in files.items()
        if (kind := _TYPES.get(PurePath(name).suffix))
    }
