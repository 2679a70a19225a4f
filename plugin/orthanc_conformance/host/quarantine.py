"""This module installs the quarantine's routes, its worker, and its lines on the overview."""

from orthanc_conformance.access.action_log import log_progress
from orthanc_conformance.health.overview import OverviewTopic
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.quarantine.holds import CommitmentHolds
from orthanc_conformance.quarantine.preview import RepairPreviewer
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.release import QuarantineReleaser, StoreFunction
from orthanc_conformance.quarantine.studies import QuarantinedStudies
from orthanc_conformance.quarantine.tasks import QuarantineTasks
from orthanc_conformance.web import quarantine as object_routes
from orthanc_conformance.web.quarantine_studies import QuarantineStudyRoutes

_PAUSE_SECONDS = 0.2
_LOSSY = [f"1.2.840.10008.1.2.4.{number}" for number in (50, 51, 81, 91, 112, 203)]


def install(
    host: PluginContext, quarantine: Quarantine, holds: CommitmentHolds, store: StoreFunction
) -> None:
    """Install the quarantine's features. A release uses `store` to hand an object to Orthanc."""
    obstacle = _obstacle(host)
    host.features.declare("QuarantineRelease", obstacle=obstacle)
    lossy = host.orthanc_config.get("IngestTranscoding") in _LOSSY
    releaser = QuarantineReleaser(
        quarantine, holds, host.archive, host.policies, store, lossy=lossy
    )
    studies = QuarantinedStudies(host.database, quarantine, host.archive)
    tasks = QuarantineTasks(
        host.database, quarantine, None if obstacle else releaser, host.metrics, log_progress
    )
    previews = RepairPreviewer(quarantine, releaser, host.policies)
    routes = QuarantineStudyRoutes(quarantine, studies, tasks, previews, host.policies, obstacle)
    routes.add_to(host.router)
    object_routes.add_routes(host.router, quarantine, studies, tasks, holds, releaser, obstacle)

    def work() -> None:
        tasks.advance()
        studies.catch_up()

    working = Worker("Working on the quarantine", _PAUSE_SECONDS, work, host.metrics)
    host.services.append(("Inspection", working))

    host.overview.watch(OverviewTopic.QUARANTINE, studies.count, "#/quarantine")
    host.overview.watch(OverviewTopic.REUSED_UIDS, holds.count, "#/quarantine?show=reused")
    waiting = host.metrics.gauge(
        "reused_uids_waiting", "SOP Instance UIDs that are not committed until an operator acts."
    )
    host.metrics.before_scrape(lambda: waiting.set(holds.count()))


def _obstacle(host: PluginContext) -> str | None:
    """Return the reason why this node cannot release objects, or None if it can."""
    if host.orthanc_config.get("ReadOnly") and host.orthanc.CheckVersionAdvanced(1, 12, 5):
        return "this Orthanc is ReadOnly. Release from a node that may store."
    if not host.orthanc_config.get("StoreDicom", True):
        return "StoreDicom is off, so Orthanc would keep no file."
    return host.threads_obstacle
