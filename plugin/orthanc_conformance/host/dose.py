"""This module installs the dose check, which compares each PET and NM series with its order."""

from orthanc_conformance.dose.check import DoseCheck
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.worklist.worklist import Worklist


def install(host: PluginContext, worklist: Worklist | None) -> None:
    """Register the dose check, if it is enabled and there is a worklist."""
    settings = host.config.dose_check
    enabled = settings.enable and worklist is not None
    if host.features.declare("DoseCheck", enabled=enabled) and worklist:
        host.series_checks.register(DoseCheck(worklist, settings, host.policies, host.metrics))
