"""Spares the slices of a series the work that an earlier slice has had.

Rules and repairs know an object only by the values that they read, and the index notes which
those are. An object that differs from an inspected one in other values alone, such as its
position, its pixel data or its patient, would take the same course. So it gets the same findings,
and the same repaired bytes around its own values. What the rules only judged of those values,
such as whether they fit their VR, is asked again of each object: see `CacheGuards`.
"""

import collections
import time

from orthanc_conformance.dicom.file import is_deflated
from orthanc_conformance.dicom.header_pattern import HeaderPattern, VariableValue, possible_gaps
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import ReadLog
from orthanc_conformance.dicom.syntax import ElementSyntax
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine import original_attributes
from orthanc_conformance.engine.cache_guards import CacheGuards
from orthanc_conformance.engine.inspection import PATIENT_TAGS, Inspection, inspect, patient_values
from orthanc_conformance.engine.instance_info import VARYING_FIELDS, InstanceInfo
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.variable_tags import VariableTagLearner, keep_latest

# Those not followed for so long are dropped, so that finished series are no longer tried.
LIFETIME_SECONDS = 10

# Larger objects come too seldom to gain from it.
_MAX_BYTES = 8 << 20
_MAX_HEADER_BYTES = 256 << 10
_MAX_INDEX_SIZE = 1000
# These bound what we spend in vain when no two objects are alike.
_MAX_STUDIED_IN_A_LIFETIME = 16
# So that such objects do not leave a series without: these of its own are studied all the same.
_STUDIED_OF_A_SERIES = range(3, 5)
_STUDIED_IF_ALIKE = range(3, 10)  # A value may first change after some slices.
_MAX_ENTRIES = 16
_NOTHING_READ = ReadLog()


class InspectionCache:
    """For the received callback alone, which runs for one object at a time."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._expiry = 0.0
        self._studied = 0
        self._inspected: collections.Counter[str] = collections.Counter()  # By series.
        self._alike: set[str] = set()  # The series that have had a shape twice.
        self._inspection_cache: dict[int, _CacheEntry] = {}
        self._shapes = VariableTagLearner()

    def inspect(self, data: bytes, *, coerce: bool) -> Inspection:
        """What `inspection.inspect` would give, provided that rules go by the object alone."""
        if (now := time.monotonic()) >= self._expiry:
            self._begin_lifetime(now)
        for kind, cache_entry in reversed(
            self._inspection_cache.items()
        ):  # The latest in use first.
            if cache_entry.coerce == coerce and (inspection := cache_entry.follow(data)):
                self._inspection_cache[kind], cache_entry.followed = (
                    self._inspection_cache.pop(kind),
                    now,
                )
                return inspection
        inspection = inspect(data, self._policy, coerce=coerce)
        self._inspected[series := inspection.instance_info.series_instance_uid] += 1
        due = _STUDIED_IF_ALIKE if series in self._alike else _STUDIED_OF_A_SERIES
        may_study = self._inspected[series] in due or self._studied < _MAX_STUDIED_IN_A_LIFETIME
        if may_study and _worth_studying(data, inspection):
            self._studied += 1
            self._study(data, coerce, inspection)
        return inspection

    def _begin_lifetime(self, now: float) -> None:
        self._expiry, self._studied, since = now + LIFETIME_SECONDS, 0, now - LIFETIME_SECONDS
        self._inspection_cache = {
            kind: p for kind, p in self._inspection_cache.items() if p.followed > since
        }
        self._inspected.clear()
        self._alike.clear()

    def _study(self, data: bytes, coerce: bool, inspection: Inspection) -> None:
        """Make a precedent, if an object of this shape came before to show which values change."""
        fixed = _fixed(inspection)
        with ElementIndex(data) as index:
            if (changing := self._shapes.changing(index, fixed)) is None:
                return
            gaps, syntax = possible_gaps(index, fixed), index.root.syntax
            patient = patient_values(index)
        cut = [gap for gap in gaps if gap.tag in changing]
        if not gaps or len(data) - sum(gap.end - gap.start for gap in cut) > _MAX_HEADER_BYTES:
            return
        self._alike.add(inspection.instance_info.series_instance_uid)
        cache_entry = _CacheEntry(data, syntax, cut, coerce, inspection, patient, self._policy)
        if not inspection.repaired or cache_entry.learn_repair(inspection, gaps, changing):
            # A series may have two kinds of slice, as when only some numbers are too long.
            kind = hash((HeaderPattern(data, gaps).parts, cache_entry.kind))
            keep_latest(self._inspection_cache, kind, cache_entry, _MAX_ENTRIES)


class _CacheEntry:
    def __init__(
        self,
        data: bytes,
        syntax: ElementSyntax,
        gaps: list[VariableValue],
        coerce: bool,
        inspection: Inspection,
        patient: tuple[bytes, ...],
        policy: Policy,
    ) -> None:
        self.coerce = coerce
        self.followed = time.monotonic()  # When it last was.
        self._header_pattern = HeaderPattern(data, gaps)
        self._guards = CacheGuards(data, syntax, gaps, inspection.read)
        self._instance_info = vars(inspection.instance_info)
        numbers = {gap.tag: number for number, gap in enumerate(gaps)}
        self._fields = [(name, numbers[t]) for t, name in VARYING_FIELDS.items() if t in numbers]
        self._patient = list(patient)
        self._patient_gaps = [(at, numbers[t]) for at, t in enumerate(PATIENT_TAGS) if t in numbers]
        self._findings, self._acceptable = tuple(inspection.findings), not inspection.is_refusable
        self._policy, self._effective_policies = policy, tuple(inspection.effective_policies)
        self._station = inspection.instance_info.station_name  # The latest that got these.
        self.kind = hash((self._findings, self._guards.signatures, *self._effective_policies))
        self._repaired: HeaderPattern | None = None
        self._timestamps: list[int] = []  # Which of its gaps are for the time of the repair.

    def learn_repair(
        self, inspection: Inspection, gaps: list[VariableValue], changing: set[int]
    ) -> bool:
        """False if the repaired object's values do not pair up with the original's."""
        repaired = inspection.repaired or b""
        with ElementIndex(repaired) as index:
            after = possible_gaps(index, _fixed(inspection))
            times = [
                VariableValue(element.tag, element.value_start, element.value_start, element.end)
                for element in original_attributes.timestamps(index)
            ]
        if [gap.tag for gap in after] != [gap.tag for gap in gaps]:
            return False
        cut = sorted(times + [g for g in after if g.tag in changing], key=lambda gap: gap.start)
        self._repaired = HeaderPattern(repaired, cut)
        self._timestamps = [number for number, gap in enumerate(cut) if gap in times]
        return True

    def follow(self, data: bytes) -> Inspection | None:
        spans = self._header_pattern.fit(data)
        try:
            if spans is None or not self._guards.hold_for(data, spans):
                return None
        except Exception:  # The inspection in full will tell which rule it was.
            return None
        fields = self._instance_info.copy()
        for name, number in self._fields:
            _, start, end = spans[number]
            fields[name] = InstanceInfo.field(data[start:end])
        instance_info = InstanceInfo(**fields)
        if instance_info.station_name != self._station:
            if tuple(self._policy.possible_policies(instance_info)) != self._effective_policies:
                return None
            self._station = instance_info.station_name
        for at, number in self._patient_gaps:
            _, start, end = spans[number]
            self._patient[at] = data[start:end]
        repaired = None
        if self._repaired:
            view, now = memoryview(data), original_attributes.timestamp()
            contents: list[bytes | memoryview] = [view[start:end] for start, _, end in spans]
            for number in self._timestamps:
                contents.insert(number, now)
            repaired = self._repaired.filled(contents)
        findings = list(self._findings)
        return Inspection(
            instance_info,
            findings,
            repaired,
            effective_policies=self._effective_policies,
            patient=hash(tuple(self._patient)),
            acceptable=self._acceptable,
            read=_NOTHING_READ,
        )


def _fixed(inspection: Inspection) -> set[int]:
    """Compressed pixel data has a gap for each fragment, which `Item.judge` cannot join."""
    judged = {tag for judgement in inspection.read.judgements for tag in judgement.tags}
    return inspection.read | (judged & {TAGS["PixelData"]})


def _worth_studying(data: bytes, inspection: Inspection) -> bool:
    small = len(data) <= _MAX_BYTES and 0 < inspection.index_size <= _MAX_INDEX_SIZE
    return (
        small and not (inspection.failures or inspection.minor_failures) and not is_deflated(data)
    )
