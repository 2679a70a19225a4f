"""This module installs the identity check, with its route, its metric and its overview entry."""

from orthanc_conformance.health.overview import OverviewTopic
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.identity.backfill import ArchiveBackfill
from orthanc_conformance.identity.check import IdentityCheck
from orthanc_conformance.rules.identity import patients as rules
from orthanc_conformance.web import conflicts
from orthanc_conformance.worklist.worklist import Worklist


def install(host: PluginContext, worklist: Worklist | None) -> IdentityCheck:
    """Register the identity check and return it. Without a worklist, it compares no orders."""
    backfill = None
    if not host.threads_obstacle:
        backfill = ArchiveBackfill(host.archive, host.database, host.series_checks)
        host.services.append(("Inspection", backfill))
    check = IdentityCheck(host.database, host.policies, host.metrics, worklist, backfill)
    host.series_checks.register(check)
    conflicts.add_routes(host.router, host.archive, host.database)

    def studies() -> int:
        return host.series_checks.count_studies(rule.id for rule in rules.ALL)

    host.overview.watch(OverviewTopic.WRONG_PATIENTS, studies, "#/studies?open=identity")
    gauge = host.metrics.gauge("identity_studies", "Studies with an open identity conflict.")
    host.metrics.before_scrape(lambda: gauge.set(studies()))
    return check
