"""This module defines what every feature is given when it is installed into Orthanc."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

from orthanc_conformance.archive import Archive
from orthanc_conformance.config import Config
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate.incoming import StoredInstance
from orthanc_conformance.health.features import FeatureRegistry
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.health.overview import Overview
from orthanc_conformance.host.callbacks import CallbackRegistry
from orthanc_conformance.pending.queue import PendingQueue
from orthanc_conformance.records.database import Database
from orthanc_conformance.series_checks.runner import SeriesCheckRunner
from orthanc_conformance.stable_studies import StableStudyNotifier
from orthanc_conformance.web.router import Router


class Service(Protocol):
    """A `Service` is a thread or a port that runs from Orthanc's start until it stops."""

    def start(self) -> None: ...

    def stop(self) -> None:
        """End every thread and close every port, or Orthanc hangs on exit and crashes on reset."""


@dataclasses.dataclass(frozen=True)
class PluginContext:
    """A `PluginContext` holds the configuration and the parts that all features share."""

    orthanc: Any
    orthanc_config: Mapping[str, Any]
    # Why the plugin's own threads may not call Orthanc here; None if they may.
    threads_obstacle: str | None
    config: Config
    policies: PolicyProvider
    data_directory: Path
    archive: Archive
    callbacks: CallbackRegistry
    database: Database
    features: FeatureRegistry
    finding_recorder: FindingRecorder
    metrics: Metrics
    overview: Overview
    pending: PendingQueue
    series_checks: SeriesCheckRunner
    router: Router
    stable_studies: StableStudyNotifier
    totals: DeviceTotals
    # Each service has the name of its feature, which becomes inactive if `start` raises.
    services: list[tuple[str, Service]] = dataclasses.field(default_factory=list)
    # These are called for each stored instance. They must not wait, since the next store would.
    store_observers: list[Callable[[StoredInstance], None]] = dataclasses.field(
        default_factory=list
    )
    # These are called from Orthanc's change callback, with its arguments.
    change_observers: list[Callable[[int, int, str], None]] = dataclasses.field(
        default_factory=list
    )
