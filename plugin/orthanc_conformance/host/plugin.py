"""This module builds the plugin's shared parts, and installs each feature into Orthanc."""

import json
import logging
from collections.abc import Iterable, Mapping
from typing import Any

from orthanc_conformance.access.action_log import ActionLog
from orthanc_conformance.access.users import UserResolver
from orthanc_conformance.config import Config, read_config
from orthanc_conformance.devices.new_faults import NewFaultDetector
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.health.features import FeatureRegistry
from orthanc_conformance.health.metrics import NO_SENDER, Metrics
from orthanc_conformance.health.overview import Overview
from orthanc_conformance.host import (
    commitment,
    completion,
    dose,
    hl7,
    http,
    identity,
    lifecycle,
    log,
    mpps,
    outbox,
    page,
    series_checks,
    stable_studies,
    store,
    worklist,
)
from orthanc_conformance.host.callbacks import CallbackRegistry
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.folders import data_directory
from orthanc_conformance.host.rest_api import OrthancRestApi
from orthanc_conformance.host.small_stacks import import_early
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.pending.queue import PendingQueue
from orthanc_conformance.quarantine.move import QuarantineMove
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.records.database import Database
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.series_checks.runner import SeriesCheckRunner
from orthanc_conformance.stable_studies import StableStudyNotifier
from orthanc_conformance.version import __version__
from orthanc_conformance.web import related_series, status
from orthanc_conformance.web.role_guard import RoleGuard
from orthanc_conformance.web.waiting import WaitingRouter

_log = logging.getLogger(__name__)

_TOTALS_SECONDS = 2
_MOVE_SECONDS = 1


def install(site_rules: Iterable[Rule]) -> None:
    """Read the configuration and install all features. Raises ValueError if it is invalid."""
    try:
        import orthanc
    except ImportError:
        raise RuntimeError(
            "register() works only in the script that Orthanc's PythonScript setting names"
        ) from None

    log.connect(orthanc)
    orthanc_config = json.loads(orthanc.GetConfiguration())
    try:
        config, policy = read_config(orthanc_config, site_rules)
        if config.enable:
            UserResolver(orthanc_config).check(config.access)
    except ValueError as error:
        _log.error("Orthanc will not start until this is put right. %s", error)
        raise ValueError(str(error)) from None
    if not config.enable:
        _log.warning("Switched off by Conformance.Enable")
        return

    import_early(config)
    host = _host(orthanc, orthanc_config, config, policy)
    quarantine = Quarantine(host.database, host.data_directory, config.quarantine)
    outgoing = outbox.install(host)
    commitment.install(host, store.install(host, quarantine), outgoing)
    orders = worklist.install(host)
    hl7.install(host, orders, outgoing)
    mpps.install(host, orders, outgoing)
    completion.install(host, orders)
    dose.install(host, orders)
    identity_check = identity.install(host, orders)
    series_checks.install(host)
    page.install(host, identity_check)
    stable_studies.install(host)

    related_series.add_routes(host.router, host.archive)
    version = _orthanc_version(orthanc)
    status.add_routes(
        host.router,
        version,
        config,
        host.policies,
        host.features,
        host.database,
        quarantine,
        host.pending,
        host.metrics,
    )
    http.install(host)

    for rule in policy.catalogue:
        host.metrics.findings.labels(rule.id, rule.severity, NO_SENDER)
        if rule.repair:
            host.metrics.repairs.labels(rule.id)
    saving = Worker("Saving device totals", _TOTALS_SECONDS, host.totals.flush, host.metrics)
    host.services.append(("Inspection", saving))
    if host.database.shared:
        move = QuarantineMove(quarantine, host.database, host.data_directory)
        moving = Worker("Moving the quarantine", _MOVE_SECONDS, move.advance, host.metrics)
        host.services.append(("Inspection", moving))
    lifecycle.install(host)
    _log.warning("Version %s is installed, with its records in the %s", __version__, host.database)


def _host(
    orthanc: Any, orthanc_config: Mapping[str, Any], config: Config, policy: Policy
) -> PluginContext:
    metrics, policies = Metrics(), PolicyProvider(policy)
    features = FeatureRegistry(metrics)
    has_labels = orthanc.CheckVersionAdvanced(1, 12, 0)
    labels = features.declare(
        "Labels", obstacle=None if has_labels else "labels need Orthanc 1.12 or later."
    )
    archive = OrthancRestApi(orthanc)
    directory = data_directory(orthanc, orthanc_config, config)
    database = Database(directory, config.database)
    new_fault_detector = NewFaultDetector(config.new_faults, (rule.id for rule in policy.catalogue))
    totals = DeviceTotals(database, new_fault_detector=new_fault_detector)
    user_metadata = orthanc_config.get("UserMetadata", {})
    guard = RoleGuard(config.access, UserResolver(orthanc_config), ActionLog(database), metrics)
    threads_obstacle = _threads_obstacle(orthanc, orthanc_config)
    node = series_checks.node_name(orthanc_config, directory)
    pending = PendingQueue(
        directory / "pending-objects", database, metrics, node=node, threads=not threads_obstacle
    )
    router = WaitingRouter(metrics, guard, pending)
    guard.add_routes(router)
    finding_recorder = FindingRecorder(
        archive, totals, metrics, policies, labels=labels, user_metadata=user_metadata
    )

    return PluginContext(
        orthanc=orthanc,
        orthanc_config=orthanc_config,
        threads_obstacle=threads_obstacle,
        config=config,
        policies=policies,
        data_directory=directory,
        archive=archive,
        callbacks=CallbackRegistry(orthanc),
        database=database,
        features=features,
        finding_recorder=finding_recorder,
        metrics=metrics,
        overview=Overview(metrics),
        pending=pending,
        series_checks=SeriesCheckRunner(
            archive,
            database,
            finding_recorder,
            policies,
            metrics,
            folder=directory / "waiting-series",
            node=node,
            threads=not threads_obstacle,
        ),
        router=router,
        stable_studies=StableStudyNotifier(
            archive, database, orthanc_config.get("StableAge") or 60
        ),
        totals=totals,
    )


def _orthanc_version(orthanc: Any) -> str:
    """Find Orthanc's version by trying version numbers.

    The route /system is not used, because it waits for the store callbacks, and so deadlocks
    without AllowThreads.
    """
    version = [0, 0, 0]
    for place in range(3):
        while orthanc.CheckVersionAdvanced(*version):
            version[place] += 1
            if version[place] > 1000:
                return "mainline"  # It passes for every version.
        version[place] -= 1
    return ".".join(map(str, version))


def _threads_obstacle(orthanc: Any, orthanc_config: Mapping[str, Any]) -> str | None:
    """Return the reason why the plugin's own threads may not call Orthanc, or None if they may."""
    risk = "calling Orthanc back could deadlock it."
    if not hasattr(orthanc, "RegisterStorageCommitmentScpCallback"):
        return f"{risk} Upgrade the Python plugin to 4.3 or later, and set Python.AllowThreads."
    if not orthanc_config.get("Python", {}).get("AllowThreads"):
        return f'{risk} Set "Python": {{"AllowThreads": true}}.'
    return None
