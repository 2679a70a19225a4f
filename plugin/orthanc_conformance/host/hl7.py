"""This module connects the HL7 port and the order status messages to Orthanc."""

import logging

from orthanc_conformance.health.overview import OverviewTopic
from orthanc_conformance.hl7 import sending
from orthanc_conformance.hl7.modalities import why_no_stations
from orthanc_conformance.hl7.receiver import Hl7Receiver
from orthanc_conformance.hl7.server import MllpServer
from orthanc_conformance.hl7.status import OrderStatusNotifier
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.outbox import add_sender, locator
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.settings import STATUS_DESTINATION
from orthanc_conformance.web.journal import add_routes
from orthanc_conformance.worklist.worklist import Worklist

_log = logging.getLogger(__name__)

_FEATURE = "Hl7"
_TIDY_SECONDS = 60


def install(host: PluginContext, worklist: Worklist | None, outbox: Outbox) -> None:
    """Set up the HL7 port, its journal and its status messages, if `Hl7.Enable` is set."""
    settings = host.config.hl7
    obstacle = None if worklist else "it needs Worklist.Enable, for the orders to go to."
    if not host.features.declare(_FEATURE, enabled=settings.enable, obstacle=obstacle):
        return
    assert worklist
    if warning := why_no_stations(settings):
        _log.warning("%s", warning)
    receiver = Hl7Receiver(settings, worklist, host.metrics)

    def refused() -> int:
        with receiver.journal() as journal:
            return journal.refused_today()

    add_routes(host.router, receiver)
    host.overview.watch(OverviewTopic.REFUSED_ORDERS, refused, "#/journal?show=refused")
    tidying = Worker("Tidying the HL7 journal", _TIDY_SECONDS, receiver.tidy, host.metrics)
    server = MllpServer(settings, receiver.answer, host.metrics, locator(host))
    host.services.extend([(_FEATURE, tidying), (_FEATURE, server)])
    if status := settings.status:
        updates = OrderStatusNotifier(outbox, status, settings.default_codec, worklist.zone)
        worklist.listeners.of_items.append(updates.item_changed)
        receiver.listeners.append(updates.message_applied)
        add_sender(host, _FEATURE, outbox, STATUS_DESTINATION, status, sending.send)
