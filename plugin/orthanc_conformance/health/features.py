"""Which features work here, and why the others do not."""

import dataclasses
import logging

from orthanc_conformance.health.metrics import Metrics

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class FeatureStatus:
    enabled: bool
    active: bool
    reason: str | None = None


class FeatureRegistry:
    """Keeps the status route, the log and the gauge in step."""

    def __init__(self, metrics: Metrics) -> None:
        self._gauge = metrics.feature_active
        self._features: dict[str, FeatureStatus] = {}

    def declare(
        self,
        name: str,
        *,
        enabled: bool = True,
        obstacle: str | None = None,
        remark: str | None = None,
    ) -> bool:
        """Record a feature's state, in place of any earlier one. Returns whether it is active.

        `remark` says what else a site should know of one that is active or off.
        """
        if not enabled:
            self._features[name] = FeatureStatus(
                False, False, remark or "switched off in the configuration"
            )
            return False
        self._features[name] = FeatureStatus(True, obstacle is None, obstacle or remark)
        self._gauge.labels(name).set(obstacle is None)
        if obstacle:
            _log.warning("Feature %s is inactive: %s", name, obstacle)
        return obstacle is None

    def all(self) -> dict[str, FeatureStatus]:
        return dict(self._features)
