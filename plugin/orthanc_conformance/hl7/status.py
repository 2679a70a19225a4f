"""This module decides when the RIS is sent an Order Status Update (IHE RAD-3)."""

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
    """An `OrderStatusNotifier` puts a message into the outbox when an order's status changes.

    The status is that of the whole order, because a RIS that receives CM closes all remaining
    steps.
    """

    outbox: Outbox
    settings: OrderStatusSettings
    default_codec: str
    zone: tzinfo

    def item_changed(self, store: WorklistStore, change: ItemChange) -> None:
        """Report the order's new status if a scanner caused this change."""
        # A step that timed out may have been performed, so a timeout is not reported.
        if change.cause is ChangeCause.SCANNER:
            self._notify(store, [change], by_scanner=True)

    def message_applied(self, store: WorklistStore, changes: Sequence[ItemChange]) -> None:
        """Report a status that an order message caused but did not itself state.

        This happens if the order arrives after its exam has begun, or if the message withdraws the
        last open step.
        """
        self._notify(store, list(filter(_may_change_status, changes)), by_scanner=False)

    def _notify(
        self, store: WorklistStore, changes: Sequence[ItemChange], *, by_scanner: bool
    ) -> None:
        before = {each.after.id: each.before for each in changes if each.after}
        checked: set[str] = set()
        for item in (each.after for each in changes):
            if not item or item.source is not ItemSource.HL7 or item.id in checked:
                continue
            steps = _steps_of_order(store, item)
            checked.update(step.id for step in steps)
            status = _status(steps)
            earlier = _status([was for step in steps if (was := before.get(step.id, step))])
            must_report = status != earlier and (by_scanner or any(map(_is_ahead_of_ris, steps)))
            if status and must_report and status in self.settings.statuses:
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


def _may_change_status(change: ItemChange) -> bool:
    before, after = change.before, change.after
    if after is None:
        return False
    if before is None:
        return _is_ahead_of_ris(after)
    return after.withdrawn and before.is_open


def _is_ahead_of_ris(step: WorklistItem) -> bool:
    """Return whether a step has reached a state that the RIS did not give it."""
    return step.state not in (ItemState.SCHEDULED, text(step.step, STATUS))


def _steps_of_order(store: WorklistStore, item: WorklistItem) -> list[WorklistItem]:
    """Return all steps of the item's order, including withdrawn steps."""
    steps = {item.id: item}
    for selection in by_numbers(item.tags):
        for step in store.scan(selection):
            if same_order(item.tags, step.tags) and store.patients.same(item.patient, step.patient):
                steps.setdefault(step.id, step)
    return list(steps.values())


def _status(steps: Sequence[WorklistItem]) -> OrderStatus | None:
    """Return the status of an order with these steps, or None if the RIS has withdrawn them all."""
    states = {step.state for step in steps if not step.withdrawn}
    if not states:
        return None
    if states == {ItemState.SCHEDULED}:
        return OrderStatus.SCHEDULED
    if states.intersection(OPEN_STATES):
        return OrderStatus.IN_PROGRESS
    return OrderStatus.COMPLETED if ItemState.COMPLETED in states else OrderStatus.DISCONTINUED
