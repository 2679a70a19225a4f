"""This module reads from content items which radiopharmaceutical a patient gets, and when."""

import contextlib
import copy
import dataclasses
import functools
import math
import re
from collections.abc import Iterable
from datetime import datetime, tzinfo

from pydicom import Dataset

from orthanc_conformance.rules.corrections.cp326 import templates
from orthanc_conformance.rules.nuclear.nuclides import HALF_LIVES, nuclide_named
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.protocol_context.codes import CodedConcept, member
from orthanc_conformance.worklist.protocol_context.items import nested, row_of
from orthanc_conformance.worklist.protocol_context.units import factor


@dataclasses.dataclass(frozen=True)
class Administration:
    """An `Administration` describes one injection. A missing or unreadable value is None."""

    agent: CodedConcept | None = None
    nuclide: str | None = None  # For example "F-18". If it is not stated, the agent gives it.
    half_life: float | None = None  # Seconds.
    total_dose: float | None = None  # Bq, at the start.
    start_date_time: str | None = None  # A DT value.

    def moment(self, zone: tzinfo) -> datetime | None:
        """Return the time of the injection, or None unless it is known to the minute."""
        return _moment(self.start_date_time or "", zone)


def read_administration(items: Iterable[Dataset]) -> Administration | None:
    """Return the injection in the items of a Protocol Context Sequence, or None.

    The items may use today's codes or older ones.
    """
    top_level = nested(copy.deepcopy(list(items)))
    parent = next((i for i in top_level if row_of(i) is templates.RADIOPHARMACEUTICAL), None)
    # The draft of CP-326 allowed a dose and a time without a radiopharmaceutical.
    modifiers = top_level if parent is None else parent.get("ContentItemModifierSequence") or ()
    by_row = {row_of(item): item for item in modifiers}
    nothing = Dataset()
    agent = CodedConcept.from_sequence(parent or nothing, "ConceptCodeSequence")
    stated = CodedConcept.from_sequence(
        by_row.get(templates.RADIONUCLIDE, nothing), "ConceptCodeSequence"
    )
    nuclide = nuclide_of(stated) if stated else nuclide_of(agent)
    administration = Administration(
        agent,
        nuclide,
        HALF_LIVES.get(nuclide or ""),
        _becquerels(by_row.get(templates.TOTAL_DOSE, nothing)),
        str(by_row.get(templates.START, nothing).get("DateTime") or "") or None,
    )
    return None if administration == Administration() else administration


def nuclide_of(code: CodedConcept | None) -> str | None:
    """Return the nuclide that a radionuclide or radiopharmaceutical code names."""
    if code is None:
        return None
    return nuclide_named(_current(code).code_meaning)


def is_same_agent(one: CodedConcept, other: CodedConcept | None) -> bool:
    """Return whether two codes name one agent, even if one is older or has another Code Meaning."""
    if other is None:
        return False
    a, b = _current(one), _current(other)
    return (a.code_value, a.coding_scheme_designator) == (b.code_value, b.coding_scheme_designator)


@functools.lru_cache(maxsize=1024)
def _moment(date_time: str, zone: tzinfo) -> datetime | None:
    with contextlib.suppress(ValueError):
        if re.match(r"\d{12}", date_time):
            return times.parse_datetime(date_time, zone)
    return None


def _current(code: CodedConcept) -> CodedConcept:
    groups = templates.RADIONUCLIDE.context_groups + templates.RADIOPHARMACEUTICAL.context_groups
    return member(code, groups) or code


def _becquerels(item: Dataset) -> float | None:
    unit = CodedConcept.from_sequence(item, "MeasurementUnitsCodeSequence")
    scale = factor(unit.code_value, templates.ACTIVITY) if unit else None
    try:
        dose = float(item.NumericValue) * (scale or 0)
    except (AttributeError, TypeError, ValueError):
        return None
    return dose if 0 < dose < math.inf else None
