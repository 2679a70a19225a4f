"""This module has the routes of the outbox, under /conformance/outbox."""

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.outbox.message import DeliveryState
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.store import OutboxFilter, OutboxRow, OutboxStore
from orthanc_conformance.web.messages import HttpError, HttpRequest
from orthanc_conformance.web.router import Router


def add_routes(router: Router, outbox: Outbox) -> None:
    @router.route("GET", "/outbox", UserAction.READ_JOURNAL)
    def page(request: HttpRequest) -> object:
        selection = request.options(OutboxFilter)
        with outbox.read() as store:
            items, total = store.page(selection)
            return {
                "Items": items,
                "Total": total,
                "Destinations": outbox.destination_statuses(store),
            }

    @router.route("POST", "/outbox/send-again", UserAction.SEND_AGAIN)
    def send_all_again(request: HttpRequest) -> object:
        request.refuse_body()
        with outbox.edit() as store:
            count = store.send_again(None)
        request.describe_action(f"all {count} that were set aside")
        return {"Messages": count}

    @router.route("POST", "/outbox/{id}/send-again", UserAction.SEND_AGAIN)
    def send_again(request: HttpRequest, id: str) -> object:
        with outbox.edit() as store:
            if _find(store, request, id)["State"] == DeliveryState.BEHIND:
                raise HttpError(409, "An earlier message of this step must be sent first")
            return {"Messages": store.send_again(id)}

    @router.route("DELETE", "/outbox/{id}", UserAction.DISCARD_MESSAGE)
    def discard(request: HttpRequest, id: str) -> object:
        with outbox.edit() as store:
            _find(store, request, id)
            store.remove(id)
        return {}


def _find(store: OutboxStore, request: HttpRequest, id: str) -> OutboxRow:
    """Return the message with this id, and name it as the subject of the action log's entry."""
    if not (entry := store.get(id)):
        raise HttpError(404, "The outbox has no such message. It may have been delivered")
    exam = entry["AccessionNumber"] or entry["Subject"]
    request.describe_action(f"{entry['Kind']!s} of {exam!s} for {entry['Destination']!s}")
    return entry
