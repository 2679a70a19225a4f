"""Attaches findings to arriving instances and labels to their studies, at one small write a slice.

The first instance of a series holds its own findings. What later ones repeat goes into the
series' metadata once, and they refer to it.
"""

import contextlib
import dataclasses
import time
from collections.abc import Sequence, Set

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.findings.metadata import (
    FindingMetadata,
    SharedFindings,
    document,
    own_places,
)
from orthanc_conformance.findings.orthanc_ids import OrthancIds, locate
from orthanc_conformance.rules.finding import Finding

_SERIES_AT_ONCE = 64
# So long we take it that what we gave a series and its study is still there.
_TRUST_SECONDS = 1.0
# A slice may differ from its series by so many findings before a new list is shared.
_MAX_OWN_FINDINGS = 2


@dataclasses.dataclass(slots=True)
class _Series:
    first: str
    findings: Sequence[Finding] = ()  # The latest slice's, like the next two.
    shared: SharedFindings | None = None
    content: bytes = b""
    full: bool = False
    filing: OrthancIds | None = None
    filed_by: object = None  # The latest slice's patient, study and repairs.
    given: set[str] = dataclasses.field(default_factory=set)  # Labels and digests.
    trusted_until: float = 0.0
    # The latest instance that has relied on that, with what it needs.
    spared: tuple[str, SharedFindings | None, Set[str]] | None = None


class FindingAttacher:
    def __init__(self, archive: Archive, metadata: FindingMetadata) -> None:
        self._archive = archive
        self._metadata = metadata
        self._series: dict[str, _Series] = {}

    def attach(
        self,
        instance: str,
        instance_info: InstanceInfo,
        findings: Sequence[Finding],
        labels: Set[str],
        patient: int,
    ) -> None:
        """For the stored callback alone, which runs for one object at a time."""
        series = self._recall(
            instance, instance_info, (patient, instance_info.study_instance_uid, findings)
        )
        if findings != series.findings or not series.content:
            _compose(series, findings)
        if series.given:
            series.spared = instance, series.shared, labels
        try:
            if (shared := series.shared) and shared.digest not in series.given:
                if self._metadata.share(
                    self._filing(series, instance, instance_info).series, shared
                ):
                    series.given.add(shared.digest)
                else:
                    series.full, series.shared, series.content = True, None, document(findings)
            self._metadata.write(instance, series.content or document(findings))
            if missing := labels - series.given:
                self.label(self._filing(series, instance, instance_info).study, missing)
                series.given |= missing
        except NotInArchive:
            pass  # Forwarded and deleted already, as on a router.

    def label(self, study: str, labels: Set[str]) -> None:
        for label in labels:
            self._archive.put(f"/studies/{study}/labels/{label}", b"")

    def series_created(self, id: str) -> None:
        """It may have been deleted a moment ago, with what we gave it. From any thread."""
        for series in list(self._series.values()):
            if (filing := series.filing) and filing.series == id:
                series.trusted_until = 0.0
                if spared := series.spared:
                    with contextlib.suppress(NotInArchive):
                        self._give_again(filing, *spared)

    def _give_again(
        self, filing: OrthancIds, instance: str, shared: SharedFindings | None, labels: Set[str]
    ) -> None:
        self._archive.get_bytes(f"/instances/{instance}/metadata")  # Raises if it is gone too.
        if shared:
            self._metadata.share(filing.series, shared)
        self.label(filing.study, labels)

    def _recall(self, instance: str, instance_info: InstanceInfo, filed_by: object) -> _Series:
        series = self._series.get(uid := instance_info.series_instance_uid)
        if series is None:
            if len(self._series) >= _SERIES_AT_ONCE:
                del self._series[next(iter(self._series))]
            series = self._series[uid] = _Series(instance)
        # Objects that have no index have no UIDs either, and are alike in nothing.
        is_alike, series.filed_by = uid and filed_by == series.filed_by, filed_by
        if series.filing and not is_alike and not series.filing.holds(instance, instance_info):
            series.filing, series.trusted_until = None, 0.0
        if (now := time.monotonic()) > series.trusted_until or instance == series.first:
            series.given, series.trusted_until = set(), now + _TRUST_SECONDS
        return series

    def _filing(self, series: _Series, instance: str, instance_info: InstanceInfo) -> OrthancIds:
        series.filing = series.filing or locate(self._archive, instance, instance_info)
        return series.filing


def _compose(series: _Series, findings: Sequence[Finding]) -> None:
    """Choose what this slice shares. The content stays empty while nothing has been repeated."""
    earlier, series.findings = series.findings, findings
    own = series.shared and own_places(findings, series.shared.findings)
    if (own is None or len(own) > _MAX_OWN_FINDINGS) and not series.full:
        repeated = tuple(filter(set(earlier).__contains__, findings))
        if own is None or len(repeated) > len(findings) - len(own):
            series.shared = SharedFindings.of(repeated) if repeated else None
    series.content = document(findings, series.shared) if series.shared or series.full else b""
