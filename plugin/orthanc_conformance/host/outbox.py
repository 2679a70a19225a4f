"""Installs the outbox, and sends from it while Orthanc runs."""

from orthanc_conformance.health.overview import OverviewTopic
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.folders import configured_path
from orthanc_conformance.net.tls import Locate
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.sender import OutboxSender, Send
from orthanc_conformance.outbox.settings import PeerSettings
from orthanc_conformance.web.outbox import add_routes


def install(host: PluginContext) -> Outbox:
    """Also with no destination: what waits for one that was removed must still show."""
    outbox = Outbox(host.database, host.metrics)
    add_routes(host.router, outbox)
    host.overview.watch(OverviewTopic.UNDELIVERED, outbox.undelivered, "#/outbox")
    return outbox


def add_sender(
    host: PluginContext, feature: str, outbox: Outbox, name: str, peer: PeerSettings, send: Send
) -> None:
    host.services.append(
        (feature, OutboxSender(outbox, name, peer, send, locator(host), host.metrics))
    )


def locator(host: PluginContext) -> Locate:
    """Orthanc is asked now: our threads may not call every version of it."""
    return configured_path(host.orthanc, "").joinpath
