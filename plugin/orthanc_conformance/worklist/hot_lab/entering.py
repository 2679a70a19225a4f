"""This module takes a request of the hot lab, and stores it for the steps that it is meant for."""

import dataclasses
from datetime import tzinfo

from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.rules.nuclear.ranges import Plausibility
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.appointment import Appointment
from orthanc_conformance.worklist.hot_lab.entry import HotLabEntry, HotLabRequest, read_entry
from orthanc_conformance.worklist.hot_lab.plausibility import find_problems
from orthanc_conformance.worklist.hot_lab.records import HotLabStore
from orthanc_conformance.worklist.item import WorklistItem
from orthanc_conformance.worklist.protocols import administration


class NoSuchOrder(Exception):
    """This error means that no worklist item has the accession number or the id of the request."""


class WrongPatient(Exception):
    """This error means that the order is not for the Patient ID that the request gives."""


class AmbiguousOrder(Exception):
    """This error means that a request fits several orders or injections, its `candidates`."""

    def __init__(self, problem: str, candidates: list[WorklistItem]) -> None:
        super().__init__(f"{problem}. Add the ID of the item that is meant")
        self.candidates = candidates


class ImplausibleEntry(InvalidField):
    """This error means that a value cannot be right. `Force` accepts the value all the same."""


@dataclasses.dataclass(frozen=True)
class HotLabResult:
    """A `HotLabResult` lists the items that received an entry, and the warnings about
    its values.
    """

    items: list[WorklistItem]
    warnings: list[str]


class HotLab:
    """A `HotLab` checks the requests of the hot lab, stores them as entries, and counts them."""

    def __init__(self, metrics: Metrics, zone: tzinfo) -> None:
        self._zone = zone
        self._entries = metrics.counter(
            "hot_lab_entries",
            "Entries of the hot lab, by how plausible they were.",
            result=("usual", "unusual", "forced", "refused"),
        )

    def enter(
        self, entries: HotLabStore, items: list[WorklistItem], measured: HotLabRequest
    ) -> HotLabResult:
        """Merge `measured` into the entry of each step that it is for.

        `items` are those with the request's accession number. Raise one of this module's errors, or
        `InvalidField`, if the request cannot be accepted.
        """
        zone, order = self._zone, _order(entries, items, measured)
        steps = [(s, read_entry(s.hot_lab).updated(measured, s.tags, zone)) for s in _steps(order)]
        # Steps on other days, as in a two-day protocol, have injections of their own.
        steps = [(step, entry) for step, entry in steps if _fits(step, entry, zone)] or steps
        found = [
            each for step, entry in steps for each in find_problems(measured, entry, step, zone)
        ]
        refusals = list(dict.fromkeys(each for each in found if each.impossible))
        if refusals and not measured.force:
            self._entries.labels("refused").inc()
            # Report all problems at once, because `Force` accepts them all.
            problems = [refusals[0].problem, *map(str, refusals[1:])]
            raise ImplausibleEntry(refusals[0].field, ". ".join(problems))
        same_for_all = len(steps) == len(order) and len({entry for _, entry in steps}) == 1
        for step, entry in steps:
            entries.put(step, entry, shared=same_for_all and not measured.id)
        self._entries.labels("forced" if refusals else "unusual" if found else "usual").inc()
        return HotLabResult([step for step, _ in steps], list(dict.fromkeys(map(str, found))))


def _order(
    entries: HotLabStore, items: list[WorklistItem], measured: HotLabRequest
) -> list[WorklistItem]:
    """Return the items of the one order that the request is for."""
    if not (items := [item for item in items if measured.id in (None, item.id)]):
        raise NoSuchOrder
    if patient_id := (measured.patient_id or "").strip():
        items = [i for i in items if entries.patients.same(Patient.stated(patient_id), i.patient)]
        if not items:
            raise WrongPatient
    if len({item.order for item in items}) > 1:
        raise AmbiguousOrder("Several patients or studies have this accession number", items)
    return items


def _steps(order: list[WorklistItem]) -> list[WorklistItem]:
    """Return the steps of an order that share its injection."""
    # The CT step of a PET/CT has no radiopharmaceutical, and gets no dose.
    steps = [item for item in order if administration(item.tags)] or order
    if len({administration(item.tags) for item in steps}) > 1:
        raise AmbiguousOrder("This order has several injections", steps)
    return steps


def _fits(step: WorklistItem, entry: HotLabEntry, zone: tzinfo) -> bool:
    """Return whether the injection time of an entry is possible for a step's appointment."""
    appointment, injected = Appointment.of(step.tags, zone), entry.own.moment(zone)
    if not appointment or not injected:
        return True
    return appointment.plausibility(injected, entry.own.half_life) is not Plausibility.IMPOSSIBLE
