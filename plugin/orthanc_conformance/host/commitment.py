"""This module installs Storage Commitment, and answers the callbacks of Orthanc's job."""

import functools
from collections.abc import Mapping

from orthanc_conformance.commitment.commitment import CommitmentGuard, HoldLookup
from orthanc_conformance.commitment.counting import ReferenceCounter
from orthanc_conformance.commitment.dispatcher import ReportDispatcher
from orthanc_conformance.commitment.lookup import InstanceFinder
from orthanc_conformance.commitment.modalities import Modalities
from orthanc_conformance.commitment.queue import ReportQueue
from orthanc_conformance.commitment.request import CommitmentRequest, CommitmentResult, Reference
from orthanc_conformance.commitment.restored_jobs import RestoredJobs
from orthanc_conformance.commitment.sender import ReportSender
from orthanc_conformance.commitment.stored_file import StorageArea, StoredFileVerifier
from orthanc_conformance.commitment.takeover import JobTakeover
from orthanc_conformance.health import failures
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.folders import index_file, storage_directory
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.outbox.outbox import Outbox

_FEATURE = "Commitment"
_CALLBACK = "RegisterStorageCommitmentScpCallback"
_SAVE_SECONDS = 1
# Orthanc's enumeration of Failure Reasons lacks this value, so the job fails without a report.
_END_JOB = 0x0110

_JobResults = Mapping[Reference, CommitmentResult] | None


def install(host: PluginContext, is_held: HoldLookup, outbox: Outbox) -> None:
    """Take Storage Commitment over from Orthanc, if `Commitment.Enable` is set.

    The workers run without `AllowThreads` too, so they must not make a call that waits for the
    store callbacks, such as /system. Without that setting, any call to /jobs can deadlock too,
    because Orthanc needs Python to free an old commitment job while it has locked its list of jobs.
    """
    orthanc, settings, metrics = host.orthanc, host.config.commitment, host.metrics
    obstacle = None
    if not hasattr(orthanc, _CALLBACK):
        obstacle = (
            "this Python plugin has no commitment callback, so Orthanc answers by itself and "
            "commits duplicate references. Upgrade the Python plugin to 4.1 or later."
        )
    note = None
    if settings.enable and not _stores(host):
        note = "StoreDicom is off, so no reference is committed."
    if not host.features.declare(_FEATURE, enabled=settings.enable, obstacle=obstacle, note=note):
        return

    storage = functools.cache(lambda: _storage(host))
    instances = InstanceFinder(host.archive, host.orthanc_config.get("LimitFindInstances", 0))
    files = StoredFileVerifier(host.archive, storage)
    guard = CommitmentGuard(
        settings, host.policies, instances, files, is_held, host.finding_recorder, metrics
    )
    queue, counter = ReportQueue(outbox), ReferenceCounter(metrics)
    modalities = Modalities(host.archive, host.orthanc_config)
    outbox.device_address = modalities.address
    dispatcher = ReportDispatcher(
        queue, lambda aet: ReportSender(aet, queue, guard, counter, modalities, metrics), metrics
    )
    takeover = JobTakeover(queue, guard, counter, metrics, dispatcher.wake)
    saving = Worker("Saving commitment requests", _SAVE_SECONDS, takeover.save_undelivered, metrics)
    host.services.extend([(_FEATURE, dispatcher), (_FEATURE, saving)])

    restored = RestoredJobs(host.archive)
    with failures.contained(metrics, "commitment", "Orthanc's saved jobs could not be read"):
        for job, request in restored.rewind(index_file(orthanc, host.orthanc_config)).items():
            takeover.keep(job, request)
    changes = orthanc.ChangeType

    def on_change(change: int, level: int, resource: str) -> None:
        if change == changes.ORTHANC_STARTED:
            if not host.threads_obstacle:
                restored.restart()
            storage()  # So that the status has its note before the first request.
        elif change == changes.JOB_SUCCESS:
            takeover.job_ended(resource, succeeded=True)
        elif change == changes.JOB_FAILURE:
            takeover.job_ended(resource, succeeded=False)
            restored.job_failed(resource)

    host.change_observers.append(on_change)
    _register(host, takeover)


def _register(host: PluginContext, takeover: JobTakeover) -> None:
    """Register the job's two callbacks. Neither may raise, because Orthanc would then commit."""
    reasons = host.orthanc.StorageCommitmentFailureReason
    answers = {
        CommitmentResult.COMMITTED: reasons.SUCCESS,
        CommitmentResult.UNKNOWN: reasons.NO_SUCH_OBJECT_INSTANCE,
        CommitmentResult.WRONG_CLASS: reasons.CLASS_INSTANCE_CONFLICT,
    }

    def set_up(
        job: str, transaction: str, classes: list[str], uids: list[str], calling: str, called: str
    ) -> _JobResults:
        try:
            references = tuple(map(Reference, classes, uids))
            request = CommitmentRequest(transaction, calling, called, references)
            results = takeover.set_up(job, request)
        except BaseException as error:
            failures.report(host.metrics, "commitment", "A whole commitment request fails", error)
            return {}
        if results is None and not host.threads_obstacle:
            with failures.contained(host.metrics, "commitment", f"Job {job} was not cancelled"):
                host.archive.post(f"/jobs/{job}/cancel", b"")
        return results

    def look_up(sop_class: str, sop_instance: str, results: _JobResults) -> object:
        if results is None:
            return _END_JOB  # The request is saved, but the job has not been cancelled.
        result = results.get(Reference(sop_class, sop_instance), CommitmentResult.ERROR)
        return answers.get(result, reasons.PROCESSING_FAILURE)

    host.callbacks.register(_CALLBACK, set_up, look_up)


def _stores(host: PluginContext) -> bool:
    return bool(host.orthanc_config.get("StoreDicom", True))


def _storage(host: PluginContext) -> StorageArea:
    """Describe Orthanc's storage area. Orthanc can be asked only after it has started."""
    config = host.orthanc_config
    # Without threads, /system would wait for the store callbacks, and deadlock.
    known = not host.threads_obstacle
    storage = StorageArea(
        folder=storage_directory(host.orthanc, config),
        keeps_files=_stores(host),
        has_plugin=bool(host.archive.get("/system").get("StorageAreaPlugin")) if known else None,
        caches=bool(config.get("MaximumStorageCacheSize", 1))
        or not host.orthanc.CheckVersionAdvanced(1, 12, 10),  # Until then, 0 meant the default.
        verifies_past_cache=not host.orthanc.CheckVersionAdvanced(1, 13, 0),
    )
    if storage.has_plugin and storage.may_be_cached(config.get("StoreMD5ForAttachments", True)):
        note = (
            "Orthanc may answer from its cache for a file that the storage plugin has lost. "
            "From Orthanc 1.12.10, a MaximumStorageCacheSize of 0 rules that out."
        )
        host.features.declare(_FEATURE, note=note)
    return storage
