"""This module has the routes of the hot lab, under /conformance/worklist."""

import dataclasses
from datetime import datetime

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.web.messages import HttpError, HttpRequest, HttpResponse
from orthanc_conformance.web.router import Router
from orthanc_conformance.web.worklist import find_item, log_subject
from orthanc_conformance.web.worklist_json import describe
from orthanc_conformance.worklist.folder import FolderUnavailable
from orthanc_conformance.worklist.hot_lab.entering import (
    AmbiguousOrder,
    ImplausibleEntry,
    NoSuchOrder,
    WrongPatient,
)
from orthanc_conformance.worklist.hot_lab.entry import HotLabRequest
from orthanc_conformance.worklist.hot_lab.versions import EntryChanged, NamedItem
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.upstream import UpstreamUnavailable
from orthanc_conformance.worklist.worklist import Worklist

_NO_SUCH_ITEM = "There is no such worklist item"


@dataclasses.dataclass(frozen=True)
class _Removal:
    """A `_Removal` is the body of a request to remove the entries of some steps of one order."""

    items: tuple[NamedItem, ...]

    def __post_init__(self) -> None:
        if not self.items:
            raise InvalidField("Items", "may not be empty")


def add_routes(router: Router, worklist: Worklist) -> None:
    routes = _Routes(worklist)
    router.route("POST", "/worklist/hot-lab", UserAction.ENTER_DOSE)(routes.enter)
    router.route("POST", "/worklist/hot-lab/remove", UserAction.REMOVE_DOSE)(routes.remove)
    router.route("GET", "/worklist/{id}/hot-lab")(routes.steps)
    router.route("DELETE", "/worklist/{id}/hot-lab", UserAction.REMOVE_DOSE)(routes.delete_entry)


class _Routes:
    """`_Routes` has one handler for each route of the hot lab."""

    def __init__(self, worklist: Worklist) -> None:
        self._worklist = worklist
        self._zone = worklist.zone

    def steps(self, request: HttpRequest, id: str) -> object:
        if not (steps := self._worklist.injected_steps(id)):
            raise HttpError(404, _NO_SUCH_ITEM)
        return {
            "Items": [describe(step, self._zone) | {"SameInjection": same} for step, same in steps],
            "Now": datetime.now(self._zone).isoformat(timespec="seconds"),
        }

    def enter(self, request: HttpRequest) -> object:
        measured = request.read(HotLabRequest)
        try:
            entered = self._worklist.enter(measured)
        except ImplausibleEntry as error:
            refusal = {"Message": str(error), "Field": error.field, "CanForce": True}
            return HttpResponse.json(refusal, 400)
        except WrongPatient:
            request.describe_action(f"accession {measured.accession_number.strip()}")
            raise HttpError(409, "This order is another patient's") from None
        except NoSuchOrder:
            problem = _NO_SUCH_ITEM if measured.items else "No order has this accession number"
            raise HttpError(404, problem) from None
        except AmbiguousOrder as error:
            candidates = self._described(error.candidates[:100])
            request.describe_action(log_subject(error.candidates[0]))
            return HttpResponse.failure(409, str(error), Items=candidates)
        except EntryChanged as error:
            return self._changed(request, error)
        except (FolderUnavailable, UpstreamUnavailable) as error:
            raise HttpError(503, f"The order cannot be looked up: {error}") from None
        request.describe_action(
            log_subject(entered.items[0]) + (", forced" if measured.force else "")
        )
        return {
            "Items": self._described(entered.items),
            "Warnings": entered.warnings,
            "Replaced": self._described(entered.replaced),
        }

    def remove(self, request: HttpRequest) -> object:
        try:
            steps = self._worklist.remove_entries(request.read(_Removal).items)
        except NoSuchOrder:
            raise HttpError(404, _NO_SUCH_ITEM) from None
        except EntryChanged as error:
            return self._changed(request, error)
        request.describe_action(log_subject(steps[0]))
        return {}

    def delete_entry(self, request: HttpRequest, id: str) -> object:
        with self._worklist.edit() as store:
            item = find_item(store, id)
            self._worklist.remove_entry(store, item)
        request.describe_action(log_subject(item))
        return {}

    def _changed(self, request: HttpRequest, error: EntryChanged) -> HttpResponse:
        request.describe_action(log_subject(error.items[0]))
        newer = self._described(list(map(self._worklist.current, error.items)))
        return HttpResponse.failure(409, str(error), Newer=newer)

    def _described(self, items: list[WorklistItem]) -> list[dict[str, object]]:
        return [describe(item, self._zone) for item in items]
