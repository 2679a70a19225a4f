"""This module has the routes of the hot lab, under /conformance/worklist."""

from orthanc_conformance.access.roles import UserAction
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
from orthanc_conformance.worklist.upstream import UpstreamUnavailable
from orthanc_conformance.worklist.worklist import Worklist


def add_routes(router: Router, worklist: Worklist) -> None:
    routes = _Routes(worklist)
    router.route("POST", "/worklist/hot-lab", UserAction.ENTER_DOSE)(routes.enter)
    router.route("DELETE", "/worklist/{id}/hot-lab", UserAction.REMOVE_DOSE)(routes.delete_entry)


class _Routes:
    """`_Routes` has one handler for each route of the hot lab."""

    def __init__(self, worklist: Worklist) -> None:
        self._worklist = worklist
        self._zone = worklist.zone

    def enter(self, request: HttpRequest) -> object:
        measured = request.read(HotLabRequest)
        try:
            entered = self._worklist.enter(measured)
        except ImplausibleEntry as error:
            refusal = {"Message": str(error), "Field": error.field, "CanForce": True}
            return HttpResponse.json(refusal, 400)
        except WrongPatient:
            raise HttpError(409, "This order is another patient's") from None
        except NoSuchOrder:
            raise HttpError(404, "No order has this accession number") from None
        except AmbiguousOrder as error:
            candidates = [describe(item, self._zone) for item in error.candidates[:100]]
            return HttpResponse.json({"Message": str(error), "Items": candidates}, 409)
        except (FolderUnavailable, UpstreamUnavailable) as error:
            raise HttpError(503, f"The order cannot be looked up: {error}") from None
        request.describe_action(
            log_subject(entered.items[0]) + (", forced" if measured.force else "")
        )
        items = [describe(item, self._zone) for item in entered.items]
        return {"Items": items, "Warnings": entered.warnings}

    def delete_entry(self, request: HttpRequest, id: str) -> object:
        with self._worklist.edit() as store:
            item = find_item(store, id)
            self._worklist.remove_entry(store, item)
        request.describe_action(log_subject(item))
        return {}
