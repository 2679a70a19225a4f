"""This module takes a request of the hot lab, and stores it for the steps that it is meant for."""

import dataclasses
from collections.abc import Sequence
from datetime import tzinfo

from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.rules.nuclear.ranges import Plausibility
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.appointment import Appointment
from orthanc_conformance.worklist.hot_lab.entry import HotLabEntry, HotLabRequest, read_entry
from orthanc_conformance.worklist.hot_lab.plausibility import find_problems
from orthanc_conformance.worklist.hot_lab.records import HotLabStore
from orthanc_conformance.worklist.hot_lab.steps import injected_steps
from orthanc_conformance.worklist.hot_lab.versions import EntryChanged, NamedItem, require_unchanged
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
    """A `HotLabResult` lists the items that received an entry, and the warnings about it."""

    items: list[WorklistItem]
    warnings: list[str]
    replaced: list[WorklistItem]  # The items that lost an earlier value, as they were before.


class HotLab:
    """A `HotLab` checks the requests of the hot lab, stores them as entries, and counts them.

    Its methods raise one of this module's errors, `EntryChanged` or `InvalidField` if they cannot
    accept a request.
    """

    def __init__(self, metrics: Metrics, zone: tzinfo) -> None:
        self._zone = zone
        self._entries = metrics.counter(
            "hot_lab_entries",
            "Entries of the hot lab, by how plausible they were or why they were not stored.",
            result=("usual", "unusual", "forced", "refused", "outdated"),
        )

    def enter(
        self, entries: HotLabStore, items: list[WorklistItem], measured: HotLabRequest
    ) -> HotLabResult:
        """Merge `measured` into the entry of each step that it is for.

        `items` are those with the request's accession number.
        """
        zone = self._zone
        # The versions are checked first, because that error says who the order is for now.
        named = self._named(items, measured.named_items)
        order = _order(entries, items, measured.named_items, measured.patient_id)
        chosen = named or _steps(order)
        steps = [(s, read_entry(s.hot_lab).updated(measured, s.tags, zone)) for s in chosen]
        if not measured.items:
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
        changed = [step for step, _ in steps]
        with entries.preserving([step for step in order if step not in changed]):
            for step, entry in steps:
                entries.put(step, entry, shared=same_for_all and not measured.id)
        self._entries.labels("forced" if refusals else "unusual" if found else "usual").inc()
        replaced = [step for step, entry in steps if entry.replaces(read_entry(step.hot_lab))]
        return HotLabResult(changed, list(dict.fromkeys(map(str, found))), replaced)

    def remove(
        self, entries: HotLabStore, items: list[WorklistItem], named: Sequence[NamedItem]
    ) -> list[WorklistItem]:
        """Delete the entries of the named steps and of no others, and return those steps."""
        order = _order(entries, items, named, None)
        steps = self._named(order, named)
        with entries.preserving([step for step in order if step not in steps]):
            for step in steps:
                entries.clear(step)
        return steps

    def _named(self, items: list[WorklistItem], named: Sequence[NamedItem]) -> list[WorklistItem]:
        """Return the steps that a request names, provided that they have the expected versions."""
        steps = [step for step in items if any(step.id == each.id for each in named)]
        try:
            require_unchanged(steps, named)
        except EntryChanged:
            self._entries.labels("outdated").inc()
            raise
        return steps


def _order(
    entries: HotLabStore,
    items: list[WorklistItem],
    named: Sequence[NamedItem],
    patient_id: str | None,
) -> list[WorklistItem]:
    """Return all steps of the one order that a request is for."""
    ids = {each.id for each in named}
    if not items or ids - {item.id for item in items}:
        raise NoSuchOrder
    meant = [item for item in items if item.id in ids] or items
    if patient_id := (patient_id or "").strip():
        meant = [i for i in meant if entries.patients.same(Patient.stated(patient_id), i.patient)]
        if not meant or len(meant) < len(ids):
            raise WrongPatient
    if len({item.order for item in meant}) > 1:
        if ids:
            raise InvalidField("Items", "must be steps of one order")
        raise AmbiguousOrder("Several patients or studies have this accession number", meant)
    return [item for item in items if item.order == meant[0].order]


def _steps(order: list[WorklistItem]) -> list[WorklistItem]:
    """Return the steps of an order that share its injection."""
    steps = injected_steps(order)
    if len({administration(item.tags) for item in steps}) > 1:
        raise AmbiguousOrder("This order has several injections", steps)
    return steps


def _fits(step: WorklistItem, entry: HotLabEntry, zone: tzinfo) -> bool:
    """Return whether the injection time of an entry is possible for a step's appointment."""
    appointment, injected = Appointment.of(step.tags, zone), entry.own.moment(zone)
    if not appointment or not injected:
        return True
    return appointment.plausibility(injected, entry.own.half_life) is not Plausibility.IMPOSSIBLE
