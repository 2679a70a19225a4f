"""This module puts the gate into Orthanc's three store callbacks.

For one object, Orthanc calls the received callback, the C-STORE filter and the stored callback in
that order, on one thread.
"""

import threading
import time
import traceback
from collections.abc import Mapping, Sequence
from typing import Any

from orthanc_conformance.archive import NotInArchive
from orthanc_conformance.commitment.commitment import HoldLookup
from orthanc_conformance.dicom.file import is_dicom
from orthanc_conformance.engine.extent import Extent, InspectionOptions
from orthanc_conformance.engine.instance_info import Origin
from orthanc_conformance.gate.deferred import DeferredWork
from orthanc_conformance.gate.gate import Gate
from orthanc_conformance.gate.incoming import IncomingInstance, StoredInstance
from orthanc_conformance.gate.rejections import RejectionRecorder
from orthanc_conformance.gate.reused_uids import ReusedUidHandler, StoreBehaviour
from orthanc_conformance.gate.storage_folder import StorageFolder
from orthanc_conformance.health import failures
from orthanc_conformance.host import quarantine as quarantine_feature
from orthanc_conformance.host import thread_states
from orthanc_conformance.host.callbacks import Callback
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.folders import storage_directory
from orthanc_conformance.host.origins import (
    HTTP_FILTER,
    OriginResolver,
    cstore_sender,
    has_http_threads,
    reason_for_filter,
)
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.quarantine.holds import CommitmentHolds
from orthanc_conformance.quarantine.instance_key import InstanceKey
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.rules.finding import Finding

_RECEIVED = "RegisterReceivedInstanceCallback"
_CSTORE_FILTER = "RegisterIncomingCStoreInstanceFilter"
_STORED = "RegisterOnStoredInstanceCallback"

_SUCCESS = 0x0000
_DOES_NOT_MATCH_SOP_CLASS = 0xA900
# Orthanc's DISCARD tells the sender "success". Bytes that it cannot parse make an upload fail.
_NOT_DICOM = b"refused by orthanc-conformance"
# On 1.10.1 a refused part makes STOW-RS drop the later ones and answer 200. This is the
# oldest version on which a refusal is known to work.
_STOW_REFUSAL_VERSION = (1, 12, 7)
_EARLY_DROP_VERSION = (1, 13, 0)
_CATCH_UP_SECONDS = 0.5
_FORGET_SECONDS = 600


def install(host: PluginContext, quarantine: Quarantine) -> HoldLookup:
    """Install the gate and the quarantine, and return the function that looks up
    commitment holds.
    """
    config = host.orthanc_config
    behaviour = StoreBehaviour(
        keeps_files=config.get("StoreDicom", True),
        overwrites=config.get("OverwriteInstances", False) not in (False, "Never"),
        drops_early=host.orthanc.CheckVersionAdvanced(*_EARLY_DROP_VERSION),
        has_other_nodes=host.database.shared,
    )
    holds = CommitmentHolds(host.database, host.archive, quarantine)
    rejections = RejectionRecorder(quarantine, host.finding_recorder, host.totals, host.metrics)
    reused_uids = ReusedUidHandler(
        behaviour,
        host.policies,
        host.archive,
        rejections,
        holds,
        host.finding_recorder,
        StorageFolder(host.archive, storage_directory(host.orthanc, config)),
    )
    parts = host.policies, rejections, reused_uids, host.finding_recorder
    deferred = DeferredWork(host.pending, *parts, host.totals, host.archive, host.metrics)
    options = InspectionOptions(Extent.LIMITED, host.series_checks.read_facts)
    gate = Gate(*parts, host.archive, host.metrics, deferred, options)
    host.services.append(("Inspection", host.pending))
    _declare(host, behaviour)
    refuses_stow = host.features.declare(
        "StowRefusal",
        obstacle=None
        if host.orthanc.CheckVersionAdvanced(*_STOW_REFUSAL_VERSION)
        else "this Orthanc would drop the rest of the request and report success, so faulty "
        "STOW-RS objects are stored with their findings. Upgrade to 1.12.7 or later.",
    )
    origins = OriginResolver(host.orthanc, config, host.archive)
    path = _StorePath(host, gate, origins, refuses_stow)
    _watch_requests(host, origins, path)
    host.callbacks.register(_RECEIVED, path.received)
    host.callbacks.register(_CSTORE_FILTER, path.cstore_filter)
    host.callbacks.register(_STORED, path.stored)
    if not host.threads_obstacle:
        following = Worker("Following up stores", _CATCH_UP_SECONDS, path.catch_up, host.metrics)
        host.services.append(("Inspection", following))

    def release(data: bytes, repairs: Sequence[Finding]) -> Any:
        answer = path.release(data, repairs)
        if isinstance(answer, dict) and "ID" in answer:
            holds.after_release(InstanceKey.of(data, host.archive).uid, answer["ID"])
        return answer

    quarantine_feature.install(host, quarantine, holds, release)

    def is_held(uid: str, instance: str, metadata: Mapping[str, str] | None) -> bool:
        gate.hold_if_dropped(uid)
        deferred.wait_for_comparisons(uid, instance)
        return holds.is_held(uid, instance, metadata)

    return is_held


def _declare(host: PluginContext, behaviour: StoreBehaviour) -> None:
    """Declare the gate's features, each with a note where this Orthanc limits it."""
    note = None
    if host.config.coerce or any(override.coerce for override in host.config.overrides):
        note = (
            "Orthanc asks no plugin when it modifies or anonymizes a single instance, so the file "
            "that it returns may have the values from before a repair."
        )
    host.features.declare("Inspection", note=note)
    note = None
    if not behaviour.keeps_files:
        note = "StoreDicom is off, so there is nothing to compare with."
    elif behaviour.drops_early and not behaviour.overwrites:
        note = "This Orthanc drops such an object before it tells the sender's AE title."
    host.features.declare("ReusedUids", enabled=behaviour.keeps_files, note=note)


def _watch_requests(host: PluginContext, origins: OriginResolver, path: "_StorePath") -> None:
    """Register the HTTP filter if the policy needs it. Otherwise, tell uploads by their thread."""
    if reason := reason_for_filter(host.config):
        host.callbacks.register(HTTP_FILTER, path.http_filter)
        note = (
            f"The HTTP filter is registered, because {reason}. Orthanc then answers 500 to any "
            "request with a header that is not UTF-8."
        )
        host.features.declare("HttpFilter", note=note)
        return
    host.callbacks.wrap_site_routes(origins.wrap_route)
    host.features.declare("HttpFilter", enabled=False, note="this policy does not need it.")

    def on_change(change: int, level: int, resource: str) -> None:
        started = change == host.orthanc.ChangeType.ORTHANC_STARTED
        if (
            started
            and host.orthanc_config.get("HttpServerEnabled", True)
            and not has_http_threads()
        ):
            obstacle = (
                "this Orthanc does not name its HTTP threads, so uploads are taken for its own "
                "work, and only checked. Any rule in Reject registers the filter that tells them, "
                "unless Quarantine.HttpFilter is false."
            )
            host.features.declare("HttpFilter", obstacle=obstacle)

    host.change_observers.append(on_change)


class _StorePath:
    """This class has the three store callbacks. If one of them fails, the object is stored as it
    came.
    """

    def __init__(
        self, host: PluginContext, gate: Gate, origins: OriginResolver, refuses_stow: bool
    ) -> None:
        self._host = host
        self._gate = gate
        self._origins = origins
        self._refuses_stow = refuses_stow
        self._site = host.callbacks.site
        self._actions = host.orthanc.ReceivedInstanceAction
        self._as_it_is: tuple[int, bytes | None] = self._actions.KEEP_AS_IS, None
        self._incoming: dict[int, IncomingInstance] = {}  # By thread.
        self._released_repairs: dict[int, Sequence[Finding]] = {}
        self._next_catch_up = 0.0

    def release(self, data: bytes, repairs: Sequence[Finding]) -> Any:
        """Store an object from the quarantine without applying the policy. Returns Orthanc's
        answer.
        """
        self._released_repairs[threading.get_ident()] = repairs
        try:
            with self._origins.acting_as(Origin.RELEASE):
                return self._host.archive.post("/instances", data)
        finally:
            self._released_repairs.pop(threading.get_ident(), None)

    def catch_up(self) -> None:
        self._gate.catch_up()
        for thread, incoming in self._incoming.copy().items():
            if time.time() - incoming.time > _FORGET_SECONDS:
                self._incoming.pop(thread, None)

    def http_filter(self, uri: str, **request: Any) -> Any:
        try:
            is_post = request["method"] == self._host.orthanc.HttpMethod.POST
            self._origins.note_request(uri, is_post, request)
        except Exception as error:
            self._failed("An upload will only be observed", error)
        site = self._site(HTTP_FILTER)
        return site(uri, **request) if site else True

    def received(self, data: bytes, origin: int) -> tuple[int, bytes | None]:
        self._host.pending.note_store()
        # Threads are pooled, and Orthanc may have dropped this one's last object halfway.
        if dropped := self._incoming.pop(threading.get_ident(), None):
            self._abandon(dropped)
        size, answer = len(data), self._as_it_is
        # The site's callback goes first, so that the gate checks what will be stored.
        if site := self._site(_RECEIVED):
            answer = self._site_received(site, data, origin)
            if answer[0] == self._actions.DISCARD:
                return answer
            if answer[0] == self._actions.MODIFY and answer[1] is not None:
                data = answer[1]
        try:
            replacement = self._receive(data, origin, size)
        except Exception as error:
            self._failed("An object is stored unchecked", error)
            return answer
        return (self._actions.MODIFY, replacement) if replacement else answer

    def cstore_filter(self, dicom: Any) -> Any:
        thread_states.keep()
        thread = threading.get_ident()
        incoming = self._incoming.pop(thread, None)
        if (site := self._site(_CSTORE_FILTER)) and (status := site(dicom)) != _SUCCESS:
            self._abandon(incoming)
            return status
        if incoming is None:
            return _SUCCESS
        started = time.perf_counter()
        try:
            incoming.sender = cstore_sender(dicom.GetInstanceRemoteAet())
            if self._gate.refuses(incoming):
                self._gate.note_time(incoming, time.perf_counter() - started)
                return _DOES_NOT_MATCH_SOP_CLASS
        except Exception as error:
            self._failed("An object is stored without a verdict", error)
        self._gate.accept(incoming)
        self._gate.note_time(incoming, time.perf_counter() - started)
        self._incoming[thread] = incoming
        return _SUCCESS

    def stored(self, dicom: Any, instance_id: str) -> None:
        if incoming := self._incoming.pop(threading.get_ident(), None):
            started = time.perf_counter()
            stored = StoredInstance(
                instance_id,
                incoming.inspection.instance_info,
                incoming.sender,
                dicom.GetInstanceData,
                lambda: dicom.GetInstanceMetadata("ReceptionDate"),
                incoming.inspection.patient,
                incoming.inspection.facts,
            )
            is_there = True
            try:
                is_there = self._gate.stored(incoming, stored)
            except NotInArchive:
                pass  # A script has forwarded and deleted the instance already.
            except Exception as error:
                self._failed(f"The findings of instance {instance_id} were not recorded", error)
            for observe in self._host.store_observers if is_there else ():
                try:
                    observe(stored)
                except Exception as error:
                    self._failed(f"Instance {instance_id} was not followed up", error)
            self._gate.note_time(incoming, time.perf_counter() - started)
        if self._host.threads_obstacle and time.monotonic() > self._next_catch_up:
            self._next_catch_up = time.monotonic() + _CATCH_UP_SECONDS
            with failures.contained(self._host.metrics, "gate", "Stores were not followed up"):
                self.catch_up()
        if site := self._site(_STORED):
            with self._origins.acting_as(Origin.OTHER):
                site(dicom, instance_id)

    def _receive(self, data: bytes, origin: int, size_as_sent: int) -> bytes | None:
        """Pass an object to the gate, and return the bytes that replace it, or None if it is
        unchanged.
        """
        started = time.perf_counter()
        thread, sender = threading.get_ident(), self._origins.sender(origin, data)
        incoming, repaired = self._gate.receive(
            data,
            sender,
            self._released_repairs.pop(thread, ()),
            may_be_copy=self._origins.may_be_copy(origin, sender, data),
        )
        if sender.origin is Origin.STOW and not self._refuses_stow:
            incoming.refusable = False
        if sender.origin is not Origin.CSTORE and incoming.refusable:
            hears = self._origins.hears_refusal(size_as_sent)
            # A CD's ZIP has a viewer and read-me files too, which Orthanc skips by itself.
            if (hears or is_dicom(data)) and self._gate.refuses(incoming, sender_hears=hears):
                self._gate.note_time(incoming, time.perf_counter() - started)
                return _NOT_DICOM
        if sender.origin is not Origin.CSTORE:
            self._gate.accept(incoming)
        self._gate.note_time(incoming, time.perf_counter() - started)
        self._incoming[thread] = incoming
        return repaired

    def _abandon(self, incoming: IncomingInstance | None) -> None:
        if incoming:
            with failures.contained(self._host.metrics, "gate", "An object was not followed up"):
                self._gate.abandon(incoming)

    def _site_received(self, site: Callback, data: bytes, origin: int) -> tuple[int, bytes | None]:
        try:
            with self._origins.acting_as(Origin.OTHER):
                action, replacement = site(data, origin)
            return action, replacement
        except Exception:
            # As Orthanc does by itself: show the traceback, and go on with the object.
            self._host.metrics.internal_errors.labels("site").inc()
            self._host.orthanc.LogError(traceback.format_exc())
            return self._as_it_is

    def _failed(self, consequence: str, error: Exception) -> None:
        failures.report(self._host.metrics, "gate", consequence, error)
