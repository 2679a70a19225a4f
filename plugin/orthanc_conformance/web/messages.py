"""This module defines the HTTP requests and responses that the routes work with."""

import dataclasses
import json
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from orthanc_conformance import schema
from orthanc_conformance.access.action_log import PendingAction
from orthanc_conformance.access.roles import UserAction

T = TypeVar("T")

MAX_BODY_BYTES = 1024 * 1024
MAX_JSON_DEPTH = 64

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)
_DEPTH_CHANGE = {"[": 1, "{": 1, "]": -1, "}": -1}


class HttpError(Exception):
    """A handler raises this error to answer with an HTTP status and a message."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclasses.dataclass(frozen=True)
class PageQuery:
    """A `PageQuery` is the query that selects one page of a list."""

    offset: Annotated[int, schema.NumberRange(0, 2**31)] = 0
    limit: Annotated[int, schema.NumberRange(1, 1000)] = 100


@dataclasses.dataclass(frozen=True)
class HttpRequest:
    """An `HttpRequest` is a request to one of the plugin's routes."""

    method: str
    path: str
    query: Mapping[str, str] = dataclasses.field(default_factory=dict)  # Only a GET has a query.
    headers: Mapping[str, str] = dataclasses.field(default_factory=dict)  # Names are in lower case.
    body: bytes = b""
    pending_action: PendingAction | None = None  # This is set only on a route with an action.

    def describe_action(self, subject: str, action: UserAction | None = None) -> None:
        """Set the subject of the action log's entry, which says what the handler acted on.

        Call this before acting, so that the entry of a failed action has its subject too. `action`
        replaces the route's own action in the entry. Both actions must need the same role.
        """
        if self.pending_action:
            self.pending_action.subject = subject
            self.pending_action.action = action or self.pending_action.action

    @property
    def user(self) -> str:
        """Return the user's name. It is empty on a route that has no action."""
        return self.pending_action.user if self.pending_action else ""

    def json(self) -> Any:
        """Parse the body as JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
        try:
            text = self.body.decode(json.detect_encoding(self.body))
            _check_depth(text)
            document = json.loads(text, object_pairs_hook=_without_repeats)
            json.dumps(document, ensure_ascii=False).encode()  # This fails on a lone surrogate.
        except UnicodeError as error:
            raise HttpError(400, "The body is not valid Unicode; send it as UTF-8") from error
        except ValueError as error:
            raise HttpError(400, f"The body is not JSON: {error}") from error
        return document

    def read(self, kind: type[T]) -> T:
        """Read the JSON body into the dataclass `kind`."""
        return schema.read(kind, self.json(), ignore_case=True)

    def options(self, kind: type[T]) -> T:
        """Read the query string into the dataclass `kind`."""
        return schema.read(kind, dict(self.query), ignore_case=True)

    def refuse_body(self) -> None:
        """Raise an error with status 400 if the request has a body. An empty `{}` is allowed.

        A caller may send a body to limit an action. A route that ignored the body would then do
        more than the caller meant.
        """
        # Orthanc does not pass the body of a DELETE to the plugin, so only its length is known.
        withheld = not self.body and self.headers.get("content-length", "0") not in ("0", "2")
        if withheld or (self.body.strip() and self.json()):
            raise HttpError(400, "This route takes nothing in the body")


@dataclasses.dataclass(frozen=True)
class HttpResponse:
    """An `HttpResponse` is the answer to an `HttpRequest`."""

    body: bytes
    content_type: str
    status: int = 200
    headers: Mapping[str, str] = dataclasses.field(default_factory=dict)
    problem: str = ""  # This is the cause of a failure, for the action log.

    @classmethod
    def failure(cls, status: int, message: str, **more: object) -> "HttpResponse":
        """Return an error response. Every user can read `message` in the action log."""
        response = cls.json({"Message": message, **more}, status)
        return dataclasses.replace(response, problem=message)

    @classmethod
    def json(cls, value: object, status: int = 200) -> "HttpResponse":
        return cls(json.dumps(schema.to_json(value), indent=1).encode(), "application/json", status)


def _check_depth(text: str) -> None:
    """Refuse deeply nested JSON, which would overflow the small stack of Orthanc's HTTP threads."""
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(text):
        depth += _DEPTH_CHANGE.get(token[0], 0)
        if depth > MAX_JSON_DEPTH:
            raise HttpError(400, f"The body is nested too deeply: over {MAX_JSON_DEPTH} levels")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members: dict[str, object] = {}
    for key, value in pairs:
        if key in members:
            raise schema.InvalidField(key, "is given twice")
        members[key] = value
    return members
