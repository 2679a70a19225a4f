"""This module lists the routes that are open to a user who is limited to some labels.

A route that is not listed here is refused for such a user. To open a route, add it to
`WITHOUT_PATIENT_DATA`, or give it a function in `LIMITED` that leaves out what the user may not
see.
"""

import dataclasses
import itertools
import json
from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl

from orthanc_conformance.access.label_limit import LabelLimit
from orthanc_conformance.health.overview import OverviewTopic
from orthanc_conformance.web.messages import HttpRequest, HttpResponse, PageQuery
from orthanc_conformance.web.router import ROOT

_LARGEST_PAGE = 1000
_PAGE_KEYS = ("offset", "limit")


class LabelRefusal(Exception):
    """This error means that a request is refused because of the user's labels."""


class RouteFailed(Exception):
    """This error carries the answer of a route that failed. The user gets that answer as it is."""

    def __init__(self, response: HttpResponse) -> None:
        self.response = response


@dataclasses.dataclass(frozen=True)
class LimitedRequest:
    """A `LimitedRequest` is a request from a user who is limited to some labels."""

    request: HttpRequest
    limit: LabelLimit
    handle: Callable[[HttpRequest], HttpResponse]  # This function applies no limit.

    def require(self, level: str, id: str) -> None:
        """Refuse the request unless the user may see the resource."""
        # The answer must not tell the user whether a resource exists.
        if not self.limit.allows(level, id):
            raise LabelRefusal("This study has none of your labels, or it does not exist.")

    def full_answer(self, **changes: Any) -> Any:
        """Return the JSON that a user without a limit gets. `changes` apply to the request."""
        response = self.handle(dataclasses.replace(self.request, **changes))
        if response.status != 200:
            raise RouteFailed(response)
        return json.loads(response.body)


def _of_one(level: str) -> Callable[[LimitedRequest, str], object]:
    """Return the function for a route that reads or changes only the resource in its path."""

    def answer(limited: LimitedRequest, id: str) -> object:
        limited.require(level, id)
        return limited.full_answer()

    return answer


def _conflicts(limited: LimitedRequest, study: str) -> object:
    """Keep the identity findings whose two sides are both studies that the user may see.

    An order has no labels. `Hidden` counts only the study's own findings, which the user also gets
    from the route for its findings.
    """
    limited.require("studies", study)
    answer = limited.full_answer()
    shown, hidden = [], 0
    for item in answer["Items"]:
        studies = [side.get("Study") for side in item["Sides"]]
        if all(
            each == study or (each and limited.limit.allows("studies", each)) for each in studies
        ):
            shown.append(item)
        elif studies[0] == study:
            hidden += 1
    return answer | {"Items": shown, "Total": len(shown), "Hidden": hidden}


def _related_series(limited: LimitedRequest, instance: str) -> object:
    """Report a series that the user may not see as if it had not arrived."""
    limited.require("instances", instance)

    def visible(series: dict[str, Any]) -> dict[str, Any]:
        if series["Arrived"] and limited.limit.allows("series", series["ID"]):
            return series
        from_the_instance = ("StudyInstanceUID", "SeriesInstanceUID", "Purposes")
        return {key: series[key] for key in from_the_instance} | {"Arrived": False}

    return {"RelatedSeries": list(map(visible, limited.full_answer()["RelatedSeries"]))}


def _open_studies(limited: LimitedRequest) -> object:
    """Return one page of the user's studies that have open findings, and their total."""
    filters = dict(limited.request.query)
    paging = {key: filters.pop(key) for key in list(filters) if key.lower() in _PAGE_KEYS}
    page = dataclasses.replace(limited.request, query=paging).options(PageQuery)
    studies = _visible_studies(limited, filters)
    return {"Items": studies[page.offset : page.offset + page.limit], "Total": len(studies)}


def _visible_studies(limited: LimitedRequest, filters: dict[str, str]) -> list[dict[str, Any]]:
    """Return all studies with open findings that the user may see, with only the user's labels."""
    limit, studies = limited.limit, {}
    for offset in itertools.count(0, _LARGEST_PAGE):
        query = filters | {"offset": str(offset), "limit": str(_LARGEST_PAGE)}
        answer = limited.full_answer(path=f"{ROOT}/studies", query=query)
        for study in answer["Items"]:
            labels = sorted(limit.labels.intersection(study.get("Labels", ())))
            if labels and limit.allows("studies", study["ID"]):
                studies[study["ID"]] = study | {"Labels": labels}
        if offset + _LARGEST_PAGE >= answer["Total"]:
            break
    return list(studies.values())


def _overview(limited: LimitedRequest) -> object:
    """Count the user's own studies, and leave out the problems that belong to no stored study."""
    lines = []
    for line in limited.full_answer()["Items"]:
        view, _, query = line["Link"].partition("?")
        if view == "#/studies" and (rule := dict(parse_qsl(query)).get("open")):
            if count := len(_visible_studies(limited, {"rule": rule})):
                lines.append(line | {"Count": count})
        elif line["Concern"] == OverviewTopic.INACTIVE_FEATURES:
            lines.append(line)
    return {"Items": lines}


# In both lists, `{id}` stands for an id of Orthanc, and `{name}` for a file name with an extension.
WITHOUT_PATIENT_DATA = (
    "GET /app",
    "GET /app/{name}",
    "GET /metrics",
    "GET /search-limit",
    "GET /status",
    "GET /user",
)

# Each function gets the request and the ids in its path, and returns a value to send as JSON.
LIMITED: dict[str, Callable[..., object]] = {
    "GET /instances/{id}": _of_one("instances"),
    "GET /instances/{id}/check": _of_one("instances"),
    "GET /instances/{id}/related-series": _related_series,
    "GET /overview": _overview,
    "GET /studies": _open_studies,
    "GET /studies/{id}": _of_one("studies"),
    "GET /studies/{id}/conflicts": _conflicts,
    "GET /studies/{id}/open-findings": _of_one("studies"),
    "GET /user/labels": lambda limited: {"Limited": True, "Labels": sorted(limited.limit.labels)},
    "POST /studies/{id}/accept": _of_one("studies"),
}
