"""This module installs the dose check, which compares each PET and NM series with its order."""

from orthanc_conformance.dose.check import DoseCheck
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.worklist.worklist import Worklist

_TIDY_SECONDS = 3600


def install(host: PluginContext, worklist: Worklist | None) -> None:
    """Register the dose check, if it is enabled and there is a worklist."""
    settings = host.config.dose_check
    enabled = settings.enable and worklist is not None
    if host.features.declare("DoseCheck", enabled=enabled) and worklist:
        check = DoseCheck(worklist, settings, host.policies, host.metrics)
        host.series_checks.register(check)
        tidying = Worker("Tidying dose checks", _TIDY_SECONDS, check.originals.tidy, host.metrics)
        host.services.append(("DoseCheck", tidying))
