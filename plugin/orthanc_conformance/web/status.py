"""This module has the status and metrics routes, which answer even if the records are down."""

import dataclasses
import functools
import logging
import platform
import time

import pydicom

from orthanc_conformance.config import Config
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.health.features import FeatureRegistry
from orthanc_conformance.health.metrics import CONTENT_TYPE, Metrics
from orthanc_conformance.pending.queue import PendingQueue
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.records.database import Database
from orthanc_conformance.version import __version__
from orthanc_conformance.web.messages import HttpRequest, HttpResponse
from orthanc_conformance.web.policy_warnings import policy_warnings
from orthanc_conformance.web.router import Router

_log = logging.getLogger(__name__)


def _policy_keys(settings: PolicySettings) -> PolicySettings:
    """Return only the keys of the policy, since `settings` may be the whole configuration."""
    names = (field.name for field in dataclasses.fields(PolicySettings))
    return PolicySettings(**{name: getattr(settings, name) for name in names})


def add_routes(
    router: Router,
    orthanc_version: str,
    config: Config,
    policies: PolicyProvider,
    features: FeatureRegistry,
    database: Database,
    quarantine: Quarantine,
    pending: PendingQueue,
    metrics: Metrics,
) -> None:
    versions = {
        "Plugin": __version__,
        "Orthanc": orthanc_version,
        "Python": platform.python_version(),
        "Pydicom": pydicom.__version__,
    }
    metrics.build_info.labels(*versions.values()).set(1)
    warnings_of = functools.lru_cache(maxsize=1)(lambda policy: policy_warnings(policy, config))
    for warning in warnings_of(policies.current()):
        _log.warning("%s", warning)
    ineffective = metrics.gauge(
        "ineffective_selectors", "Selectors in Coerce and Reject that can have no effect."
    )

    @router.route("GET", "/status")
    def status(_: HttpRequest) -> object:
        policy = policies.current()
        records: dict[str, object] = {"Location": str(database), "Available": True}
        space: dict[str, object] = {"MaximumSize": quarantine.limit}
        try:
            usage = quarantine.usage()
            space |= {"Objects": usage.objects, "Size": usage.size}
        except RecordsUnavailable as error:
            records |= {"Available": False, "Reason": str(error)}
        objects, seconds = pending.backlog()
        return {
            "Versions": versions,
            "Policy": _policy_keys(policy.settings),
            "Warnings": warnings_of(policy),
            "Commitment": config.commitment,
            "Features": features.all(),
            "Records": records,
            "Quarantine": space,
            "Pending": {"Objects": objects, "OldestAgeSeconds": round(seconds)},
        }

    @router.route("GET", "/metrics")
    def exposition(_: HttpRequest) -> object:
        metrics.quarantine_limit.set(quarantine.limit)
        ineffective.set(len(warnings_of(policies.current())))
        try:
            usage = quarantine.usage()
            metrics.update()
        except RecordsUnavailable:
            metrics.records_up.set(0)
        else:
            metrics.records_up.set(1)
            metrics.quarantine_objects.set(usage.objects)
            metrics.quarantine_bytes.set(usage.size)
            metrics.quarantine_age.set(time.time() - usage.oldest if usage.oldest else 0)
        return HttpResponse(metrics.exposition(), CONTENT_TYPE)
