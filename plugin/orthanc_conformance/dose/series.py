"""This module reads what a PET or NM image says about its injection.

It runs while Orthanc stores the instance, so it must be fast.
"""

import dataclasses
import hashlib
from typing import Any

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.keyword_tags import Tags
from orthanc_conformance.patients.patient import QUALIFIERS, Patient
from orthanc_conformance.rules.nuclear import injections
from orthanc_conformance.rules.nuclear.injections import positive
from orthanc_conformance.worklist.order_matching import stated_side

_MAX_REQUESTS = 16
_MAX_CHARACTERS = 64
# Orthanc's /modify, /split and /merge leave these attributes as they are.
_OF_ACQUISITION = ("FrameOfReferenceUID", "SeriesDate", "SeriesTime")


@dataclasses.dataclass(frozen=True)
class StatedInjection:
    """A `StatedInjection` is one item of an image's Radiopharmaceutical Information Sequence."""

    path: str
    nuclide: str | None
    half_life: float | None
    total_dose: float | None  # Bq.
    start_date_time: str
    start_time: str


@dataclasses.dataclass(frozen=True)
class DoseFacts:
    """A `DoseFacts` holds all that the dose check needs to know about a series.

    The records store the result of `dataclasses.asdict`, so the field names must not change.
    """

    patient: Tags
    step_ids: list[str]
    side: str
    day: str  # The date of the scan as a DA value, or empty.
    utc_offset: str
    weight: float | None
    injections: list[StatedInjection]
    # This digest is the same in a series and in its copies. Records of 1.1.0 and before lack it.
    acquisition: str = ""
    deidentification: str = ""  # This says whether and how the patient's identity was removed.

    def states_same_values(self, other: "DoseFacts") -> bool:
        """Return whether two series state the same injections and the same weight."""
        return (self.injections, self.weight) == (other.injections, other.weight)

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "DoseFacts":
        """Rebuild the facts from the dictionary that the records hold."""
        given = [StatedInjection(**each) for each in facts["injections"]]
        return dataclasses.replace(cls(**facts), injections=given)


def read_series(index: ElementIndex) -> DoseFacts:
    """Read the facts of a series from one of its PET or NM images."""
    root = index.root
    unit = injections.DOSE_UNITS[root.text("SOPClassUID")]
    requests = root.items("RequestAttributesSequence")[:_MAX_REQUESTS]
    days = (_text(root, key) for key in ("AcquisitionDateTime", "AcquisitionDate", "SeriesDate"))
    patient = Patient.stated(
        _text(root, "PatientID"),
        _text(root, "IssuerOfPatientID"),
        "".join(_text(item, "UniversalEntityID") for item in root.items(QUALIFIERS)[:1]),
        *(_text(root, key) for key in ("PatientName", "PatientBirthDate", "PatientSex")),
    )
    return DoseFacts(
        patient.tags(),
        [_text(request, "ScheduledProcedureStepID") for request in requests],
        stated_side(root)[:1],
        next(filter(None, days), "")[:8],
        _text(root, "TimezoneOffsetFromUTC"),
        positive(root, "PatientWeight"),
        [_injection(item, unit) for item in injections.injections(index)],
        hashlib.sha256(repr([_text(root, key) for key in _OF_ACQUISITION]).encode()).hexdigest()[
            :24
        ],
        _text(root, "PatientIdentityRemoved") + _text(root, "DeidentificationMethod"),
    )


def _injection(item: Item, unit: float) -> StatedInjection:
    dose = positive(item, injections.DOSE)
    date_time, time = _text(item, injections.START_DATE_TIME), _text(item, injections.START_TIME)
    if not dose and not (date_time[8:14] + time).strip("0.:"):
        date_time = time = ""  # Midnight without a dose means that nobody entered the injection.
    half_life = positive(item, injections.HALF_LIFE)
    return StatedInjection(
        item.path(), injections.nuclide(item), half_life, dose and dose * unit, date_time, time
    )


def _text(item: Item, keyword: str) -> str:
    return item.text(keyword)[:_MAX_CHARACTERS].replace("\0", "")
