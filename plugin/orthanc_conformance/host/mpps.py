"""This module opens the MPPS port while Orthanc runs, for the callers that Orthanc admits."""

import functools
import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

from orthanc_conformance.dicom.keyword_tags import text
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy import EffectivePolicy
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.outbox import add_sender
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.mpps.admission import CallerAdmission, Modalities
from orthanc_conformance.mpps.forwarding import MppsForwarder
from orthanc_conformance.mpps.requirements import SOP_CLASS
from orthanc_conformance.mpps.steps import PerformedSteps
from orthanc_conformance.mpps.store import PerformedStep
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.web import mpps as routes
from orthanc_conformance.worklist.worklist import Worklist

if TYPE_CHECKING:
    from orthanc_conformance.mpps.listener import DicomListener

_FEATURE = "Mpps"
_TIDY_SECONDS = 60

_log = logging.getLogger(__name__)


def install(host: PluginContext, worklist: Worklist | None, outbox: Outbox) -> None:
    """Set up the MPPS port, its routes and its forwarding, if `Mpps.Enable` is set."""
    settings = host.config.mpps
    if not host.features.declare(_FEATURE, enabled=settings.enable):
        return
    forwarding = _forwarding(host, outbox)
    steps = PerformedSteps(host.database, worklist, _SitePolicy(host), settings, forwarding)
    routes.add_routes(host.router, steps)
    seconds = min(_TIDY_SECONDS, settings.step_timeout_hours * 3600)
    tidying = Worker("Tidying performed steps", seconds, steps.tidy, host.metrics)
    host.services.extend([(_FEATURE, tidying), (_FEATURE, _Port(host, steps, worklist))])


def _forwarding(host: PluginContext, outbox: Outbox) -> MppsForwarder:
    # This is imported late for the same reason as in `_Port`.
    from orthanc_conformance.mpps.sending import send

    settings, own_aet = host.config.mpps, str(host.orthanc_config.get("DicomAet", "ORTHANC"))
    for name, destination in settings.destinations.items():
        send_to_destination = functools.partial(
            send, destination.caller(own_aet), destination.aet.strip()
        )
        add_sender(host, _FEATURE, outbox, name, destination, send_to_destination)
    return MppsForwarder(outbox, settings, own_aet)


class _Port:
    """A `_Port` is the service that opens and closes the MPPS port."""

    _listener: "DicomListener"
    _modalities_at_start: Modalities

    def __init__(
        self, host: PluginContext, steps: PerformedSteps, worklist: Worklist | None
    ) -> None:
        # This is imported late, because pynetdicom would slow the start of sites that do not use
        # it.
        from orthanc_conformance.mpps.scp import MppsScp

        self._host = host
        admission = CallerAdmission(host.orthanc_config, self._modalities)
        self._scp = MppsScp(steps, worklist, admission, host.config.mpps, host.metrics)

    def start(self) -> None:
        self._modalities_at_start = self._ask_orthanc()
        self._listener = self._scp.listen()
        _log.warning("MPPS is listening on port %d", self._host.config.mpps.port)

    def stop(self) -> None:
        self._listener.close()

    def _modalities(self) -> Modalities:
        """Return Orthanc's modalities, or those from the start if threads must not call Orthanc."""
        return self._modalities_at_start if self._host.threads_obstacle else self._ask_orthanc()

    def _ask_orthanc(self) -> Modalities:
        modalities: Modalities = self._host.archive.get("/modalities?expand")
        return modalities


class _SitePolicy:
    """A `_SitePolicy` is the `StepPolicy` that uses the plugin's policy and finding recorder."""

    def __init__(self, host: PluginContext) -> None:
        self._policies = host.policies
        self._finding_recorder = host.finding_recorder

    def ignores(self, step: PerformedStep, rule: Rule) -> bool:
        return self._effective_policy(step).ignores(rule.id)

    def rejects(self, step: PerformedStep, rule: Rule) -> bool:
        return self._effective_policy(step).rejects(rule.id)

    def count(self, step: PerformedStep, findings: Sequence[Finding]) -> None:
        self._finding_recorder.count(
            _instance_info(step), Sender(Origin.OTHER, step.calling_aet), findings
        )

    def _effective_policy(self, step: PerformedStep) -> EffectivePolicy:
        return self._policies.current().for_object(_instance_info(step), step.calling_aet)


def _instance_info(step: PerformedStep) -> InstanceInfo:
    return InstanceInfo(
        sop_instance_uid=step.uid,
        sop_class_uid=SOP_CLASS,
        modality=text(step.tags, "Modality")[:16],
        station_name=text(step.tags, "PerformedStationName")[:16],
    )
