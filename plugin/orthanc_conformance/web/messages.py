"""HTTP requests and responses."""

import dataclasses
import json
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from orthanc_conformance import schema
from orthanc_conformance.access.roles import UserAction

T = TypeVar("T")

MAX_BODY_BYTES = 1024 * 1024
MAX_JSON_DEPTH = 64

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)
_DEPTH_CHANGE = {"[": 1, "{": 1, "]": -1, "}": -1}


class HttpError(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclasses.dataclass
class PendingAction:
    """What goes on record if the handler returns. It may say more exactly what it did."""

    action: UserAction
    subject: str = ""  # UIDs, numbers and counts: every user can read it.
    user: str = ""


@dataclasses.dataclass(frozen=True)
class PageQuery:
    """The query of a list."""

    offset: Annotated[int, schema.NumberRange(0, 2**31)] = 0
    limit: Annotated[int, schema.NumberRange(1, 1000)] = 100


@dataclasses.dataclass(frozen=True)
class HttpRequest:
    method: str
    path: str
    query: Mapping[str, str] = dataclasses.field(default_factory=dict)  # Of a GET alone.
    headers: Mapping[str, str] = dataclasses.field(default_factory=dict)  # Lower-case names.
    body: bytes = b""
    pending_action: PendingAction | None = None  # Only on a route with an action.

    def concerns(self, subject: str, action: UserAction | None = None) -> None:
        """Say what was acted on, and how if not as the route says, within the same role."""
        if self.pending_action:
            self.pending_action.subject, self.pending_action.action = (
                subject,
                action or self.pending_action.action,
            )

    @property
    def user(self) -> str:
        return self.pending_action.user if self.pending_action else ""

    def json(self) -> Any:
        """The body, in UTF-8, 16 or 32, with or without a byte-order mark."""
        try:
            text = self.body.decode(json.detect_encoding(self.body))
            _check_depth(text)
            document = json.loads(text, object_pairs_hook=_without_repeats)
            json.dumps(document, ensure_ascii=False).encode()  # Half a surrogate pair is no text.
        except UnicodeError as error:
            raise HttpError(400, "The body is not valid Unicode; send it as UTF-8") from error
        except ValueError as error:
            raise HttpError(400, f"The body is not JSON: {error}") from error
        return document

    def read(self, kind: type[T]) -> T:
        """The JSON body as a dataclass."""
        return schema.read(kind, self.json(), ignore_case=True)

    def options(self, kind: type[T]) -> T:
        """The query string as a dataclass."""
        return schema.read(kind, dict(self.query), ignore_case=True)

    def refuse_body(self) -> None:
        """For an action that would go further than a caller with a body meant. `{}` passes."""
        # Orthanc keeps the body of a DELETE from us.
        withheld = not self.body and self.headers.get("content-length", "0") not in ("0", "2")
        if withheld or (self.body.strip() and self.json()):
            raise HttpError(400, "This route takes nothing in the body")


@dataclasses.dataclass(frozen=True)
class HttpResponse:
    body: bytes
    content_type: str
    status: int = 200
    headers: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @classmethod
    def json(cls, value: object, status: int = 200) -> "HttpResponse":
        return cls(json.dumps(schema.to_json(value), indent=1).encode(), "application/json", status)


def _check_depth(text: str) -> None:
    """Orthanc's HTTP threads have so small a stack that the parser would crash the process."""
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
