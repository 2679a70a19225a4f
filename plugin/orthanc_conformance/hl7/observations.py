"""This module reads the patient's weight and height, and the Protocol Context, from OBX."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo

from pydicom import Dataset

from orthanc_conformance.dicom.keyword_tags import Tags
from orthanc_conformance.hl7.errors import ErrorLocation, Hl7Error, MessageWarnings
from orthanc_conformance.hl7.message import NULL, Segment
from orthanc_conformance.hl7.timing import read_span
from orthanc_conformance.hl7.values import fitted
from orthanc_conformance.rules.corrections.cp326.templates import (
    RADIOPHARMACEUTICAL,
    ProtocolContextRow,
    find_row,
)
from orthanc_conformance.schema import InvalidField, parse_number
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.protocol_context import (
    CodedConcept,
    CodedObservation,
    merge_observations,
    read_administration,
)
from orthanc_conformance.worklist.protocol_context.administration import is_same_agent
from orthanc_conformance.worklist.protocol_context.items import without

# An OBX names its measure by a LOINC code, or by the text that IHE prescribes.
_MEASURES = {
    **dict.fromkeys(("29463-7", "3141-9", "body weight"), "PatientWeight"),
    **dict.fromkeys(("8302-2", "3137-7", "body height"), "PatientSize"),
}
_POUND, _INCH = 0.45359237, 0.0254
_UNITS = {
    "PatientWeight": {"kg": 1, "g": 0.001, "lb": _POUND, "lbs": _POUND, "[lb_av]": _POUND},
    "PatientSize": {"m": 1, "cm": 0.01, "in": _INCH, "[in_i]": _INCH},
}
_MAXIMUM = {"PatientWeight": 700, "PatientSize": 3}
# These values of OBX-11 mean deleted, posted in error, and could not be obtained.
_RETRACTED = ("D", "W", "X")
_MAX_ERRORS = 10  # Each error costs another attempt to merge the whole context.


@dataclasses.dataclass(frozen=True)
class StatedObservation:
    """A `StatedObservation` is what one OBX segment says about the Protocol Context.

    It does not refer to its message, so that the message history can store it.
    """

    sequence: int
    code: str
    scheme: str
    value: CodedConcept | str | None = None  # None removes the concept.
    unit: str = ""
    group: str = ""

    @property
    def row(self) -> ProtocolContextRow:
        """Return the template row of this observation's concept."""
        row = find_row(self.code, self.scheme)
        assert row
        return row


def body_measures(segments: Iterable[Segment], zone: tzinfo) -> Tags:
    """Return the weight in kilograms and the size in metres.

    Of several values, the latest by OBX-14 is used, or else the last in the message.
    """
    measures = [(obx, keyword) for obx in _with_a_value(segments) if (keyword := _measured(obx))]

    def precedence(measure: tuple[Segment, str]) -> tuple[bool, float]:
        # A retraction is about an earlier value, not about the one that comes with it.
        return not _clears(measure[0]), read_span(measure[0].text_or_empty(14), zone).latest

    tags: Tags = {}
    for obx, keyword in sorted(measures, key=precedence):
        try:
            tags[keyword] = "" if _clears(obx) else _measure(obx, keyword)
        except ValueError as error:
            tags.pop(keyword, None)
            obx.warn(5, f"{error}; {keyword} is left out")
    return tags


def read_context(segments: Iterable[Segment], zone: tzinfo) -> Iterator[StatedObservation]:
    """Yield an observation for each OBX whose concept belongs to the Protocol Context.

    A value that cannot be read removes its concept, because the earlier value no longer holds.
    """
    for obx in _with_a_value(segments):
        concepts = (
            (obx.text_or_empty(3, n).upper(), obx.text_or_empty(3, n + 2).upper()) for n in (1, 4)
        )
        if concept := next((each for each in concepts if find_row(*each)), None):
            stated = StatedObservation(
                obx.sequence, *concept, None, _unit(obx), obx.text_or_empty(4)
            )
            try:
                value = None if _clears(obx) else _value(obx, stated.row, zone)
            except (ValueError, Hl7Error) as error:
                value = None
                obx.warn(5, f"{error}; {stated.row.meaning} is left out")
            yield dataclasses.replace(stated, value=value)


def merge_context(
    items: list[Dataset],
    context: Sequence[StatedObservation],
    zone: tzinfo,
    warnings: MessageWarnings,
) -> list[Dataset]:
    """Apply the observations in `context` to the Protocol Context `items`.

    An invalid observation is left out with a warning, and so is the earlier value of its concept.
    """
    items = without(items, *(each.row for each in context if each.value is None))
    usable = {str(each.sequence): each for each in context}
    for _ in range(_MAX_ERRORS):
        observations = [
            CodedObservation(each.row, each.value, each.unit, each.group, number)
            for number, each in usable.items()
            if each.value is not None
        ]
        try:
            return _merged(observations, items, zone)
        except InvalidField as error:
            number, _, part = error.field.partition(".")
            row = usable.pop(number).row
            problem = f"{part} {error.problem}; {row.meaning} is left out".strip()
            warnings.add(
                ErrorLocation("OBX", 6 if "unit" in error.problem else 5, int(number)), problem
            )
            items = without(items, row)
            if not row.repeats or row is RADIOPHARMACEUTICAL:
                gone = (row, *row.modifiers)
                usable = {key: each for key, each in usable.items() if each.row not in gone}
    warnings.add(ErrorLocation("OBX"), "too many faults; the Protocol Context is left out")
    return []


def _merged(
    observations: list[CodedObservation], items: list[Dataset], zone: tzinfo
) -> list[Dataset]:
    """Merge the observations. A new tracer drops the old tracer's nuclide, dose and time."""
    to_datetime = functools.partial(times.as_dt, zone=zone)
    merged = merge_observations(observations, to_datetime, items)
    if items and any(each.row is RADIOPHARMACEUTICAL for each in observations):
        was, now = read_administration(items), read_administration(merged)
        if was and was.agent and now and not is_same_agent(was.agent, now.agent):
            return merge_observations(
                observations, to_datetime, without(items, RADIOPHARMACEUTICAL)
            )
    return merged


def _measured(obx: Segment) -> str | None:
    names = (obx.text_or_empty(3, component).lower() for component in (1, 2, 4))
    return next(filter(None, map(_MEASURES.get, names)), None)


def _with_a_value(segments: Iterable[Segment]) -> Iterator[Segment]:
    return (s for s in segments if s.name == "OBX" and (s.raw(5).strip() or _clears(s)))


def _clears(obx: Segment) -> bool:
    return obx.text_or_empty(5) == NULL or obx.text_or_empty(11).upper() in _RETRACTED


def _unit(obx: Segment) -> str:
    return obx.text_or_empty(6) or obx.text_or_empty(6, 2)


def _number(obx: Segment) -> str:
    """Return the text of an NM value, or of an SN value that is a plain number.

    Any other SN value keeps its comparator or separator, so it is later refused as no number.
    """
    return obx.raw(5).strip().removeprefix("=").strip(obx.encoding.delimiters[1])


def _measure(obx: Segment, keyword: str) -> str:
    units = _UNITS[keyword]
    number = parse_number(_number(obx))
    if number == 0:  # Some systems send 0 if nobody measured.
        return ""
    if (factor := units.get(_unit(obx).lower())) is None:
        raise ValueError(f"OBX-6 must be one of the units {', '.join(units)}")
    if not 0.001 <= number * factor <= _MAXIMUM[keyword]:
        raise ValueError("no patient has this; check the value and its unit")
    return f"{round(number * factor, 3):g}"


def _value(obx: Segment, row: ProtocolContextRow, zone: tzinfo) -> CodedConcept | str:
    if row.dimension:
        return _number(obx)
    text = obx.text(5)
    if row.value_type == "DATE":
        return times.to_da(times.parse_datetime(text, zone))
    if row.value_type == "TIME":
        return times.to_tm(times.parse_time(text))
    if row.value_type != "CODE":
        return text
    meaning, scheme = fitted(obx.below(5, 1, 2)), obx.text(5, 3)
    if not (text and scheme):
        return meaning or text
    # The plugin's tables know the meanings of the standard's codes, but not of other codes.
    return CodedConcept(text, scheme, meaning or ("" if row.context_groups else text))
