"""What a dose registry needs beyond the rows: totals that agree, and events it can tell apart."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.content_tree import ContentTree
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault
from orthanc_conformance.rules.standard.template import choice, units
from orthanc_conformance.rules.standard.template.measurements import (
    ReportMeasurement,
    measurement,
    named,
    read,
)

_EVENTS = {"10001": "DCM:113706", "10011": "DCM:113819"}
_EVENT_UID = "DCM:113769"
_SCOPE, _SO_FAR = "DCM:113705", "DCM:113970"

_CT_TOTALS, _EVENT_COUNT, _DLP_TOTAL = "DCM:113811", "DCM:113812", "DCM:113813"
_ACQUISITION_TYPE, _CONSTANT_ANGLE = "DCM:113820", "DCM:113805"
_CT_DOSE, _DLP, _PHANTOM = "DCM:113829", "DCM:113838", "DCM:113835"

_TOTALS, _PLANE, _EVENT_TYPE = "DCM:113702", "DCM:113764", "DCM:113721"
_PLANES = ("DCM:113620", "DCM:113621", "DCM:113622")
_FLUOROSCOPY = ("SCT:44491008", "SRT:P5-06000")
_DAP, _DOSE_AT_RP = "DCM:122130", "DCM:113738"
_GLANDULAR_TOTAL, _GLANDULAR = "DCM:111637", "DCM:111631"

# Devices add up before they round, and some keep few digits.
_TOLERANCE = 0.01
_NO_DOSE = 5e-5  # In Gy. Some keep their totals to a tenth of a mGy, and write that as 0.


class _Sum(NamedTuple):
    meaning: str
    total: str
    part: str
    fluoroscopy: bool | None  # Which events count; None for all.


_SUMS = (
    _Sum("Dose Area Product Total", "DCM:113722", _DAP, None),
    _Sum("Fluoro Dose Area Product Total", "DCM:113726", _DAP, True),
    _Sum("Acquisition Dose Area Product Total", "DCM:113727", _DAP, False),
    _Sum("Dose (RP) Total", "DCM:113725", _DOSE_AT_RP, None),
    _Sum("Fluoro Dose (RP) Total", "DCM:113728", _DOSE_AT_RP, True),
    _Sum("Acquisition Dose (RP) Total", "DCM:113729", _DOSE_AT_RP, False),
)


class DoseRegistryCheck:
    """Nothing is added up where a part is absent, doubled or in another unit: that is the fault."""

    def __init__(self, instance: Instance) -> None:
        self._template = instance.shared(choice.root_template)
        self._root = instance.root
        self._events: list[Item] = []
        self.repeated_uids: list[Item] = []
        if self._template in _EVENTS:
            self._tree = instance.shared(ContentTree)
            self._events = self._children(self._root, _EVENTS[self._template])
            self._find_repeated_uids()

    def _find_repeated_uids(self) -> None:
        seen = set()
        for event in self._events:
            for item in self._children(event, _EVENT_UID)[:1]:
                uid = item.text("UID")
                if uid and uid in seen:
                    self.repeated_uids.append(item)
                seen.add(uid)

    def disagreements(self) -> Iterator[Fault]:
        """At most one for each set of totals, since a lost event upsets them all."""
        if not self._events or self.repeated_uids or self._code(self._root, _SCOPE) == _SO_FAR:
            return
        if self._template == "10011":
            for totals in self._children(self._root, _CT_TOTALS)[:1]:
                yield from self._ct(totals)
            return
        planes = [self._code(event, _PLANE) for event in self._events]
        by_plane = self._by_plane()
        for plane, (totals, *_) in by_plane.items() if by_plane.keys() >= set(planes) else ():
            events = [e for e, its in zip(self._events, planes, strict=True) if its == plane]
            yield from [*self._projection(totals, events), *self._breast(totals, events)][:1]

    def repeated_planes(self) -> Iterator[Item]:
        """A report may have two sets of totals, but only for two planes."""
        if self._template == "10001" and len(self._children(self._root, _TOTALS)) == 2:
            yield from (item for each in self._by_plane().values() for item in each[1:])

    def _by_plane(self) -> dict[str, list[Item]]:
        found: dict[str, list[Item]] = {}
        for totals in self._children(self._root, _TOTALS):
            if (plane := self._code(totals, _PLANE)) in _PLANES:
                found.setdefault(plane, []).append(totals)
        return found

    def _ct(self, totals: Item) -> Iterator[Fault]:
        # Scanners differ on whether a localizer counts.
        scans = [e for e in self._events if self._code(e, _ACQUISITION_TYPE) != _CONSTANT_ANGLE]
        count = measurement(self._tree, totals, _EVENT_COUNT)
        if count and count.value not in (len(self._events), len(scans)):
            message = "Total Number of Irradiation Events is not the number of CT Acquisitions."
            detail = f"It is {count.value:g}, and the report has {len(self._events)}."
            yield Fault(count.item, "MeasuredValueSequence", message, detail=detail)
            return
        doses = {event: self._children(event, _CT_DOSE) for event in self._events}
        if not all(doses[scan] for scan in scans) or any(len(d) > 1 for d in doses.values()):
            return
        every = [dose for each in doses.values() for dose in each]
        # Some leave out the events of the other phantom, whose DLP is on another scale.
        by_phantom: dict[str, list[Item]] = {}
        for dose in every:
            by_phantom.setdefault(self._code(dose, _PHANTOM), []).append(dose)
        readings = [every, [doses[scan][0] for scan in scans], *by_phantom.values()]
        total = measurement(self._tree, totals, _DLP_TOTAL)
        gaps = [_gap([total], self._parts(each, _DLP)) for each in readings if each]
        if total and gaps and all(gaps):
            yield _fault("CT Dose Length Product Total", total, gaps[0])

    def _projection(self, totals: Item, events: Sequence[Item]) -> Iterator[Fault]:
        types = [self._code(event, _EVENT_TYPE) for event in events]
        parts = {name: self._parts(events, name) for name in (_DAP, _DOSE_AT_RP)}
        for each in _SUMS:
            total = measurement(self._tree, totals, each.total)
            chosen = [
                part
                for part, kind in zip(parts[each.part], types, strict=True)
                if each.fluoroscopy in (None, kind in _FLUOROSCOPY)
            ]
            known = each.fluoroscopy is None or all(types)
            if total and known and (gap := _gap([total], chosen)):
                yield _fault(each.meaning, total, gap)

    def _breast(self, totals: Item, events: Sequence[Item]) -> Iterator[Fault]:
        """Both breasts together, since editions differ on where an event has its side."""
        sides = [read(*each) for each in named(self._tree, totals, _GLANDULAR_TOTAL)]
        if (
            len(sides) in (1, 2)
            and sides[0]
            and (gap := _gap(sides, self._parts(events, _GLANDULAR)))
        ):
            yield _fault("Accumulated Average Glandular Dose", sides[0], gap)

    def _parts(self, owners: Sequence[Item], name: str) -> list[ReportMeasurement | None]:
        return [measurement(self._tree, owner, name) for owner in owners]

    def _children(self, parent: Item, name: str) -> list[Item]:
        return [item for item, _ in named(self._tree, parent, name)]

    def _code(self, parent: Item, name: str) -> str:
        return next((shape.code for _, shape in named(self._tree, parent, name)), "")


def _gap(
    totals: Sequence[ReportMeasurement | None], parts: Sequence[ReportMeasurement | None]
) -> str:
    """In words. Empty if they agree, or if that cannot be told."""
    numbers = [each for each in (*totals, *parts) if each]
    spellings = {each.unit for each in numbers}
    if len(numbers) < len(totals) + len(parts):
        return ""
    if not all(units.same(numbers[0].unit, unit) for unit in spellings):
        return ""
    stated = sum(each.value for each in numbers[: len(totals)])
    added = sum(each.value for each in numbers[len(totals) :])
    # The finest step is the device's own. Each number may be cut off there, or rounded earlier.
    finest = min((each.step for each in numbers if each.value), default=0.0)
    rounding = sum(max(finest, each.step / 2 if each.value else 0) for each in numbers)
    nothing = not stated and numbers[0].unit == "Gy" and abs(added) < _NO_DOSE
    if nothing or abs(stated - added) <= rounding + _TOLERANCE * abs(stated):
        return ""
    return f"It is {stated / added:.3g} times their sum." if added else "They add up to nothing."


def _fault(meaning: str, total: ReportMeasurement, gap: str) -> Fault:
    message = f"{meaning} is not the sum of its irradiation events."
    return Fault(total.item, "MeasuredValueSequence", message, detail=gap)
