"""This module checks what a dose registry needs from a dose report, beyond the template's rows.

The totals must agree with the irradiation events, and each event must have its own UID.
"""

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

# Devices compute a total before they round its parts, and some keep only a few digits.
_TOLERANCE = 0.01
# This dose is in Gy. Some devices round totals to 0.1 mGy, and so write a smaller total as 0.
_NO_DOSE = 5e-5


class _Sum(NamedTuple):
    """A `_Sum` names a total of a projection X-ray report, and the event value that it adds up."""

    meaning: str
    total: str
    part: str
    # True selects the fluoroscopy events, False the other events, and None all events.
    fluoroscopy: bool | None


_SUMS = (
    _Sum("Dose Area Product Total", "DCM:113722", _DAP, None),
    _Sum("Fluoro Dose Area Product Total", "DCM:113726", _DAP, True),
    _Sum("Acquisition Dose Area Product Total", "DCM:113727", _DAP, False),
    _Sum("Dose (RP) Total", "DCM:113725", _DOSE_AT_RP, None),
    _Sum("Fluoro Dose (RP) Total", "DCM:113728", _DOSE_AT_RP, True),
    _Sum("Acquisition Dose (RP) Total", "DCM:113729", _DOSE_AT_RP, False),
)


class DoseRegistryCheck:
    """A `DoseRegistryCheck` checks the totals and the event UIDs of a CT or X-ray dose report.

    A total is not checked if one of its parts is absent, repeated or in another unit. Other rules
    report that part.
    """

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
        """Yield faults for totals that do not agree with the irradiation events.

        Each set of totals gets at most one fault, because one lost event makes all of them wrong.
        """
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
        """Yield the second of a report's two sets of totals, if both are for the same plane."""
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
        # Some scanners add up the events of only one phantom, because the DLP for the other phantom
        # is on a different scale.
        by_phantom: dict[str, list[Item]] = {}
        for dose in every:
            by_phantom.setdefault(self._code(dose, _PHANTOM), []).append(dose)
        ways_to_sum = [every, [doses[scan][0] for scan in scans], *by_phantom.values()]
        total = measurement(self._tree, totals, _DLP_TOTAL)
        discrepancies = [
            _discrepancy([total], self._parts(each, _DLP)) for each in ways_to_sum if each
        ]
        if total and discrepancies and all(discrepancies):
            yield _fault("CT Dose Length Product Total", total, discrepancies[0])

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
            if total and known and (discrepancy := _discrepancy([total], chosen)):
                yield _fault(each.meaning, total, discrepancy)

    def _breast(self, totals: Item, events: Sequence[Item]) -> Iterator[Fault]:
        """Check the glandular dose of both breasts together.

        Editions of the standard differ on where an event states its laterality.
        """
        sides = [read(*each) for each in named(self._tree, totals, _GLANDULAR_TOTAL)]
        if (
            len(sides) in (1, 2)
            and sides[0]
            and (discrepancy := _discrepancy(sides, self._parts(events, _GLANDULAR)))
        ):
            yield _fault("Accumulated Average Glandular Dose", sides[0], discrepancy)

    def _parts(self, owners: Sequence[Item], name: str) -> list[ReportMeasurement | None]:
        return [measurement(self._tree, owner, name) for owner in owners]

    def _children(self, parent: Item, name: str) -> list[Item]:
        return [item for item, _ in named(self._tree, parent, name)]

    def _code(self, parent: Item, name: str) -> str:
        return next((signature.code for _, signature in named(self._tree, parent, name)), "")


def _discrepancy(
    totals: Sequence[ReportMeasurement | None], parts: Sequence[ReportMeasurement | None]
) -> str:
    """Return a sentence that says how the totals differ from the sum of the parts.

    Return an empty string if they agree, or if they cannot be compared.
    """
    numbers = [each for each in (*totals, *parts) if each]
    spellings = {each.unit for each in numbers}
    if len(numbers) < len(totals) + len(parts):
        return ""
    if not all(units.same(numbers[0].unit, unit) for unit in spellings):
        return ""
    stated = sum(each.value for each in numbers[: len(totals)])
    added = sum(each.value for each in numbers[len(totals) :])
    # The finest step is taken as the precision of the device. Each number may have been truncated
    # at that step, or rounded at its own last digit.
    finest = min((each.step for each in numbers if each.value), default=0.0)
    rounding = sum(max(finest, each.step / 2 if each.value else 0) for each in numbers)
    nothing = not stated and numbers[0].unit == "Gy" and abs(added) < _NO_DOSE
    if nothing or abs(stated - added) <= rounding + _TOLERANCE * abs(stated):
        return ""
    return f"It is {stated / added:.3g} times their sum." if added else "They add up to nothing."


def _fault(meaning: str, total: ReportMeasurement, discrepancy: str) -> Fault:
    message = f"{meaning} is not the sum of its irradiation events."
    return Fault(total.item, "MeasuredValueSequence", message, detail=discrepancy)
