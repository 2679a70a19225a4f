"""This module connects the series checks to Orthanc, and adds the routes that show findings."""

import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.gate.incoming import StoredInstance
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.series_checks.finding_reader import FindingReader
from orthanc_conformance.web import findings, open_studies


def node_name(orthanc_config: Mapping[str, Any], data_directory: Path) -> str:
    """Return a name that is unique among the nodes that share the records, and survives
    a restart.
    """
    return f"{socket.gethostname()} {orthanc_config.get('HttpPort', '')} {data_directory}"


def install(host: PluginContext) -> None:
    """Tell the series checks what Orthanc stores and deletes, and add their service and routes."""
    series_checks = host.series_checks
    changes, levels = host.orthanc.ChangeType, host.orthanc.ResourceType

    def on_store(stored: StoredInstance) -> None:
        series_checks.observe(
            stored.id,
            stored.instance_info,
            stored.sender,
            stored.patient,
            stored.read,
            stored.facts,
        )

    def on_change(change: int, level: int, id: str) -> None:
        if change == changes.NEW_SERIES:
            host.finding_recorder.series_created(id)
        elif change == changes.DELETED and level in (levels.INSTANCE, levels.SERIES):
            series_checks.deleted(id, series=level == levels.SERIES)
        if level != levels.INSTANCE:
            series_checks.advance_without_threads()

    host.store_observers.append(on_store)
    host.change_observers.append(on_change)
    host.services.append(("Inspection", series_checks))
    recorded = FindingReader(
        host.archive, host.database, host.finding_recorder.metadata, series_checks
    )
    findings.add_routes(host.router, recorded, host.pending)
    open_studies.add_routes(
        host.router, host.archive, host.database, series_checks, host.policies.current().catalogue
    )
