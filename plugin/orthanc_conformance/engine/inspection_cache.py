"""This module lets the slices of a series reuse the inspection of an earlier slice.

Rules and repairs know an object only by the values that they read, and the index notes which values
those are. Suppose that a new object differs from an inspected one only in other values, such as its
position, its pixel data or its patient. The rules would then do exactly the same. The new object
therefore gets the same findings, and the same repaired bytes around its own values.

Rules may test such a value without reading it, for example whether it fits its VR. `CacheGuards`
repeats those tests on each new object.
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
from orthanc_conformance.engine.extent import IN_FULL, InspectionOptions
from orthanc_conformance.engine.inspection import PATIENT_TAGS, Inspection, inspect, patient_values
from orthanc_conformance.engine.instance_info import VARYING_FIELDS, InstanceInfo
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.variable_tags import VariableTagLearner, keep_latest

# An entry that was not used for this long is dropped, so that finished series cost no time.
LIFETIME_SECONDS = 10

# Larger objects come too seldom to gain from the cache.
_MAX_BYTES = 8 << 20
_MAX_HEADER_BYTES = 256 << 10
_MAX_INDEX_SIZE = 1000
# To analyse an object costs time, which is wasted if no two objects are alike. So it is limited.
_MAX_ANALYSED_IN_A_LIFETIME = 16
# The objects at these positions in a series are analysed even past that limit.
_ANALYSED_OF_A_SERIES = range(3, 5)
_ANALYSED_IF_ALIKE = range(3, 10)  # A value may first change after some slices.
_MAX_ENTRIES = 16
_NOTHING_READ = ReadLog()


class InspectionCache:
    """This cache answers for objects that match the header pattern of an inspected object.

    Only one thread at a time may use it. It belongs to one policy.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._expiry = 0.0
        self._analysed = 0
        self._inspected: collections.Counter[str] = collections.Counter()  # By series.
        self._alike: set[str] = set()  # The series that have had a shape twice.
        self._entries: dict[int, _CacheEntry] = {}
        self._variable_tags = VariableTagLearner()

    def inspect(
        self, data: bytes, *, coerce: bool, options: InspectionOptions = IN_FULL
    ) -> Inspection:
        """Return the same result as `inspection.inspect`, from the cache if possible.

        The result is exact only if every rule depends on the object alone.
        """
        if (now := time.monotonic()) >= self._expiry:
            self._begin_lifetime(now)
        for kind, entry in reversed(self._entries.items()):  # The most recently used comes first.
            if entry.coerce == coerce and (inspection := entry.answer(data)):
                self._entries[kind], entry.last_used = self._entries.pop(kind), now
                return inspection
        inspection = inspect(data, self._policy, coerce=coerce, options=options)
        self._inspected[series := inspection.instance_info.series_instance_uid] += 1
        due = _ANALYSED_IF_ALIKE if series in self._alike else _ANALYSED_OF_A_SERIES
        may_analyse = self._inspected[series] in due or self._analysed < _MAX_ANALYSED_IN_A_LIFETIME
        if may_analyse and _is_cacheable(data, inspection):
            self._analysed += 1
            self._analyse(data, coerce, inspection)
        return inspection

    def _begin_lifetime(self, now: float) -> None:
        self._expiry, self._analysed, since = now + LIFETIME_SECONDS, 0, now - LIFETIME_SECONDS
        self._entries = {kind: p for kind, p in self._entries.items() if p.last_used > since}
        self._inspected.clear()
        self._alike.clear()

    def _analyse(self, data: bytes, coerce: bool, inspection: Inspection) -> None:
        """Add a cache entry, if an earlier object of this shape shows which values change."""
        fixed = _fixed(inspection)
        with ElementIndex(data) as index:
            if (changing := self._variable_tags.changing(index, fixed)) is None:
                return
            values, syntax = possible_gaps(index, fixed), index.root.syntax
            patient = patient_values(index)
        cut = [value for value in values if value.tag in changing]
        if (
            not values
            or len(data) - sum(value.end - value.start for value in cut) > _MAX_HEADER_BYTES
        ):
            return
        self._alike.add(inspection.instance_info.series_instance_uid)
        entry = _CacheEntry(data, syntax, cut, coerce, inspection, patient, self._policy)
        if not inspection.repaired or entry.learn_repair(inspection, values, changing):
            # A series may have two kinds of slice, as when only some numbers are too long.
            kind = hash((HeaderPattern(data, values).parts, entry.kind))
            keep_latest(self._entries, kind, entry, _MAX_ENTRIES)


class _CacheEntry:
    """A cache entry has a header pattern, and the inspection of the objects that match it."""

    def __init__(
        self,
        data: bytes,
        syntax: ElementSyntax,
        values: list[VariableValue],
        coerce: bool,
        inspection: Inspection,
        patient: tuple[bytes, ...],
        policy: Policy,
    ) -> None:
        self.coerce = coerce
        self.last_used = time.monotonic()
        self._header_pattern = HeaderPattern(data, values)
        self._guards = CacheGuards(data, syntax, values, inspection.read)
        self._instance_info = vars(inspection.instance_info)
        numbers = {value.tag: number for number, value in enumerate(values)}
        self._fields = [(name, numbers[t]) for t, name in VARYING_FIELDS.items() if t in numbers]
        self._patient = list(patient)
        self._patient_values = [
            (at, numbers[t]) for at, t in enumerate(PATIENT_TAGS) if t in numbers
        ]
        self._findings, self._acceptable = tuple(inspection.findings), not inspection.is_refusable
        self._policy, self._effective_policies = policy, tuple(inspection.effective_policies)
        self._station = inspection.instance_info.station_name  # The latest with these policies.
        self.kind = hash((self._findings, self._guards.signatures, *self._effective_policies))
        self._repaired: HeaderPattern | None = None
        self._timestamps: list[int] = []  # The variable values that hold the time of the repair.

    def learn_repair(
        self, inspection: Inspection, values: list[VariableValue], changing: set[int]
    ) -> bool:
        """Make the header pattern of the repaired object.

        Returns False if its variable values do not pair up with those of the original.
        """
        repaired = inspection.repaired or b""
        with ElementIndex(repaired) as index:
            after = possible_gaps(index, _fixed(inspection))
            times = [
                VariableValue(element.tag, element.value_start, element.value_start, element.end)
                for element in original_attributes.timestamps(index)
            ]
        if [value.tag for value in after] != [value.tag for value in values]:
            return False
        cut = sorted(times + [g for g in after if g.tag in changing], key=lambda value: value.start)
        self._repaired = HeaderPattern(repaired, cut)
        self._timestamps = [number for number, value in enumerate(cut) if value in times]
        return True

    def answer(self, data: bytes) -> Inspection | None:
        """Return the inspection of this object, or None if the object does not match the entry."""
        spans = self._header_pattern.fit(data)
        try:
            if spans is None or not self._guards.hold_for(data, spans):
                return None
        except Exception:  # The full inspection will report which rule raised.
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
        for at, number in self._patient_values:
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
    """Return the tags whose values must be the same in every object that matches an entry.

    These are the tags that rules read, and Pixel Data if a predicate tested it. Compressed pixel
    data has one variable value for each fragment, and a predicate needs them as one.
    """
    judged = {tag for judgement in inspection.read.judgements for tag in judgement.tags}
    return inspection.read | (judged & {TAGS["PixelData"]})


def _is_cacheable(data: bytes, inspection: Inspection) -> bool:
    small = (
        inspection.decided is None
        and len(data) <= _MAX_BYTES
        and 0 < inspection.index_size <= _MAX_INDEX_SIZE
    )
    return (
        small and not (inspection.failures or inspection.minor_failures) and not is_deflated(data)
    )
