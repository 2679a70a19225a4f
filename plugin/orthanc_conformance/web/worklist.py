"""This module has the routes of the worklist, under /conformance/worklist."""

import dataclasses
from datetime import datetime, tzinfo
from typing import Annotated

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.schema import InvalidField, NumberRange
from orthanc_conformance.web.messages import HttpError, HttpRequest
from orthanc_conformance.web.router import ROOT, Router
from orthanc_conformance.web.worklist_json import describe
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.item import ItemSource, ItemState, WorklistItem
from orthanc_conformance.worklist.order import RestOrder, completed, for_survivor, new_id
from orthanc_conformance.worklist.store import ItemFilter, WorklistStore
from orthanc_conformance.worklist.worklist import Worklist

_NO_SUCH_ITEM = "There is no such worklist item"


@dataclasses.dataclass(frozen=True)
class _Filters:
    """`_Filters` is the query for the list of worklist items."""

    day: str = ""  # This is a date, or "today" in the site's time zone.
    station: str = ""
    modality: str = ""
    accession: str = ""
    patient_id: str = ""
    state: ItemState | None = None
    source: ItemSource | None = None
    since: Annotated[int, NumberRange(0)] = 0
    limit: Annotated[int, NumberRange(1, 1000)] = 100

    def selection(self, zone: tzinfo) -> ItemFilter:
        if not (self.station + self.modality + self.accession + self.patient_id).isprintable():
            raise InvalidField("", "a filter may not contain control characters")
        return ItemFilter(
            days=(day, day) if (day := self._day(zone)) else None,
            station=self.station.strip() or None,
            modality=self.modality.strip().upper() or None,
            accession=self.accession.strip() or None,
            patient_id=self.patient_id.strip() or None,
            states=[self.state] if self.state else [],
            sources=[self.source] if self.source else [],
        )

    def _day(self, zone: tzinfo) -> str:
        if self.day.lower() == "today":
            return times.to_da(datetime.now(zone))
        try:
            return self.day and times.to_da(times.parse_date(self.day))
        except ValueError as error:
            raise InvalidField("Day", str(error)) from None


def add_routes(router: Router, worklist: Worklist) -> None:
    routes = _Routes(worklist)
    router.route("GET", "/worklist")(routes.page)
    router.route("POST", "/worklist", UserAction.CREATE_ORDER)(routes.create)
    router.route("GET", "/worklist/{id}")(routes.read)
    router.route("PUT", "/worklist/{id}", UserAction.CHANGE_ORDER)(routes.replace)
    router.route("DELETE", "/worklist/{id}", UserAction.DELETE_ORDER)(routes.delete)


class _Routes:
    """`_Routes` has one handler for each route of the worklist."""

    def __init__(self, worklist: Worklist) -> None:
        self._worklist = worklist
        self._zone = worklist.zone

    def page(self, request: HttpRequest) -> object:
        filters = request.options(_Filters)
        page = self._worklist.page(filters.selection(self._zone), filters.since, filters.limit)
        return {
            "Items": [describe(item, self._zone) for item in page.items],
            "Total": page.total,
            "Now": datetime.now(self._zone).isoformat(timespec="seconds"),
            "Warnings": page.warnings,
        }

    def create(self, request: HttpRequest) -> object:
        tags = request.read(RestOrder).content(self._zone)
        id = new_id(tags)
        with self._worklist.edit() as store:
            earlier = next(store.scan(ItemFilter(id=id)), None)
            stated = completed(id, tags, earlier)
            filed = for_survivor(store.patients, stated)
            store.put(id, ItemSource.REST, filed)
            if not earlier and Patient.of(filed) != Patient.of(stated):
                store.set_patient_before_merge(id, stated)  # An A37 can then return the order.
            action = UserAction.CHANGE_ORDER if earlier else UserAction.CREATE_ORDER
            request.describe_action(log_subject(find_item(store, id)), action)
        return {"ID": id, "Path": f"{ROOT}/worklist/{id}"}

    def read(self, request: HttpRequest, id: str) -> object:
        if not (item := self._worklist.get(id)):
            raise HttpError(404, _NO_SUCH_ITEM)
        return describe(item, self._zone) | {"Tags": item.tags}

    def replace(self, request: HttpRequest, id: str) -> object:
        tags = request.read(RestOrder).content(self._zone)
        with self._worklist.edit() as store:
            earlier = _own_item(store, request, id)
            store.put(
                id, earlier.source, for_survivor(store.patients, completed(id, tags, earlier))
            )
        return {"ID": id, "Path": f"{ROOT}/worklist/{id}"}

    def delete(self, request: HttpRequest, id: str) -> object:
        with self._worklist.edit() as store:
            store.remove(_own_item(store, request, id).id)
        return {}


def log_subject(item: WorklistItem) -> str:
    """Return the words that name an item in the action log."""
    return order_subject(item.accession, item.id)


def order_subject(accession: str, item_id: str) -> str:
    """Return the words that name an order in the action log, even without an accession number."""
    return f"accession {accession}" if accession else f"item {item_id}"


def find_item(store: WorklistStore, id: str) -> WorklistItem:
    """Return the item with this id, or answer with status 404."""
    for item in store.scan(ItemFilter(id=id)):
        return item
    raise HttpError(404, _NO_SUCH_ITEM)


def _own_item(store: WorklistStore, request: HttpRequest, id: str) -> WorklistItem:
    """Return an item that may be changed here, and name it in the action log's entry.

    Refuse a copy from the folder or from the upstream SCP.
    """
    item = find_item(store, id)
    request.describe_action(log_subject(item))
    if item.source in (ItemSource.FOLDER, ItemSource.UPSTREAM):
        raise HttpError(409, f"This item is a copy. Change it at its source: {item.source}")
    return item
