"""This module installs `Worklist.CompleteOnStableStudy`."""

from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.worklist.completion import StableStudyCompleter
from orthanc_conformance.worklist.worklist import Worklist


def install(host: PluginContext, worklist: Worklist | None) -> None:
    """Subscribe to stable studies, if the site has asked for it and this Orthanc allows it."""
    if not (senders := host.config.worklist.complete_on_stable_study):
        return
    obstacle = host.threads_obstacle if worklist else "it needs Worklist.Enable."
    if host.features.declare("CompleteOnStableStudy", obstacle=obstacle) and worklist:
        completer = StableStudyCompleter(host.archive, worklist, senders, host.metrics)
        host.stable_studies.subscribe(completer.complete)
