"""This module builds a worklist item from a request, the stored item and the site's settings."""

from datetime import tzinfo
from fnmatch import fnmatchcase

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOL_CONTEXT,
    PROTOCOLS,
    START_DATE,
    START_TIME,
    STATIONS,
    STEPS,
    Tags,
    first,
    from_dataset,
    sequence,
    text,
    to_dataset,
)
from orthanc_conformance.hl7.errors import ErrorCondition, ErrorLocation, MessageWarnings
from orthanc_conformance.hl7.mapping import FILLER, PLACER, PROCEDURES, START
from orthanc_conformance.hl7.observations import merge_context
from orthanc_conformance.hl7.requests import OrderRequest
from orthanc_conformance.hl7.settings import Hl7Settings, ProcedureDefaults, StationRule
from orthanc_conformance.hl7.step_keys import ACCESSION, codes, derived_ids
from orthanc_conformance.hl7.values import WHOLE_TEXTS, is_cut
from orthanc_conformance.patients.patient import IDENTITY, Patient, with_patient
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.protocol_context import validate
from orthanc_conformance.worklist.protocols import for_new_start, stand_in

_OTHERS_OF_STEP = {"Modality", "PreMedication", "RequestedContrastAgent"}
_OTHERS_OF_STEP |= {"CommentsOnTheScheduledProcedureStep", "AnatomicalOrientationType"}
_STEP_DESCRIPTION = "ScheduledProcedureStepDescription"
# The step and the requested procedure each name the exam, by a code and by a description.
_NAMES = ((PROTOCOLS, _STEP_DESCRIPTION), (PROCEDURES, "RequestedProcedureDescription"))
OF_PROCEDURE = (*_NAMES[1], WHOLE_TEXTS["RequestedProcedureDescription"])


def names_exam(tags: Tags) -> bool:
    """Return whether the attributes say what is to be done, by a code or by a description."""
    return any(tags.get(keyword) for pair in _NAMES for keyword in pair)


def belongs_to_step(keyword: str) -> bool:
    """Return whether an attribute belongs in the Scheduled Procedure Step Sequence."""
    return keyword.startswith("Scheduled") or keyword in _OTHERS_OF_STEP


def changed(tags: Tags, changes: Tags) -> Tags:
    """Return `tags` with the changes applied, and without the attributes that are empty."""
    return {keyword: value for keyword, value in (tags | changes).items() if value}


def updated(tags: Tags, said: Tags) -> Tags:
    """Return `tags` updated by what a message states. Both must be about the same patient."""
    patient = Patient.of(tags).updated_by(Patient.of(said))
    rest = {keyword: value for keyword, value in said.items() if keyword not in IDENTITY}
    return changed(with_patient(tags, patient), rest)


def build_item(
    id: str,
    before: Tags,
    request: OrderRequest,
    settings: Hl7Settings,
    zone: tzinfo,
    warnings: MessageWarnings,
) -> Tags:
    """Return the attributes of an item after a request. Raises `Hl7Error`.

    `before` holds the item's present attributes, with those of the step at the top level.
    """
    said = request.ordered | request.said
    if STEPS in before and START_DATE in said:
        start = times.parse_datetime(f"{said[START_DATE]} {said[START_TIME]}", zone)
        before = before | first(for_new_start(before, start, zone), STEPS)
    after = updated(before, said)
    # The tracer of the exam that was ordered before must not pass to another one.
    same_exam = all(old in ("", new) for old, new in zip(codes(before), codes(after), strict=True))
    after = changed(after, dict.fromkeys([STEPS, *(_outdated(before, said) - said.keys())], ""))
    derived = derived_ids(id, after)
    if ACCESSION not in after and derived[ACCESSION] not in (after.get(FILLER), after.get(PLACER)):
        problem = "The order number is too long for an accession number, so the order gets"
        warnings.add(None, f"{problem} {derived[ACCESSION]}; see Hl7.Fields.AccessionNumber")
    after = derived | after
    # This runs twice, because the station may depend on a modality that is itself a default.
    for _ in range(2):
        was, now = _defaults(before, settings), _defaults(after, settings)
        stale = (key for key in now if after.get(key, "") in ("", was[key]))
        after = changed(after, {key: now[key] for key in stale if not said.get(key)})
    for required, source in (("PatientID",) * 2, (START_DATE, START)):
        if required not in after:
            raise settings.mapping.missing(source, request.segments)
    if not names_exam(after):
        if "Modality" not in after:
            problem = "an order needs a procedure or a modality"
            condition = ErrorCondition.REQUIRED_FIELD_MISSING
            raise settings.mapping.error(condition, "Modality", request.segments, problem)
        warnings.add(ErrorLocation("OBR", 4), "the order names no procedure, only a modality")
    kept = before if same_exam else {}
    after = changed(after, {PROTOCOLS: _protocols(kept, after, request, settings, zone, warnings)})
    step = {keyword: value for keyword, value in after.items() if belongs_to_step(keyword)}
    return {keyword: after[keyword] for keyword in after if keyword not in step} | {STEPS: [step]}


def _outdated(before: Tags, said: Tags) -> set[str]:
    """Return the keywords that still describe the earlier exam, if a message names another."""
    outdated = set()
    was, now = codes(before), codes(said)
    for own, (_, words) in enumerate(_NAMES):
        reworded = text(before, words) not in ("", text(said, words)) and bool(text(said, words))
        if was[own] and now[own] and was[own] != now[own]:
            outdated |= {*_NAMES[0], *_NAMES[1]}
        elif reworded and was[1 - own] in ("", was[own]):
            outdated |= set(_NAMES[1 - own])
    return outdated | {
        whole
        for words, whole in WHOLE_TEXTS.items()
        if is_cut(text(before, words)) and (words in outdated or words in said)
    }


def _defaults(tags: Tags, settings: Hl7Settings) -> Tags:
    """Return the default values, which follow from other attributes and change with them."""
    station = next((rule for rule in settings.stations if _applies(rule, tags)), StationRule())
    protocol, procedure = (text(first(tags, key), "CodeMeaning") for key in (PROTOCOLS, PROCEDURES))
    derived = {
        "Modality": next(filter(None, (each.modality for each in _procedures(tags, settings))), ""),
        STATIONS: "\\".join(station.titles),
        "ScheduledStationName": station.name,
        "ScheduledProcedureStepLocation": station.location,
        _STEP_DESCRIPTION: protocol or procedure,
        "RequestedProcedureDescription": procedure or text(tags, _STEP_DESCRIPTION),
    }
    constants = {key: value for key, value in settings.defaults.items() if key not in IDENTITY}
    return {**constants, **{key: value or constants.get(key, "") for key, value in derived.items()}}


def _applies(rule: StationRule, tags: Tags) -> bool:
    def matches(value: str, pattern: str) -> bool:
        return fnmatchcase(value.upper(), pattern.upper().replace("[", "[[]"))

    by_code = any(matches(code, rule.match.procedure_code) for code in codes(tags))
    return by_code and matches(text(tags, "Modality"), rule.match.modality)


def _procedures(tags: Tags, settings: Hl7Settings) -> list[ProcedureDefaults]:
    return [settings.procedures[code] for code in codes(tags) if code in settings.procedures]


def _protocols(
    before: Tags,
    after: Tags,
    request: OrderRequest,
    settings: Hl7Settings,
    zone: tzinfo,
    warnings: MessageWarnings,
) -> list[Tags]:
    """Return the protocol codes, with the Protocol Context in the first of them."""
    if PROTOCOLS in before:
        items = list(map(to_dataset, sequence(first(before, PROTOCOLS), PROTOCOL_CONTEXT)))
    else:
        items = next(filter(None, (each.context() for each in _procedures(after, settings))), [])
    context = list(map(from_dataset, merge_context(items, request.context, zone, warnings)))
    try:
        if context:
            validate({PROTOCOL_CONTEXT: context})
    except InvalidField as error:
        warnings.add(ErrorLocation("OBX"), f"{error}; the Protocol Context is left out")
        context = []
    protocols = sequence(after, PROTOCOLS)
    if context and not protocols:
        protocols = [stand_in(after | {STEPS: [after]})]
    return protocols and [changed(protocols[0], {PROTOCOL_CONTEXT: context}), *protocols[1:]]
