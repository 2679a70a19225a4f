"""This module defines a request of the hot lab, and the entry that is stored for it."""

import dataclasses
import enum
import functools
import json
from datetime import UTC, tzinfo
from typing import Annotated

from orthanc_conformance import schema
from orthanc_conformance.dicom.keyword_tags import Tags
from orthanc_conformance.rules.corrections.cp326.templates import ACTIVITY
from orthanc_conformance.rules.nuclear.nuclides import decayed
from orthanc_conformance.schema import InvalidField, NumberRange
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.hot_lab.versions import NamedItem
from orthanc_conformance.worklist.protocol_context import (
    Administration,
    CodedConcept,
    Glucose,
    Measurement,
    ProtocolContext,
    Radiopharmaceutical,
)
from orthanc_conformance.worklist.protocol_context.administration import is_same_agent
from orthanc_conformance.worklist.protocol_context.units import convert
from orthanc_conformance.worklist.protocols import (
    PRIVATE_SCHEME,
    administration,
    with_context,
    without_plan,
)

_TIMES = ("StartDateTime", "StopDateTime", "ResidualDateTime")


@dataclasses.dataclass(frozen=True)
class HotLabInjection(Radiopharmaceutical):
    """A `HotLabInjection` is a radiopharmaceutical as injected, with the rest in the syringe."""

    residual_dose: Measurement | str | float | None = None  # What was left in the syringe.
    residual_date_time: str | None = None


class EntryKey(enum.StrEnum):
    """An `EntryKey` names one value of an entry by its path in a request."""

    AGENT = "Radiopharmaceutical.Agent"
    RADIONUCLIDE = "Radiopharmaceutical.Radionuclide"
    ADMINISTRATION_EVENT_UID = "Radiopharmaceutical.AdministrationEventUid"
    START_DATE_TIME = "Radiopharmaceutical.StartDateTime"
    STOP_DATE_TIME = "Radiopharmaceutical.StopDateTime"
    VOLUME = "Radiopharmaceutical.Volume"
    TOTAL_DOSE = "Radiopharmaceutical.TotalDose"
    SPECIFIC_ACTIVITY = "Radiopharmaceutical.SpecificActivity"
    ROUTE = "Radiopharmaceutical.Route"
    SYRINGE_COUNTS = "Radiopharmaceutical.SyringeCounts"
    RESIDUAL_SYRINGE_COUNTS = "Radiopharmaceutical.ResidualSyringeCounts"
    RESIDUAL_DOSE = "Radiopharmaceutical.ResidualDose"
    RESIDUAL_DATE_TIME = "Radiopharmaceutical.ResidualDateTime"
    GLUCOSE = "Glucose"
    PATIENT_WEIGHT = "PatientWeight"


@dataclasses.dataclass(frozen=True)
class HotLabRequest:
    """A `HotLabRequest` is the body of the REST call by which the hot lab enters its values."""

    accession_number: str
    id: str | None = None  # The id of one item, if the accession number is not enough.
    items: tuple[NamedItem, ...] = ()  # If this is given, exactly these steps get the entry.
    patient_id: str | None = None
    radiopharmaceutical: HotLabInjection | None = None
    glucose: Glucose | None = None
    patient_weight: Annotated[float, NumberRange(0.1, 1000)] | None = None  # kg
    clear: tuple[EntryKey, ...] = ()  # The keys whose earlier values are to be removed.
    refuse_future_times: bool = False  # Otherwise a time in the future only causes a warning.
    force: bool = False

    def __post_init__(self) -> None:
        keys = {"AccessionNumber": self.accession_number, "PatientID": self.patient_id}
        for key, value in keys.items():
            if value and not value.isprintable():
                raise InvalidField(key, "may not contain control characters")
        if not self.accession_number.strip() and not self.named_items:
            raise InvalidField("AccessionNumber", "is required")
        if self.id and self.items:
            raise InvalidField("Items", "cannot be given together with ID")
        given = _values(self)
        if not given and not self.clear:
            raise InvalidField("", "give Radiopharmaceutical, Glucose or PatientWeight")
        for key in self.clear:
            if key in given:
                raise InvalidField(key, "has a value, and is also in Clear")

    @property
    def named_items(self) -> tuple[NamedItem, ...]:
        """Return the items that the request names, whether by `ID` or by `Items`."""
        return (NamedItem(self.id),) if self.id else self.items


@dataclasses.dataclass(frozen=True)
class HotLabEntry:
    """A `HotLabEntry` holds all that the hot lab has entered for a step. It is stored as JSON."""

    radiopharmaceutical: HotLabInjection | None = None  # Its times include a UTC offset.
    glucose: Glucose | None = None
    patient_weight: float | None = None
    ordered_agent: CodedConcept | None = None  # In case a later version of the order names none.
    net_dose: float | None = None  # Bq: the dose less the residual, if there is one.
    # True if the entry was checked against the order stored with it. Entries of 1.0.0 were not.
    judged: bool = False

    def __str__(self) -> str:
        return json.dumps(schema.to_json(self))

    def applied(self, tags: Tags) -> Tags:
        """Return an item's tags with the entry's values. Raise `InvalidField` for a
        faulty entry.
        """
        tracer, ordered = self.radiopharmaceutical, _agent(tags)
        if tracer and not tracer.agent and not ordered:
            tracer = dataclasses.replace(tracer, agent=_writable(self.ordered_agent))
        if tracer and self.net_dose:
            tracer = dataclasses.replace(tracer, total_dose=Measurement(self.net_dose, "Bq"))
        context = ProtocolContext(tracer, self.glucose)
        result = with_context(tags, context, _zone(tracer))
        if ordered and tracer and tracer.agent and not is_same_agent(ordered, _agent(result)):
            result = with_context(without_plan(tags), context, _zone(tracer))
        weight: Tags = {"PatientWeight": f"{self.patient_weight:g}"} if self.patient_weight else {}
        return result | weight

    @functools.cached_property
    def own(self) -> Administration:
        """Return the injection as far as the entry describes it, without any value of an order."""
        return administration(self.applied({})) or Administration()

    def updated(self, measured: HotLabRequest, tags: Tags, zone: tzinfo) -> "HotLabEntry":
        """Return the entry with the changes of `measured`, for the order in `tags`.

        Raise `InvalidField` if a value is faulty.
        """
        given = schema.to_json(measured.radiopharmaceutical) or {}
        for key in given.keys() & _TIMES:
            try:
                given[key] = times.as_dt(given[key], zone)
            except ValueError as error:
                raise InvalidField(f"Radiopharmaceutical.{key}", str(error)) from None
        cleared = set(measured.clear)
        if EntryKey.RESIDUAL_DOSE in cleared:
            cleared.add(EntryKey.RESIDUAL_DATE_TIME)
        earlier = schema.to_json(self.radiopharmaceutical) or {}
        kept = {k: v for k, v in earlier.items() if f"Radiopharmaceutical.{k}" not in cleared}
        entry = HotLabEntry(
            _injection(kept | given),
            None if EntryKey.GLUCOSE in cleared else measured.glucose or self.glucose,
            None
            if EntryKey.PATIENT_WEIGHT in cleared
            else measured.patient_weight or self.patient_weight,
            _agent(tags) or self.ordered_agent,
            judged=True,
        )
        before, names_agent = self.own.agent, "Agent" in given or EntryKey.AGENT in cleared
        if names_agent and before and not is_same_agent(before, entry.own.agent):
            # The earlier dose and time were those of another radiopharmaceutical.
            entry = dataclasses.replace(entry, radiopharmaceutical=_injection(given))
        if not _values(entry):
            raise InvalidField("Clear", "leaves no value; remove the entry instead")
        whole = administration(entry.applied(tags)) or Administration()
        return dataclasses.replace(entry, net_dose=entry._net(whole, zone))

    def replaces(self, earlier: "HotLabEntry") -> bool:
        """Return whether this entry has changed or removed any value of `earlier`."""
        values = _values(self)
        return any(values.get(key) != value for key, value in _values(earlier).items())

    def _net(self, given: Administration, zone: tzinfo) -> float | None:
        """Return the dose less the residual in Bq, or None if no residual was entered."""
        tracer = self.radiopharmaceutical
        if not tracer or tracer.residual_dose is None:
            if tracer and tracer.residual_date_time:
                raise InvalidField(EntryKey.RESIDUAL_DOSE, "is required with its time")
            return None
        if not tracer.total_dose or not given.total_dose:
            raise InvalidField(EntryKey.RESIDUAL_DOSE, "needs the TotalDose that it is left of")
        try:
            residual = convert(tracer.residual_dose, ACTIVITY)
        except InvalidField as error:
            raise error.under(EntryKey.RESIDUAL_DOSE) from None
        if residual and tracer.residual_date_time:
            residual = _at_injection(residual, tracer.residual_date_time, given, zone)
        if residual >= given.total_dose:
            raise InvalidField(
                EntryKey.RESIDUAL_DOSE, "leaves nothing of the dose; check its unit and time"
            )
        return given.total_dose - residual


@functools.lru_cache(maxsize=1024)
def read_entry(stored: str | None) -> HotLabEntry:
    """Read an entry from its stored JSON. None gives an empty entry."""
    return schema.read(HotLabEntry, json.loads(stored or "{}"))


def _values(holder: HotLabRequest | HotLabEntry) -> dict[str, object]:
    """Return the values that the hot lab has given, by the keys that `Clear` takes."""
    tracer = schema.to_json(holder.radiopharmaceutical) or {}
    values = {f"Radiopharmaceutical.{key}": value for key, value in tracer.items()}
    values |= {"Glucose": holder.glucose, "PatientWeight": holder.patient_weight}
    return {key: value for key, value in values.items() if value is not None}


def _injection(values: dict[str, object]) -> HotLabInjection | None:
    """Read an injection, and turn the name of its agent into a code.

    The code is stored, because a later release may know a second agent by the same name.
    """
    if not values:
        return None
    tracer = schema.read(HotLabInjection, values)
    return dataclasses.replace(tracer, agent=tracer.coded_agent())


def _at_injection(residual: float, measured: str, given: Administration, zone: tzinfo) -> float:
    """Return the activity that the residual had at the time of the injection."""
    injected = given.moment(zone)
    if not injected or not given.half_life:
        raise InvalidField(
            EntryKey.RESIDUAL_DATE_TIME, "needs StartDateTime and a known Radionuclide"
        )
    seconds = times.parse_datetime(measured, zone).timestamp() - injected.timestamp()
    if seconds < 0:
        raise InvalidField(EntryKey.RESIDUAL_DATE_TIME, "is before the injection")
    return decayed(residual, given.half_life, -seconds)


def _agent(tags: Tags) -> CodedConcept | None:
    given = administration(tags)
    return given.agent if given else None


def _writable(agent: CodedConcept | None) -> CodedConcept | None:
    """Return the code, or a stand-in if DICOM cannot hold it.

    An order from a file or from an upstream SCP may have such a code.
    """
    try:
        if agent:
            agent.to_item()
    except InvalidField:
        return CodedConcept("UNSPECIFIED", PRIVATE_SCHEME, "Unspecified radiopharmaceutical")
    return agent


def _zone(tracer: Radiopharmaceutical | None) -> tzinfo:
    """Return the UTC offset that the site had at the time of the injection."""
    moment = tracer and (tracer.start_date_time or tracer.stop_date_time)
    return times.parse_offset(moment[-5:]) if moment else UTC
