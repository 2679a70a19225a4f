"""Decides when the RIS is told an order's status: IHE RAD-3, Order Status Update."""

import dataclasses
from collections.abc import Sequence
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import STATUS, text
from orthanc_conformance.hl7 import status_message
from orthanc_conformance.hl7.mapping import FILLER, PLACER
from orthanc_conformance.hl7.origins import origin_of
from orthanc_conformance.hl7.settings import OrderStatus, OrderStatusSettings
from orthanc_conformance.hl7.step_keys import by_numbers, same_order
from orthanc_conformance.outbox.message import OutboxMessage, new_id
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.settings import STATUS_DESTINATION
from orthanc_conformance.worklist.item import (
    OPEN_STATES,
    ChangeCause,
    ItemChange,
    ItemSource,
    ItemState,
    WorklistItem,
)
from orthanc_conformance.worklist.store import WorklistStore


@dataclasses.dataclass(frozen=True)
class OrderStatusNotifier:
    """The status is the whole order's: a RIS that is told CM closes the steps that remain."""

    outbox: Outbox
    settings: OrderStatusSettings
    default_codec: str
    zone: tzinfo

    def item_changed(self, store: WorklistStore, change: ItemChange) -> None:
        # A step that fell silent may well have been done, so a time-out is no news.
        if change.cause is ChangeCause.SCANNER:
            self._review(store, [change], by_scanner=True)

    def message_applied(self, store: WorklistStore, changes: Sequence[ItemChange]) -> None:
        """For what an order brings about without having said it.

        It came after its exam had begun, or it withdrew the last step that was still open.
        """
        self._review(store, list(filter(_is_news, changes)), by_scanner=False)

    def _review(
        self, store: WorklistStore, changes: Sequence[ItemChange], *, by_scanner: bool
    ) -> None:
        before = {each.after.id: each.before for each in changes if each.after}
        reviewed: set[str] = set()
        for item in (each.after for each in changes):
            if not item or item.source is not ItemSource.HL7 or item.id in reviewed:
                continue
            steps = _steps_of_order(store, item)
            reviewed.update(step.id for step in steps)
            status = _status(steps)
            earlier = _status([was for step in steps if (was := before.get(step.id, step))])
            news = status != earlier and (by_scanner or any(map(_is_ahead_of_ris, steps)))
            if status and news and status in self.settings.statuses:
                live = (step for step in (item, *steps) if not step.withdrawn)
                self._post(store, next(live), status)

    def _post(self, store: WorklistStore, item: WorklistItem, status: OrderStatus) -> None:
        origin = origin_of(store.transaction, item.id)
        origin = origin or status_message.assumed_origin(self.default_codec)
        id = new_id()
        message = OutboxMessage(
            id=id,
            # The filler's number may come only with a later message.
            subject=text(item.tags, PLACER) or text(item.tags, FILLER) or item.accession,
            kind=status.value,
            accession=item.accession,
            patient_id=item.patient_id,
            encoding=origin.codec,
            content=status_message.write(id, item, status, origin, self.settings, self.zone),
        )
        self.outbox.post(store.transaction, STATUS_DESTINATION, message)


def _is_news(change: ItemChange) -> bool:
    before, after = change.before, change.after
    if after is None:
        return False
    if before is None:
        return _is_ahead_of_ris(after)
    return after.withdrawn and before.is_open


def _is_ahead_of_ris(step: WorklistItem) -> bool:
    """Whether it has come to a state that the RIS has not given it."""
    return step.state not in (ItemState.SCHEDULED, text(step.step, STATUS))


def _steps_of_order(store: WorklistStore, item: WorklistItem) -> list[WorklistItem]:
    """Withdrawn ones too."""
    steps = {item.id: item}
    for selection in by_numbers(item.tags):
        for step in store.scan(selection):
            if same_order(item.tags, step.tags) and store.patients.same(item.patient, step.patient):
                steps.setdefault(step.id, step)
    return list(steps.values())


def _status(steps: Sequence[WorklistItem]) -> OrderStatus | None:
    """None for an order that the RIS has withdrawn."""
    states = {step.state for step in steps if not step.withdrawn}
    if not states:
        return None
    if states == {ItemState.SCHEDULED}:
        return OrderStatus.SCHEDULED
    if states.intersection(OPEN_STATES):
        return OrderStatus.IN_PROGRESS
    return OrderStatus.COMPLETED if ItemState.COMPLETED in states else OrderStatus.DISCONTINUED
