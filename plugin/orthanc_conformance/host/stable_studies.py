"""This module tells the `StableStudyNotifier` what Orthanc stores, and runs its worker."""

from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.jobs.worker import Worker

_INTERVAL_SECONDS = 0.5


def install(host: PluginContext) -> None:
    """Start watching studies. Call this function after every feature has subscribed."""
    notifier = host.stable_studies
    if notifier.has_subscribers:
        host.store_observers.append(
            lambda stored: notifier.note_store(stored.instance_info.study_instance_uid)
        )
        host.services.append(("Inspection", _NotifierWorker(host)))


class _NotifierWorker(Worker):
    """The notifier's worker, which saves the latest stores when Orthanc stops."""

    def __init__(self, host: PluginContext) -> None:
        self._notifier = host.stable_studies
        name = "Announcing stable studies"
        super().__init__(name, _INTERVAL_SECONDS, self._notifier.advance, host.metrics)

    def stop(self) -> None:
        super().stop()
        self._notifier.save()
