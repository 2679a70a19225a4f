"""This module describes the Protocol Context as plain JSON, and converts it to content items."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator

from pydicom import Dataset

from orthanc_conformance.rules.corrections.cp326 import templates
from orthanc_conformance.rules.corrections.cp326.templates import ProtocolContextRow
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.protocol_context.codes import CodedConcept, resolve, resolve_agent
from orthanc_conformance.worklist.protocol_context.items import (
    ContentItemAddition,
    ContentValue,
    ToDateTime,
    content_item,
    merge,
)
from orthanc_conformance.worklist.protocol_context.units import Measurement

_Field = tuple[str, ProtocolContextRow, ContentValue | None]


@dataclasses.dataclass(frozen=True)
class Radiopharmaceutical:
    """A `Radiopharmaceutical` describes an injection for a PET or NM exam.

    `agent` may be left out if the values are added to an order that names one.
    """

    agent: CodedConcept | str | None = None
    radionuclide: CodedConcept | str | None = None
    administration_event_uid: str | None = None
    start_date_time: str | None = None
    stop_date_time: str | None = None
    volume: Measurement | str | float | None = None
    total_dose: Measurement | str | float | None = None
    specific_activity: Measurement | str | float | None = None
    route: CodedConcept | str | None = None
    syringe_counts: Measurement | str | float | None = None
    residual_syringe_counts: Measurement | str | float | None = None

    def coded_agent(self) -> CodedConcept | None:
        """Return the agent as a code. Raise `InvalidField` for an unknown or ambiguous name."""
        if not isinstance(self.agent, str):
            return self.agent
        nuclide = None
        with contextlib.suppress(InvalidField):  # The radionuclide is checked with the modifiers.
            if self.radionuclide:
                nuclide = resolve(self.radionuclide, templates.RADIONUCLIDE.context_groups)
        try:
            return resolve_agent(self.agent, nuclide)
        except InvalidField as error:
            raise error.under("Radiopharmaceutical.Agent") from None

    def _modifiers(self) -> list[_Field]:
        return [
            ("Radionuclide", templates.RADIONUCLIDE, self.radionuclide),
            ("AdministrationEventUid", templates.EVENT_UID, self.administration_event_uid),
            ("StartDateTime", templates.START, self.start_date_time),
            ("StopDateTime", templates.STOP, self.stop_date_time),
            ("Volume", templates.VOLUME, self.volume),
            ("TotalDose", templates.TOTAL_DOSE, self.total_dose),
            ("SpecificActivity", templates.SPECIFIC_ACTIVITY, self.specific_activity),
            ("Route", templates.ROUTE, self.route),
            ("SyringeCounts", templates.SYRINGE_COUNTS, self.syringe_counts),
            ("ResidualSyringeCounts", templates.RESIDUAL_COUNTS, self.residual_syringe_counts),
        ]


@dataclasses.dataclass(frozen=True)
class Medication:
    """A `Medication` is a contrast agent or a pre-medication, with its route of administration."""

    agent: CodedConcept | str
    route: CodedConcept | str | None = None


@dataclasses.dataclass(frozen=True)
class Glucose:
    """A `Glucose` is a blood glucose level, with the date and time of its measurement."""

    value: float
    unit: str
    date: str | None = None
    time: str | None = None


@dataclasses.dataclass(frozen=True)
class Jj1017Codes:
    """A `Jj1017Codes` holds the codes of the Japanese JJ1017 guideline.

    A plain text is taken as a code value in the guideline's own coding scheme.
    """

    imaging_conditions: CodedConcept | str | None = None
    target_region: CodedConcept | str | None = None
    imaging_direction: CodedConcept | str | None = None

    def __post_init__(self) -> None:
        if (self.target_region is None) != (self.imaging_direction is None):
            raise InvalidField("", "TargetRegion and ImagingDirection go together")


@dataclasses.dataclass(frozen=True)
class ProtocolContext:
    """A `ProtocolContext` holds the values of a Protocol Context in the form of plain JSON."""

    radiopharmaceutical: Radiopharmaceutical | None = None
    glucose: Glucose | None = None
    contrast_agents: tuple[Medication, ...] = ()
    pre_medication: tuple[Medication, ...] = ()
    jj1017: Jj1017Codes | None = None

    def content_items(self, to_datetime: ToDateTime, onto: Iterable[Dataset] = ()) -> list[Dataset]:
        """Return the content items of `onto`, with these values merged in.

        Raise `InvalidField` with the name of the JSON field that is faulty.
        """
        additions = []
        for path, (key, row, value), modifiers in self._top_level_fields():
            field = f"{path}.{key}" if key else path
            item = None if value is None else content_item(row, value, field, to_datetime)
            modifier_items = [
                content_item(modifier, given, f"{path}.{name}", to_datetime)
                for name, modifier, given in modifiers
                if given is not None
            ]
            if item is not None or modifier_items:
                additions.append(ContentItemAddition(row, field, item, modifier_items))
        return merge(onto, additions)

    def _top_level_fields(self) -> Iterator[tuple[str, _Field, list[_Field]]]:
        """Yield the JSON path, the field and the modifiers of each top-level content item."""
        for key, row, medications in (
            ("ContrastAgents", templates.CONTRAST_AGENT, self.contrast_agents),
            ("PreMedication", templates.PRE_MEDICATION, self.pre_medication),
        ):
            for number, medication in enumerate(medications):
                route = ("Route", templates.ROUTE, medication.route)
                yield f"{key}[{number}]", ("Agent", row, medication.agent), [route]
        if tracer := self.radiopharmaceutical:
            agent = ("Agent", templates.RADIOPHARMACEUTICAL, tracer.coded_agent())
            yield "Radiopharmaceutical", agent, tracer._modifiers()
        if glucose := self.glucose:
            level = ("", templates.GLUCOSE, Measurement(glucose.value, glucose.unit))
            date = ("Date", templates.GLUCOSE_DATE, glucose.date)
            yield "Glucose", level, [date, ("Time", templates.GLUCOSE_TIME, glucose.time)]
        if jj := self.jj1017:
            for key, row, scheme, code in (
                ("ImagingConditions", templates.IMAGING_CONDITIONS, "-16S", jj.imaging_conditions),
                ("TargetRegion", templates.TARGET_REGION, "P", jj.target_region),
                ("ImagingDirection", templates.IMAGING_DIRECTION, "D", jj.imaging_direction),
            ):
                # The plugin may not ship the JJ1017 tables, so the value also serves as meaning.
                full = (
                    CodedConcept(code, "JJ1017" + scheme, code) if isinstance(code, str) else code
                )
                yield "Jj1017", (key, row, full), []
