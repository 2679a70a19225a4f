"""This module has the routes of the journal, under /conformance/hl7/messages."""

import dataclasses
import time

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.hl7.history import SECONDS_REMEMBERED
from orthanc_conformance.hl7.journal import JournalQuery, StoredMessage
from orthanc_conformance.hl7.mllp import MllpFrame
from orthanc_conformance.hl7.receiver import Hl7Receiver
from orthanc_conformance.web.messages import HttpError, HttpRequest, HttpResponse
from orthanc_conformance.web.router import Router
from orthanc_conformance.web.worklist import order_subject


@dataclasses.dataclass(frozen=True)
class _ApplyOptions:
    """`_ApplyOptions` is the optional body of the call that applies a message again."""

    # These are the ids of the items in the entry's `Held` whose patient the user wants replaced.
    replace_patient_of: tuple[str, ...] = ()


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
        options = request.read(_ApplyOptions) if request.body.strip() else _ApplyOptions()
        if confirmed := options.replace_patient_of:
            accessions = {held["ID"]: held["AccessionNumber"] for held in entry["Held"]}
            if not set(confirmed) <= accessions.keys():
                raise HttpError(409, "The journal has no held change of this message for that item")
            orders = dict.fromkeys(order_subject(accessions[item], item) for item in confirmed)
            request.describe_action(f"{id}, replacing the patient of {', '.join(orders)}")
        if entry["Answer"] == "AA" and not entry["Warnings"]:
            raise HttpError(409, "This message has already been applied completely")
        if arrived < time.time() - SECONDS_REMEMBERED:
            raise HttpError(409, "This message is too old to be applied in order with later ones")
        if content is None:
            raise HttpError(
                409, "This message was too large to keep; have the sender send it again"
            )
        outcome = receiver.receive(MllpFrame(content), entry["Peer"], arrived, confirmed)
        if outcome.entry is None:
            raise HttpError(503, f"The message is not in the journal: {outcome.error}")
        problem = "The message could not be applied." if outcome.error else ""
        return dataclasses.replace(HttpResponse.json(find(outcome.entry).entry), problem=problem)
