"""This module maps HL7 fields to DICOM attributes.

The mapping is that of IHE Scheduled Workflow, with the changes that a site makes in `Hl7.Fields`.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import tzinfo

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOLS,
    STATIONS,
    STATUS,
    STEP_ID,
    Tags,
    keywords,
    vr_of,
)
from orthanc_conformance.hl7 import values
from orthanc_conformance.hl7.errors import ErrorCondition, ErrorLocation, Hl7Error
from orthanc_conformance.hl7.field_paths import FieldPath
from orthanc_conformance.hl7.message import Segment
from orthanc_conformance.patients.patient import CONFIDENTIALITY, LOCATION, is_of_patient
from orthanc_conformance.schema import InvalidField, unknown

_Reader = Callable[[str, values.FieldValues, tzinfo], Tags]

PLACER = "PlacerOrderNumberImagingServiceRequest"
FILLER = "FillerOrderNumberImagingServiceRequest"
PATIENT_KEYS = ("PatientID", "IssuerOfPatientID")
PROCEDURES = "RequestedProcedureCodeSequence"
# This keyword sets both the start date and the start time.
START = "ScheduledProcedureStepStartDateTime"

# Each attribute has a reader and a list of field paths. The first path that has a value is used.
STANDARD: dict[str, tuple[_Reader, str]] = {
    "PatientID": (values.patient_id, "PID-3 PID-2"),
    "PatientName": (values.person_name, "PID-5"),
    "PatientBirthDate": (values.date, "PID-7"),
    "PatientSex": (values.sex, "PID-8"),
    "Allergies": (values.meaning, "AL1-3"),
    "PregnancyStatus": (values.pregnancy, "PV1-15"),
    LOCATION: (values.location, "PV1-3"),
    CONFIDENTIALITY: (values.vip, "PV1-16"),
    "PatientTransportArrangements": (values.meaning, "OBR-30"),
    "AdmissionID": (values.identifier, "PV1-19 PID-18"),
    "ReferringPhysicianName": (values.physician_name, "PV1-8"),
    "RequestingPhysician": (values.physician_name, "OBR-16 ORC-12"),
    "PatientState": (values.description, "OBR-12.2 OBR-12.1"),
    "MedicalAlerts": (values.description, "OBR-13"),
    PLACER: (values.order_number, "ORC-2 OBR-2"),
    FILLER: (values.order_number, "ORC-3 OBR-3"),
    "AccessionNumber": (values.key, "IPC-1 OBR-18"),
    "RequestedProcedureID": (values.key, "IPC-2 OBR-19"),
    "StudyInstanceUID": (values.identifier, "IPC-3 ZDS-1"),
    PROCEDURES: (values.code, "OBR-44"),
    "RequestedProcedureDescription": (values.description, "OBR-44.2"),
    "RequestedProcedurePriority": (values.priority, "TQ1-9 ORC-7.6 OBR-27.6"),
    "ReasonForTheRequestedProcedure": (values.description, "OBR-31.2 OBR-31.1"),
    "ReasonForRequestedProcedureCodeSequence": (values.code_if_coded, "OBR-31"),
    STEP_ID: (values.key, "IPC-4 OBR-20"),
    "Modality": (values.identifier, "IPC-5 OBR-24"),
    START: (values.start, "TQ1-7 ORC-7.4 OBR-27.4 OBR-36"),
    PROTOCOLS: (values.code, "IPC-6 OBR-4.4 OBR-4.1"),
    "ScheduledProcedureStepDescription": (values.description, "IPC-6.2 OBR-4.5 OBR-4.2"),
    "ScheduledStationName": (values.description, "IPC-7.1"),
    "ScheduledProcedureStepLocation": (values.description, "IPC-8.1"),
    STATIONS: (values.identifier, "IPC-9"),
}
# An error in the patient or the start refuses the message. Any other attribute is only left out.
_ESSENTIAL = (*PATIENT_KEYS, START)
# These readers serve the attributes that a site adds.
_READERS_BY_VR: dict[str, _Reader] = {
    **dict.fromkeys(("AE", "CS", "UI"), values.identifier),
    **dict.fromkeys(("SH", "LO", "ST", "LT", "UT"), values.description),
    "DA": values.date,
    "DS": values.decimal,
}
_PARTS: dict[_Reader, int] = {
    values.person_name: 5,
    values.physician_name: 6,
    values.meaning: 2,
    values.vip: 2,
    values.location: 9,
    values.code: 3,
    values.code_if_coded: 3,
}
_CONSTANT_READERS = (values.identifier, values.description, values.physician_name, values.priority)
_CONSTANT_KEYWORDS = (LOCATION, CONFIDENTIALITY, "PatientTransportArrangements")
_UNIQUE = ("StudyInstanceUID", "AdmissionID")
# For each PID field, this gives the MRG field that holds its earlier value.
_PRIOR_FIELDS = {2: 4, 3: 1, 4: 2, 18: 3}


@dataclasses.dataclass(frozen=True)
class FieldMapping:
    """A `FieldMapping` holds the reader and the field paths for each DICOM keyword."""

    entries: Mapping[str, tuple[_Reader, Sequence[FieldPath]]]

    @classmethod
    def with_overrides(cls, overrides: Mapping[str, str | tuple[str, ...]]) -> "FieldMapping":
        """Return the standard mapping with a site's changes. Raises `InvalidField` for
        a keyword.
        """
        places = {keyword: text.split() for keyword, (_, text) in STANDARD.items()}
        for keyword, given in overrides.items():
            places[keyword] = [given] if isinstance(given, str) else list(given)
        entries = {}
        for keyword, texts in places.items():
            try:
                entries[keyword] = _reader(keyword), [FieldPath.parse(text) for text in texts]
            except ValueError as error:
                raise InvalidField(keyword, str(error)) from None
        return cls(entries)

    def only(self, wanted: Collection[str]) -> "FieldMapping":
        """Return the part of the mapping that gives the `wanted` keywords."""
        return FieldMapping({key: entry for key, entry in self.entries.items() if key in wanted})

    def of_patient(self) -> "FieldMapping":
        """Return the part of the mapping that an ADT message may change."""
        return self.only([key for key in self.entries if is_of_patient(key)])

    def of_prior_patient(self) -> "FieldMapping":
        """Return a mapping that reads the prior patient of a merge from MRG.

        It chooses the ID in the same way as this mapping does in PID.
        """
        entries: dict[str, tuple[_Reader, Sequence[FieldPath]]] = {
            "PatientName": (values.person_name, [FieldPath("MRG", 7)])
        }
        for keyword, (reader, sources) in self.only(PATIENT_KEYS).entries.items():
            prior = [
                dataclasses.replace(source, segment="MRG", field=_PRIOR_FIELDS[source.field])
                for source in sources
                if source.segment == "PID" and source.field in _PRIOR_FIELDS
            ]
            # Many senders leave the type or the authority out of MRG.
            prior += [dataclasses.replace(source, wanted="") for source in prior if source.wanted]
            if keyword == "PatientID" and not prior:
                prior = [FieldPath("MRG", 1)]
            entries[keyword] = reader, prior
        return FieldMapping(entries)

    def identity_fields(self) -> set[tuple[str, int]]:
        """Return the segment and the field of each place that gives a patient's ID or name."""
        parts = (
            self.only([*PATIENT_KEYS, "PatientName"]),
            self.of_prior_patient().only(PATIENT_KEYS),
        )
        paths = (path for part in parts for _, sources in part.entries.values() for path in sources)
        return {(path.segment, path.field) for path in paths}

    def read(self, segments: Sequence[Segment], zone: tzinfo) -> Tags:
        """Return the attributes that the segments state. Raises `Hl7Error`.

        An empty value means that the attribute is cleared. An attribute that is not stated is
        absent.
        """
        tags: Tags = {}
        for keyword, (reader, sources) in self.entries.items():
            tags |= _read(keyword, reader, sources, segments, zone)
        return tags

    def error(
        self, condition: ErrorCondition, keyword: str, segments: Iterable[Segment], problem: str
    ) -> Hl7Error:
        """Return an error located at the field that gives, or should give, this keyword."""
        sources = self.entries[keyword][1]
        by_name = {segment.name: segment for segment in segments}
        places = [
            by_name[each.segment].at(each.field) for each in sources if each.segment in by_name
        ]
        places += (ErrorLocation(each.segment, each.field) for each in sources)
        return Hl7Error(condition, next(iter(places), None), problem)

    def missing(self, keyword: str, segments: Iterable[Segment]) -> Hl7Error:
        """Return the error for a required attribute that the segments do not give."""
        problem = f"{keyword} is required"
        return self.error(ErrorCondition.REQUIRED_FIELD_MISSING, keyword, segments, problem)


def constant(keyword: str, text: str) -> str:
    """Check and return a value from `Hl7.Constants`. Raises ValueError."""
    is_text = _reader(keyword) in _CONSTANT_READERS or keyword in _CONSTANT_KEYWORDS
    if not is_text or keyword in _UNIQUE:
        raise ValueError("this attribute cannot be the same for all orders")
    if problem := values.problem_with(keyword, text.strip()):
        raise ValueError(problem)
    return text.strip()


def _read(
    keyword: str,
    reader: _Reader,
    sources: Sequence[FieldPath],
    segments: Sequence[Segment],
    zone: tzinfo,
) -> Tags:
    tags: Tags = {}
    errors: list[Hl7Error] = []
    for source in sources:
        try:
            found = list(source.find(segments))
            if any(value.is_given(_PARTS.get(reader, 1)) for value in found):
                tags |= reader(keyword, found, zone)
        except ValueError as error:
            errors.append(found[0].invalid(str(error)))
        except Hl7Error as error:
            errors.append(error)
        # Another field may give the same start, but is unlikely to give the same patient ID.
        if any(tags.values()) or (errors and keyword in PATIENT_KEYS):
            break
    if errors and keyword in _ESSENTIAL and not any(tags.values()):
        raise errors[0]
    for each in errors:
        segments[0].warnings.add(each.location, f"{each.problem}; it is left out")
    return tags


def _reader(keyword: str) -> _Reader:
    if keyword in STANDARD:
        return STANDARD[keyword][0]
    if keyword not in (known := [*STANDARD, *keywords().values()]):
        raise ValueError(unknown("DICOM keyword", keyword, known))
    if vr_of(keyword) == "PN":
        return values.person_name if "Patient" in keyword else values.physician_name
    if keyword.endswith("ID") and vr_of(keyword) in ("SH", "LO"):
        return values.identifier
    if keyword.startswith("ScheduledProcedureStepStart"):
        raise ValueError(f"map {START}, which sets both date and time")
    if keyword == STATUS or vr_of(keyword) not in _READERS_BY_VR:
        raise ValueError("this attribute cannot be taken from an HL7 field")
    return _READERS_BY_VR[vr_of(keyword)]
