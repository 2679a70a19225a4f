"""This module installs the outbox, and the workers that send its messages while Orthanc runs."""

from orthanc_conformance.health.overview import OverviewTopic
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.folders import path_resolver
from orthanc_conformance.net.tls import Locate
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.sender import OutboxSender, Send
from orthanc_conformance.outbox.settings import PeerSettings
from orthanc_conformance.web.outbox import add_routes


def install(host: PluginContext) -> Outbox:
    """Create the outbox and add its routes.

    Call this function even if no destination is configured, because messages for a destination that
    was removed must still be shown.
    """
    outbox = Outbox(host.database, host.metrics)
    add_routes(host.router, outbox)
    host.overview.watch(OverviewTopic.UNDELIVERED, outbox.undelivered, "#/outbox")
    host.overview.watch(OverviewTopic.UNDELIVERED_REPORTS, outbox.undelivered_reports, "#/outbox")
    return outbox


def add_sender(
    host: PluginContext, feature: str, outbox: Outbox, name: str, peer: PeerSettings, send: Send
) -> None:
    """Add the destination `name` to the outbox, with a worker that belongs to `feature`."""
    host.services.append(
        (feature, OutboxSender(outbox, name, peer, send, locator(host), host.metrics))
    )


def locator(host: PluginContext) -> Locate:
    """Return a function that resolves a path from the configuration.

    Orthanc is asked for the base folder now, because on some versions the plugin's own threads may
    not call Orthanc.
    """
    return path_resolver(host.orthanc)
