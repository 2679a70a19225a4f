"""This module records which features work on this Orthanc, and why the others do not."""

import dataclasses
import logging

from orthanc_conformance.health.metrics import Metrics

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class FeatureStatus:
    """A `FeatureStatus` says whether a feature is switched on (`enabled`) and works (`active`)."""

    enabled: bool
    active: bool
    reason: str | None = None


class FeatureRegistry:
    """The `FeatureRegistry` gives each feature's state to the status route, log and metrics."""

    def __init__(self, metrics: Metrics) -> None:
        self._gauge = metrics.feature_active
        self._features: dict[str, FeatureStatus] = {}

    def declare(
        self,
        name: str,
        *,
        enabled: bool = True,
        obstacle: str | None = None,
        note: str | None = None,
    ) -> bool:
        """Record a feature's state, which replaces any earlier state. Return whether it is active.

        `obstacle` says why a feature that is switched on cannot work. The last argument gives any
        other information that a site needs about a feature that is active or switched off.
        """
        if not enabled:
            self._features[name] = FeatureStatus(
                False, False, note or "switched off in the configuration"
            )
            return False
        self._features[name] = FeatureStatus(True, obstacle is None, obstacle or note)
        self._gauge.labels(name).set(obstacle is None)
        if obstacle:
            _log.warning("Feature %s is inactive: %s", name, obstacle)
        return obstacle is None

    def all(self) -> dict[str, FeatureStatus]:
        return dict(self._features)
