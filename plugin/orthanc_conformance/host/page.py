"""Installs the operators' page, with the device reports and the audit that it shows."""

from orthanc_conformance.health.overview import Concern
from orthanc_conformance.host.context import Host
from orthanc_conformance.host.folders import storage_directory
from orthanc_conformance.reports.audit.audit import Audit
from orthanc_conformance.reports.audit.pace import Pace
from orthanc_conformance.reports.audit.survey import Survey
from orthanc_conformance.reports.devices.gauge import NewFaultGauge
from orthanc_conformance.reports.devices.novelty import State
from orthanc_conformance.reports.devices.report import DeviceReports
from orthanc_conformance.reports.devices.review import Review
from orthanc_conformance.reports.reviews.check import Check
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.web import audit as audit_routes
from orthanc_conformance.web import devices, page


def install(host: Host, identity: Check) -> None:
    _install_devices(host)
    _install_overview(host)
    page.add_routes(host.router)
    # Orthanc cuts a search short without saying so, and has no route for this setting.
    limit = {"LimitFindResults": host.orthanc_config.get("LimitFindResults", 0)}
    host.router.route("GET", "/search-limit")(lambda _: limit)
    _extend_explorer(host)
    _install_audit(host, identity)


def _install_devices(host: Host) -> None:
    reports, review = DeviceReports(host.database, host.policy.catalogue), Review(host.database)

    def read(instance: str) -> bytes:
        return host.archive.get_bytes(f"/instances/{instance}/file")

    routes = devices.DeviceRoutes(reports, review, host.totals, host.policy, host.config, read)
    routes.add_to(host.router)
    host.metrics.before_scrape(NewFaultGauge(review, host.metrics).update)

    def devices_with(state: State) -> int:
        host.totals.flush()
        return review.devices_with(state)

    watch = host.overview.watch
    watch(Concern.NEW_FAULTS, lambda: devices_with(State.NEW), "#/devices?faults=new")
    watch(
        Concern.UNREVIEWED_FAULTS,
        lambda: devices_with(State.UNREVIEWED),
        "#/devices?faults=unreviewed",
    )


def _install_overview(host: Host) -> None:
    def inactive() -> int:
        return sum(f.enabled and not f.active for f in host.features.all().values())

    host.overview.watch(Concern.INACTIVE_FEATURES, inactive, "#/status")
    host.overview.watch(
        Concern.DOSE_MISMATCHES,
        lambda: host.reviews.count_studies([DOSE_MISMATCH.id]),
        f"#/studies?open={DOSE_MISMATCH.id}",
    )
    host.router.route("GET", "/overview")(lambda _: {"Items": host.overview.lines()})


def _extend_explorer(host: Host) -> None:
    """Orthanc keeps one script for each plugin, so the site's own is added to ours."""
    extend, ours = host.orthanc.ExtendOrthancExplorer, page.explorer_script()
    extend(ours)
    host.orthanc.ExtendOrthancExplorer = lambda script: extend(f"{ours}\n{script}")


def _install_audit(host: Host, identity: Check) -> None:
    pace = Pace()
    storage = storage_directory(host.orthanc, host.orthanc_config)
    survey = Survey(host.archive, storage, host.policy, host.reviews, identity, host.metrics)
    audit = Audit(host.archive, survey, host.database, pace, host.metrics)
    if host.features.declare("Audit", obstacle=host.threads_obstacle):
        host.store_observers.append(lambda _: pace.note_store())
        host.services.append(("Audit", audit))
    audit_routes.add_routes(host.router, audit, host.threads_obstacle, host.archive, host.policy)
