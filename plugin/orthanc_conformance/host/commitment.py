"""This module answers the look-ups of Orthanc's Storage Commitment job."""

import functools
from collections.abc import Callable

from orthanc_conformance.commitment.commitment import CommitmentGuard, CommitmentResult
from orthanc_conformance.commitment.stored_file import StorageArea, StoredFileVerifier
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.folders import storage_directory

_FEATURE = "Commitment"
_CALLBACK = "RegisterStorageCommitmentScpCallback"


def install(host: PluginContext, is_held: Callable[[str, str], bool]) -> None:
    orthanc, settings = host.orthanc, host.config.commitment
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

    def on_change(change: int, level: int, resource: str) -> None:
        if change == orthanc.ChangeType.ORTHANC_STARTED:
            storage()  # So that the status has its note before the first request.

    host.change_observers.append(on_change)
    files = StoredFileVerifier(host.archive, storage)
    commitment = CommitmentGuard(
        settings, host.policies, host.archive, files, is_held, host.finding_recorder, host.metrics
    )
    reasons = orthanc.StorageCommitmentFailureReason
    answers = {
        CommitmentResult.COMMITTED: reasons.SUCCESS,
        CommitmentResult.UNKNOWN: reasons.NO_SUCH_OBJECT_INSTANCE,
        CommitmentResult.WRONG_CLASS: reasons.CLASS_INSTANCE_CONFLICT,
    }

    def set_up(
        job: str, transaction: str, classes: list[str], uids: list[str], calling: str, called: str
    ) -> frozenset[str] | None:
        return commitment.screen(uids, calling)

    def look_up(sop_class: str, sop_instance: str, duplicates: frozenset[str] | None) -> object:
        try:
            result = commitment.judge(sop_class, sop_instance, duplicates)
        except BaseException:
            # Orthanc reports a reference as committed if its lookup raises.
            result = CommitmentResult.ERROR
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
        verifies_past_cache=not host.orthanc.CheckVersionAdvanced(1, 12, 8),
    )
    if storage.has_plugin and storage.may_be_cached(config.get("StoreMD5ForAttachments", True)):
        note = (
            "Orthanc may answer from its cache for a file that the storage plugin has lost. "
            "From Orthanc 1.12.10, a MaximumStorageCacheSize of 0 rules that out."
        )
        host.features.declare(_FEATURE, note=note)
    return storage
