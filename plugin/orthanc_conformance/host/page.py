"""This module installs the page, and the device reports and the audit that the page shows."""

from orthanc_conformance.audit.audit import ArchiveAudit, audit_throttle
from orthanc_conformance.audit.scan import AuditScan
from orthanc_conformance.devices.acceptance import FaultAcceptanceStore
from orthanc_conformance.devices.gauge import DeviceGauges
from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.devices.report import DeviceReportReader
from orthanc_conformance.health.overview import OverviewTopic
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.folders import storage_directory
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.series_checks.check import SeriesCheck
from orthanc_conformance.web import audit as audit_routes
from orthanc_conformance.web import devices, page


def install(host: PluginContext, identity: SeriesCheck) -> None:
    """Install the page's routes and features. The audit runs the series check `identity`."""
    _install_devices(host)
    _install_overview(host)
    page.add_routes(host.router)
    # Orthanc cuts a search short without saying so, and has no route for this setting.
    limit = {"LimitFindResults": host.orthanc_config.get("LimitFindResults", 0)}
    host.router.route("GET", "/search-limit")(lambda _: limit)
    _extend_explorer(host)
    _install_audit(host, identity)


def _install_devices(host: PluginContext) -> None:
    reports = DeviceReportReader(host.database, host.policies.current().catalogue)
    acceptances = FaultAcceptanceStore(host.database)

    def read(instance: str) -> bytes:
        return host.archive.get_bytes(f"/instances/{instance}/file")

    routes = devices.DeviceRoutes(reports, acceptances, host.totals, host.policies, read)
    routes.add_to(host.router)
    host.metrics.before_scrape(DeviceGauges(acceptances, host.metrics).update)

    def devices_with(state: FaultState) -> int:
        host.totals.flush()
        return acceptances.devices_with(state)

    watch = host.overview.watch
    watch(OverviewTopic.NEW_FAULTS, lambda: devices_with(FaultState.NEW), "#/devices?faults=new")
    watch(
        OverviewTopic.UNREVIEWED_FAULTS,
        lambda: devices_with(FaultState.UNREVIEWED),
        "#/devices?faults=unreviewed",
    )


def _install_overview(host: PluginContext) -> None:
    def inactive() -> int:
        return sum(f.enabled and not f.active for f in host.features.all().values())

    host.overview.watch(OverviewTopic.INACTIVE_FEATURES, inactive, "#/status")
    host.overview.watch(
        OverviewTopic.DOSE_MISMATCHES,
        lambda: host.series_checks.count_studies([DOSE_MISMATCH.id]),
        f"#/studies?open={DOSE_MISMATCH.id}",
    )
    host.router.route("GET", "/overview")(lambda _: {"Items": host.overview.lines()})


def _extend_explorer(host: PluginContext) -> None:
    """Add the plugin's script to Orthanc Explorer.

    Orthanc keeps only one script for each plugin, so a script that the site adds later is appended.
    """
    extend, plugin_script = host.orthanc.ExtendOrthancExplorer, page.explorer_script()
    extend(plugin_script)
    host.orthanc.ExtendOrthancExplorer = lambda script: extend(f"{plugin_script}\n{script}")


def _install_audit(host: PluginContext, identity: SeriesCheck) -> None:
    throttle = audit_throttle()
    storage = storage_directory(host.orthanc, host.orthanc_config)
    scan = AuditScan(
        host.archive, storage, host.policies, host.series_checks, identity, host.metrics
    )
    audit = ArchiveAudit(host.archive, scan, host.database, throttle, host.metrics)
    if host.features.declare("Audit", obstacle=host.threads_obstacle):
        host.store_observers.append(lambda _: throttle.note_store())
        host.services.append(("Audit", audit))
    audit_routes.add_routes(host.router, audit, host.threads_obstacle, host.archive, host.policies)
