"""This module converts values of HL7's data types to DICOM attributes.

Each reader takes a keyword, the values that one field path found, and the site's time zone. It
returns the attributes that it sets. A description that is too long is visibly cut. An identifier is
never just cut: one that does not fit is an error, or is replaced by one that is derived from it.
"""

import hashlib
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from datetime import datetime, tzinfo

from pydicom import datadict

from orthanc_conformance.dicom.keyword_tags import (
    FREE_TEXT_VRS,
    START_DATE,
    START_TIME,
    Tags,
    vr_of,
)
from orthanc_conformance.hl7.errors import ErrorCondition, Hl7Error
from orthanc_conformance.hl7.field_paths import FieldValue
from orthanc_conformance.patients.patient import ISSUER, MAX_IDENTIFIERS, Patient, PatientIdentifier
from orthanc_conformance.schema import parse_number
from orthanc_conformance.worklist import times

FieldValues = Sequence[FieldValue]

_LENGTHS = {"AE": 16, "CS": 16, "SH": 16, "LO": 64, "PN": 64, "UI": 64}
_LENGTHS |= {"ST": 1024, "LT": 10240, "UT": 10240}
_FORMS = {
    "AE": (re.compile(r"[ -\[\]-~]*"), "ASCII without a backslash"),
    "CS": (re.compile(r"[A-Z0-9_ ]*"), "letters, digits and underscores"),
    "UI": (
        re.compile(r"((0|[1-9][0-9]*)(\.(0|[1-9][0-9]*))+)?"),
        "dotted numbers with no leading 0",
    ),
}
_ANY_TEXT = (re.compile(r"[^\\\x00-\x1f\x7f-\x9f]*"), "text without a backslash or control code")
_CONTROLS_AND_SPACE = re.compile(r"[\x00-\x20\x7f-\x9f\xa0]+")
_SEXES = {"F": "F", "FEMALE": "F", "M": "M", "MALE": "M", "U": "", "UNKNOWN": "", "": ""}
_SEXES |= dict.fromkeys(("A", "N", "O", "X", "OTHER"), "O")
_PRIORITIES = {"S": "STAT", "A": "HIGH", "P": "HIGH", "C": "HIGH", "T": "MEDIUM", "R": "ROUTINE"}
_PRIORITIES |= {"STAT": "STAT", "ASAP": "HIGH", "ROUTINE": "ROUTINE"}
_DEFINITELY_PREGNANT = "3"
# These name types are from HL7 table 0200. The legal name ranks first, and a type that is not
# listed
# has the rank 2. An alias or a nickname follows, and a maiden or birth name ranks last.
_NAME_RANKS = {"L": 0, "": 1} | dict.fromkeys("ANS", 3) | dict.fromkeys("MB", 4)
_NAMES_NOT_TO_USE = ("BAD", "NOUSE")
_NOT_VIP = ("N", "NO", "0", "FALSE")
_PL_FIELDS = {("PV1", field) for field in (3, 6, 11, 42, 43)} | {("ORC", 13)}
_NOT_OF_A_PERSON = ("AN", "VN")  # In HL7 table 0203, these number an account and a visit.
_CUT = "..."
# If a description has to be cut, its whole text goes into this other attribute.
WHOLE_TEXTS = {
    "ScheduledProcedureStepDescription": "CommentsOnTheScheduledProcedureStep",
    "RequestedProcedureDescription": "RequestedProcedureComments",
    "ReasonForTheRequestedProcedure": "ImagingServiceRequestComments",
}
AUTHORITY = ("LocalNamespaceEntityID", "UniversalEntityID", "UniversalEntityIDType")
NAMESPACES = {
    "PlacerOrderNumberImagingServiceRequest": "OrderPlacerIdentifierSequence",
    "FillerOrderNumberImagingServiceRequest": "OrderFillerIdentifierSequence",
}


def identifier(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read a value that must fit its attribute exactly."""
    texts = (_exact(value, keyword, value.part()) for value in _as_many_as_fit(keyword, found))
    return {keyword: "\\".join(filter(None, texts))}


def key(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read an ID by which later messages find a step.

    An ID that does not fit is replaced by a derived one, which is always the same for the same
    text.
    """
    text = found[0].part()
    if problem := problem_with(keyword, text):
        digest = hashlib.sha256(text.encode()).hexdigest()[:8].upper()
        text = f"{_line(text)[: _LENGTHS[vr_of(keyword)] - 9]}-{digest}"
        found[0].warn(f"{keyword} {problem}; {text} stands in for it")
    return {keyword: text}


def patient_id(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read a CX field. The first repetition is the Patient ID, and each has its own issuer."""
    identifiers: list[PatientIdentifier] = []
    for value in (each for each in found if each.part()):
        try:
            identifier = _identifier(value)
        except Hl7Error as error:
            if not identifiers:
                raise
            value.warn(f"a further identifier is left out: {error.problem}")
            continue
        if not identifiers or identifier.kind not in _NOT_OF_A_PERSON:
            identifiers.append(identifier)
    return Patient(tuple(dict.fromkeys(identifiers))[:MAX_IDENTIFIERS]).identity() or {keyword: ""}


def order_number(keyword: str, found: FieldValues, zone: tzinfo) -> Tags:
    """Read an EI field: an order number, and the system that issued it."""
    value, tags = found[0], key(keyword, found, zone)
    if _starts_its_field(value) and value.part():
        namespace, oid, oid_type = (fitted(value.part(number)) for number in (1, 2, 3))
        if not oid_type or problem_with("UniversalEntityIDType", oid_type.upper()):
            oid_type = "ISO"
        parts = zip(AUTHORITY, (namespace, oid, oid and oid_type.upper()), strict=True)
        if authority := {name: part for name, part in parts if part}:
            tags[NAMESPACES[keyword]] = [{**authority}]
    return tags


def description(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read free text, and cut it to fit if necessary."""
    return _described(keyword, [value.whole() for value in _as_many_as_fit(keyword, found)], found)


def meaning(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read the text of a CE or CWE field, or its code if it has no text."""
    texts = [
        value.whole() if value.source.component else value.unsplit_part(1) or value.unsplit_part()
        for value in _as_many_as_fit(keyword, found)
    ]
    return _described(keyword, texts, found)


def location(keyword: str, found: FieldValues, zone: tzinfo) -> Tags:
    """Read a PL field as its point of care, room and bed, or else as its description
    or facility.
    """
    value = found[0]
    if value.source.component or (value.source.segment, value.source.field) not in _PL_FIELDS:
        return description(keyword, found, zone)
    place = ", ".join(filter(None, map(value.part, range(3))))
    return _described(keyword, [place or value.unsplit_part(8) or value.part(3)], found)


def vip(keyword: str, found: FieldValues, zone: tzinfo) -> Tags:
    """Read a VIP indicator. A value that says "no" is no constraint, and becomes empty."""
    return {keyword: ""} if found[0].part().upper() in _NOT_VIP else meaning(keyword, found, zone)


def person_name(keyword: str, found: FieldValues, zone: tzinfo) -> Tags:
    """Read an XPN field. Ideographic and phonetic repetitions become the second and third group."""
    today = times.to_da(datetime.now(zone))
    named = [value for value in found if value.part() or value.part(1)]
    in_use = [value for value in named if _is_in_use(value, today)]
    if named and not in_use:
        found[0].warn("every name has expired or is marked as not to be used")
    # Of two names of one type, the one without an end date is the newer.
    ranked = sorted(
        in_use or found,
        key=lambda value: (_NAME_RANKS.get(value.part(6).upper(), 2), bool(_validity(value)[1])),
    )
    return {keyword: _name(ranked, 0, 7)}


def physician_name(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read an XCN field, which starts with an ID. A path with a component names the family name."""
    return {keyword: _name(found, 0 if found[0].source.component else 1, 13)}


def code(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read a CE or CWE field as a code item. A code without a scheme is a local code."""
    value = found[0]
    if not (code_value := _exact(value, "CodeMeaning", value.part(), "a code")):
        return {keyword: []}
    if problem := problem_with("CodingSchemeDesignator", scheme := value.part(2)):
        value.warn(f"a coding scheme {problem}; the code is taken as a local one")
        scheme = ""
    item: Tags = {
        "CodeValue" if len(code_value) <= 16 else "LongCodeValue": code_value,
        "CodingSchemeDesignator": scheme or "L",
        "CodeMeaning": fitted(value.unsplit_part(1)) or code_value,
    }
    return {keyword: [item]}


def code_if_coded(keyword: str, found: FieldValues, zone: tzinfo) -> Tags:
    """Read a code only if it has a scheme. This is for fields that often hold free text."""
    return code(keyword, found, zone) if found[0].part(2) else {keyword: []}


def date(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read the day as it is written, because an offset from UTC does not move a birthday."""
    day = times.parse_day_as_written(found[0].part())
    return {keyword: times.to_da(day) if day else ""}


def start(_: str, found: FieldValues, zone: tzinfo) -> Tags:
    """Read a time stamp as the step's start date and start time, in the site's zone."""
    if not (text := found[0].part()):
        return {}  # A step needs a start, so it keeps the one that it has.
    try:
        moment = times.parse_datetime(text, zone)
    except ValueError as error:
        if not (day := times.leading_day(text)):
            raise
        moment = times.parse_datetime(day, zone)
        found[0].warn(f"{error}; the step is listed on its day, at midnight")
    return {START_DATE: times.to_da(moment), START_TIME: times.to_tm(moment)}


def decimal(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read a number as a DS value."""
    text = found[0].part()
    return {keyword: text and f"{parse_number(text):.9g}"}


def sex(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read an administrative sex as F, M, O or empty."""
    given = found[0].part().upper()
    if given not in _SEXES:
        raise found[0].invalid("expected F, M, O, U, A or N", ErrorCondition.TABLE_VALUE_NOT_FOUND)
    return {keyword: _SEXES[given]}


def priority(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read a priority as DICOM's term. An unknown priority becomes empty."""
    return {keyword: _PRIORITIES.get(found[0].part().upper(), "")}


def pregnancy(keyword: str, found: FieldValues, _: tzinfo) -> Tags:
    """Read the ambulatory status, in which B6 means that the patient is pregnant."""
    pregnant = any(value.part().upper() == "B6" for value in found)
    return {keyword: _DEFINITELY_PREGNANT if pregnant else ""}


def fitted(text: str, length: int = 64) -> str:
    """Return `text` as one DICOM value of at most `length` characters.

    A longer text is cut in the middle, because the side of the body tends to come last.
    """
    if len(line := _line(text)) <= length:
        return line
    end = length // 4
    return line[: length - end - len(_CUT)] + _CUT + line[-end:]


def is_cut(text: str) -> bool:
    """Return whether an LO value looks as if `fitted` has cut it."""
    return len(text) == _LENGTHS["LO"] and _CUT in text


def problem_with(keyword: str, text: str) -> str | None:
    """Return what the attribute requires if it cannot hold `text`, or else None."""
    vr = vr_of(keyword)
    form, wanted = _FORMS.get(vr, _ANY_TEXT)
    if len(text) > _LENGTHS[vr]:
        return f"takes at most {_LENGTHS[vr]} characters"
    return None if form.fullmatch(text) else f"takes {wanted}"


def _line(text: str) -> str:
    """Return `text` as one line and without backslashes, which would start another value."""
    line = _CONTROLS_AND_SPACE.sub(" ", text.replace("\\", "/")).strip()
    # Normalizing a long run of accents takes quadratic time.
    return unicodedata.normalize("NFC", line) if len(line) <= _LENGTHS["ST"] else line


def _identifier(value: FieldValue) -> PatientIdentifier:
    id = _exact(value, "PatientID", value.part())
    if not _starts_its_field(value):
        return PatientIdentifier(id)
    if not value.source.component and _is_type_before_id(id, value.part(1)):
        place = f"{value.source.segment}-{value.source.field}"
        raise value.invalid(
            f"the ID seems to follow its type; set Hl7.Fields.PatientID to {place}.2"
        )
    namespace, oid, oid_type = (value.subcomponent(3, number) for number in (1, 2, 3))
    codes = (text.upper() for text in (oid_type, value.part(4)))
    return PatientIdentifier(
        id,
        _exact(value, ISSUER, namespace),
        _exact(value, "UniversalEntityID", oid),
        *("" if problem_with("IdentifierTypeCode", code) else code for code in codes),
    )


def _is_type_before_id(id: str, check_digit: str) -> bool:
    """Return whether a CX value looks like `CC^40117`, in which all patients would share one ID."""
    digits = sum(map(str.isdigit, check_digit))
    return digits >= 3 and (len(id) <= 2 or not any(map(str.isdigit, id)))


def _validity(name: FieldValue) -> tuple[str, str]:
    """Return the first and the last day of a name, from XPN-12 and XPN-13 or the older XPN-10."""
    if name.source.subcomponent:
        return "", ""
    start, end = (name.part(10 + number) or name.subcomponent(9, number) for number in (1, 2))
    return re.sub(r"\D", "", start)[:8].lstrip("0"), re.sub(r"\D", "", end)[:8].lstrip("0")


def _is_in_use(name: FieldValue, today: str) -> bool:
    start, end = _validity(name)
    is_current = start <= today and (not end or today[: len(end)] <= end)
    return is_current and name.part(6).upper() not in _NAMES_NOT_TO_USE


def _described(keyword: str, texts: list[str], found: FieldValues) -> Tags:
    vr = vr_of(keyword)
    if vr in FREE_TEXT_VRS:
        return {keyword: _CONTROLS_AND_SPACE.sub(" ", texts[0])[: _LENGTHS[vr]].strip()}
    # The text is wrapped, because an alert must not lose a word.
    if vr == "LO" and _repeats(keyword):
        texts = [line for text in texts for line in textwrap.wrap(fitted(text, 2048), 64)]
    # Explicit VR has 16 bits for the length of all the values together.
    fitting = [fitted(text, _LENGTHS[vr]) for text in texts[:64]]
    tags: Tags = {keyword: "\\".join(filter(None, fitting))}
    if fitting != list(map(_line, texts)):
        whole = WHOLE_TEXTS.get(keyword)
        found[0].warn(f"{keyword} is cut to fit" + (f"; {whole} has all of it" if whole else ""))
        if whole:
            tags[whole] = fitted(texts[0], _LENGTHS["LT"])
    return tags


def _exact(value: FieldValue, keyword: str, text: str, name: str = "") -> str:
    text = text.upper() if vr_of(keyword) == "CS" else text
    if problem := problem_with(keyword, text):
        raise value.invalid(f"{name or keyword} {problem}")
    return text


def _repeats(keyword: str) -> bool:
    return datadict.dictionary_VM(keyword) != "1"


def _as_many_as_fit(keyword: str, found: FieldValues) -> FieldValues:
    return found if _repeats(keyword) else found[:1]


def _starts_its_field(value: FieldValue) -> bool:
    return value.source.component in (None, 1) and not value.source.subcomponent


def _name(found: FieldValues, first: int, representation: int) -> str:
    groups: dict[str, str] = {}
    for value in found:
        family, given, middle, suffix, prefix = (
            _line(re.sub("[=^]", " ", value.part(first + offset)[:256])) for offset in range(5)
        )
        kind = value.part(first + representation).upper()
        name = "^".join((family, given, middle, prefix, suffix)).rstrip("^ ")
        if name and (kind := kind if kind in ("I", "P") else "A") not in groups:
            groups[kind] = name[:64].rstrip("^ ")
            if groups[kind] != name:
                value.warn("the name is cut to 64 characters")
    return "=".join(groups.get(kind, "") for kind in "AIP").rstrip("=")
