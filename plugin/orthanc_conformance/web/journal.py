"""This module has the routes of the journal, under /conformance/hl7/messages."""

import time

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.hl7.history import SECONDS_REMEMBERED
from orthanc_conformance.hl7.journal import JournalQuery, StoredMessage
from orthanc_conformance.hl7.mllp import MllpFrame
from orthanc_conformance.hl7.receiver import Hl7Receiver
from orthanc_conformance.web.messages import HttpError, HttpRequest
from orthanc_conformance.web.router import Router


def add_routes(router: Router, receiver: Hl7Receiver) -> None:
    def find(id: str) -> StoredMessage:
        with receiver.journal() as journal:
            if not (found := journal.get(id)):
                raise HttpError(404, "The journal has no such message")
            return found

    @router.route("GET", "/hl7/messages", UserAction.READ_JOURNAL)
    def page(request: HttpRequest) -> object:
        search = request.options(JournalQuery)
        with receiver.journal() as journal:
            items, total = journal.page(search)
        return {"Items": items, "Total": total}

    @router.route("GET", "/hl7/messages/{id}", UserAction.READ_JOURNAL)
    def read(request: HttpRequest, id: str) -> object:
        return find(id).entry

    @router.route("POST", "/hl7/messages/{id}/apply", UserAction.APPLY_AGAIN)
    def apply(request: HttpRequest, id: str) -> object:
        entry, content, arrived = find(id)
        if entry["Answer"] == "AA" and not entry["Warnings"]:
            raise HttpError(409, "This message has already been applied completely")
        if arrived < time.time() - SECONDS_REMEMBERED:
            raise HttpError(409, "This message is too old to be applied in order with later ones")
        if content is None:
            raise HttpError(
                409, "This message was too large to keep; have the sender send it again"
            )
        outcome = receiver.receive(MllpFrame(content), entry["Peer"], arrived)
        if outcome.entry is None:
            raise HttpError(503, f"The message is not in the journal: {outcome.error}")
        return find(outcome.entry).entry
