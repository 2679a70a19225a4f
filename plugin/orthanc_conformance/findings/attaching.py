"""This module attaches findings to arriving instances, and labels to their studies.

Each slice costs only one small write. The first instance of a series holds its own findings. The
findings that later instances repeat are written to the metadata of the series once, and those
instances refer to them.
"""

import contextlib
import dataclasses
import time
from collections.abc import Sequence, Set

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.series_cache import PerSeriesCache
from orthanc_conformance.findings.metadata import (
    FindingMetadata,
    SharedFindings,
    document,
    own_places,
)
from orthanc_conformance.findings.orthanc_ids import OrthancIds, locate
from orthanc_conformance.rules.finding import Finding

_SERIES_AT_ONCE = 64
# For this long, metadata and labels that were written are assumed to be still there.
_TRUST_SECONDS = 1.0
# A slice may differ from its series by this many findings before a new list is shared.
_MAX_OWN_FINDINGS = 2


@dataclasses.dataclass(slots=True)
class _SeriesState:
    """This is what the attacher remembers of a series that is arriving."""

    first: str  # Orthanc's id of the first instance.
    findings: Sequence[Finding] = ()  # This field and the next two are of the latest slice.
    shared: SharedFindings | None = None
    content: bytes = b""
    full: bool = False  # The series has no free metadata slot for another shared list.
    ids: OrthancIds | None = None
    grouped_by: object = None  # The latest slice's patient, study and repairs.
    written: set[str] = dataclasses.field(default_factory=set)  # Labels and digests.
    trusted_until: float = 0.0
    # The latest instance that relies on `written`, with the shared findings and labels it needs.
    relying: tuple[str, SharedFindings | None, Set[str]] | None = None


class FindingAttacher:
    """This class writes the findings of arriving instances, and their labels, to Orthanc."""

    def __init__(self, archive: Archive, metadata: FindingMetadata) -> None:
        self._archive = archive
        self._metadata = metadata
        self._series = PerSeriesCache[str, _SeriesState](_SERIES_AT_ONCE)

    def attach(
        self,
        instance: str,
        instance_info: InstanceInfo,
        findings: Sequence[Finding],
        labels: Set[str],
        patient: int,
    ) -> None:
        """Write an instance's findings, and give its study the labels.

        Only the stored callback may call this method, since that runs for one object at a time.
        """
        series = self._state_of(
            instance, instance_info, (patient, instance_info.study_instance_uid, findings)
        )
        if findings != series.findings or not series.content:
            _compose(series, findings)
        if series.written:
            series.relying = instance, series.shared, labels
        try:
            if (shared := series.shared) and shared.digest not in series.written:
                if self._metadata.share(self._ids(series, instance, instance_info).series, shared):
                    series.written.add(shared.digest)
                else:
                    series.full, series.shared, series.content = True, None, document(findings)
            self._metadata.write(instance, series.content or document(findings))
            if missing := labels - series.written:
                self.label(self._ids(series, instance, instance_info).study, missing)
                series.written |= missing
        except NotInArchive:
            pass  # A script has forwarded and deleted the instance already.

    def label(self, study: str, labels: Set[str]) -> None:
        for label in labels:
            self._archive.put(f"/studies/{study}/labels/{label}", b"")

    def series_created(self, id: str) -> None:
        """Write the shared findings and labels again if Orthanc has just created a known series.

        Such a series was deleted a moment ago, together with its metadata. Any thread may call this
        method.
        """
        for series in list(self._series.values()):
            if (ids := series.ids) and ids.series == id:
                series.trusted_until = 0.0
                if relying := series.relying:
                    with contextlib.suppress(NotInArchive):
                        self._write_again(ids, *relying)

    def _write_again(
        self, ids: OrthancIds, instance: str, shared: SharedFindings | None, labels: Set[str]
    ) -> None:
        self._archive.get_bytes(f"/instances/{instance}/metadata")  # Raises if it is gone too.
        if shared:
            self._metadata.share(ids.series, shared)
        self.label(ids.study, labels)

    def _state_of(
        self, instance: str, instance_info: InstanceInfo, grouped_by: object
    ) -> _SeriesState:
        series = self._series.get(uid := instance_info.series_instance_uid)
        if series is None:
            series = self._series.remember(uid, _SeriesState(instance))
        # Objects that cannot be parsed all have an empty UID, but do not form one series.
        is_alike, series.grouped_by = uid and grouped_by == series.grouped_by, grouped_by
        if series.ids and not is_alike and not series.ids.holds(instance, instance_info):
            series.ids, series.trusted_until = None, 0.0
        if (now := time.monotonic()) > series.trusted_until or instance == series.first:
            series.written, series.trusted_until = set(), now + _TRUST_SECONDS
        return series

    def _ids(self, series: _SeriesState, instance: str, instance_info: InstanceInfo) -> OrthancIds:
        series.ids = series.ids or locate(self._archive, instance, instance_info)
        return series.ids


def _compose(series: _SeriesState, findings: Sequence[Finding]) -> None:
    """Choose the findings that this slice shares with its series, and prepare its metadata.

    `series.content` gets that metadata. It stays empty until a slice repeats a finding of the slice
    before, and the caller then writes all findings to the instance itself.
    """
    earlier, series.findings = series.findings, findings
    own = series.shared and own_places(findings, series.shared.findings)
    if (own is None or len(own) > _MAX_OWN_FINDINGS) and not series.full:
        repeated = tuple(filter(set(earlier).__contains__, findings))
        if own is None or len(repeated) > len(findings) - len(own):
            series.shared = SharedFindings.of(repeated) if repeated else None
    series.content = document(findings, series.shared) if series.shared or series.full else b""
