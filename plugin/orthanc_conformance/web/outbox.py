"""The routes under /conformance/outbox."""

from orthanc_conformance.access.roles import Action
from orthanc_conformance.outbox.message import State
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.store import Entry, Selection, Store
from orthanc_conformance.web.messages import HttpError, Request
from orthanc_conformance.web.router import Router


def add_routes(router: Router, outbox: Outbox) -> None:
    @router.route("GET", "/outbox", Action.READ_JOURNAL)
    def page(request: Request) -> object:
        selection = request.options(Selection)
        with outbox.read() as store:
            items, total = store.page(selection)
            return {"Items": items, "Total": total, "Destinations": outbox.standings(store)}

    @router.route("POST", "/outbox/send-again", Action.SEND_AGAIN)
    def send_all_again(request: Request) -> object:
        request.refuse_body()
        with outbox.edit() as store:
            count = store.send_again(None)
        request.concerns(f"all {count} that were set aside")
        return {"Messages": count}

    @router.route("POST", "/outbox/{id}/send-again", Action.SEND_AGAIN)
    def send_again(request: Request, id: str) -> object:
        with outbox.edit() as store:
            if _find(store, request, id)["State"] == State.BEHIND:
                raise HttpError(409, "An earlier message of this step must go first")
            return {"Messages": store.send_again(id)}

    @router.route("DELETE", "/outbox/{id}", Action.DISCARD_MESSAGE)
    def discard(request: Request, id: str) -> object:
        with outbox.edit() as store:
            _find(store, request, id)
            store.remove(id)
        return {}


def _find(store: Store, request: Request, id: str) -> Entry:
    if not (entry := store.get(id)):
        raise HttpError(404, "The outbox has no such message. It may have been delivered")
    exam = entry["AccessionNumber"] or entry["Subject"]
    request.concerns(f"{entry['Kind']!s} of {exam!s} for {entry['Destination']!s}")
    return entry
