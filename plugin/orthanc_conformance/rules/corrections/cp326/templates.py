"""This module describes the Protocol Context templates of PS3.16: TID 15100, 15101 and 15200.

The templates have been given new numbers and codes since CP-326, so each row also lists its older
codes.
"""

import dataclasses
from collections.abc import Mapping

from orthanc_conformance.dicom.codes import Code

DRAFT_SCHEME = "99CP326"


@dataclasses.dataclass(frozen=True, eq=False)
class PhysicalDimension:
    """A `PhysicalDimension` says what a NUMERIC row measures, and in which units.

    `unit` is the row's default unit, and `factors` converts other UCUM units to it.
    """

    name: str
    unit: str
    unit_meaning: str
    factors: Mapping[str, float]
    quantities: tuple[str, ...]  # What any other unit must measure, such as "mass/volume".


@dataclasses.dataclass(frozen=True, eq=False)
class ProtocolContextRow:
    """A `ProtocolContextRow` is one row of a template: a concept name and what its item
    may hold.
    """

    value: str
    scheme: str
    meaning: str
    value_type: str
    template: int
    older_codes: tuple[tuple[str, str], ...] = ()
    modifiers: tuple["ProtocolContextRow", ...] = ()
    repeats: bool = False
    context_groups: tuple[int, ...] = ()
    dimension: PhysicalDimension | None = None


_BECQUERELS = {"Bq": 1.0, "kBq": 1e3, "MBq": 1e6, "GBq": 1e9, "mCi": 3.7e7, "uCi": 3.7e4}
_MOLES = {"mol": 1.0, "mmol": 1e-3, "umol": 1e-6, "nmol": 1e-9}

ACTIVITY = PhysicalDimension("an activity", "Bq", "Bq", _BECQUERELS, ("activity",))
CAPACITY = PhysicalDimension(
    "a volume", "cm3", "cm3", {"cm3": 1.0, "ml": 1.0, "mL": 1.0}, ("volume",)
)
_MOLAR_ACTIVITY = PhysicalDimension(
    "an activity per amount of substance",
    "Bq/mol",
    "Bq/mol",
    {
        f"{activity}/{amount}": becquerels / moles
        for activity, becquerels in (_BECQUERELS | {"Ci": 3.7e10}).items()
        for amount, moles in _MOLES.items()
    },
    ("activity/amount", "activity/mass"),
)
COUNT_RATE = PhysicalDimension(
    "a count rate",
    "{counts}/s",
    "counts/s",
    {"{counts}/s": 1.0, "{counts}/min": 1 / 60},
    ("number/time",),
)
# A mole of glucose weighs 180.16 g.
CONCENTRATION = PhysicalDimension(
    "a concentration",
    "mmol/l",
    "mmol/l",
    {"mmol/l": 1.0, "mmol/L": 1.0, "mg/dl": 1 / 18.016, "mg/dL": 1 / 18.016},
    ("amount/volume", "mass/volume"),
)


def _draft(number: int) -> tuple[tuple[str, str]]:
    return ((f"CP326_{number:02}", DRAFT_SCHEME),)


def _numeric(value: int, meaning: str, dimension: PhysicalDimension) -> ProtocolContextRow:
    older = _draft(value % 100)
    return ProtocolContextRow(
        str(value), "DCM", meaning, "NUMERIC", 15101, older, dimension=dimension
    )


ROUTE = ProtocolContextRow(
    "410675002",
    "SCT",
    "Route of Administration",
    "CODE",
    15100,
    (("G-D100", "SRT"), ("G-C340", "SRT")),
    context_groups=(11,),
)
CONTRAST_AGENT = ProtocolContextRow(
    "123011",
    "DCM",
    "Contrast/Bolus Agent",
    "CODE",
    15100,
    _draft(11),
    modifiers=(ROUTE,),
    repeats=True,
    context_groups=(12,),
)
PRE_MEDICATION = ProtocolContextRow(
    "123012", "DCM", "Pre-Medication", "CODE", 15100, _draft(12), modifiers=(ROUTE,), repeats=True
)

RADIONUCLIDE = ProtocolContextRow(
    "89457008",
    "SCT",
    "Radionuclide",
    "CODE",
    15101,
    (("C-10072", "SRT"), ("C-B1000", "SRT")),
    context_groups=(18, 4020),
)
EVENT_UID = ProtocolContextRow(
    "113503", "DCM", "Radiopharmaceutical Administration Event UID", "UIDREF", 15101
)
START = ProtocolContextRow(
    "123003", "DCM", "Radiopharmaceutical Start DateTime", "DATETIME", 15101, _draft(3)
)
STOP = ProtocolContextRow(
    "123004", "DCM", "Radiopharmaceutical Stop DateTime", "DATETIME", 15101, _draft(4)
)
VOLUME = _numeric(123005, "Radiopharmaceutical Volume", CAPACITY)
TOTAL_DOSE = _numeric(123006, "Radionuclide Total Dose", ACTIVITY)
SPECIFIC_ACTIVITY = _numeric(123007, "Radiopharmaceutical Specific Activity", _MOLAR_ACTIVITY)
SYRINGE_COUNTS = _numeric(123009, "Radionuclide Syringe Counts", COUNT_RATE)
RESIDUAL_COUNTS = _numeric(123010, "Radionuclide Residual Syringe Counts", COUNT_RATE)
RADIOPHARMACEUTICAL = ProtocolContextRow(
    "349358000",
    "SCT",
    "Radiopharmaceutical agent",
    "CODE",
    15101,
    (("123001", "DCM"), ("F-61FDB", "SRT"), ("C-B02C9", "SRT"), ("417881006", "SCT"), *_draft(1)),
    modifiers=(
        RADIONUCLIDE,
        EVENT_UID,
        START,
        STOP,
        VOLUME,
        TOTAL_DOSE,
        SPECIFIC_ACTIVITY,
        ROUTE,
        SYRINGE_COUNTS,
        RESIDUAL_COUNTS,
    ),
    context_groups=(25, 4021),
)
GLUCOSE_DATE = ProtocolContextRow("127857", "DCM", "Glucose Measurement Date", "DATE", 15101)
GLUCOSE_TIME = ProtocolContextRow("127858", "DCM", "Glucose Measurement Time", "TIME", 15101)
GLUCOSE = ProtocolContextRow(
    "14749-6",
    "LN",
    "Glucose",
    "NUMERIC",
    15101,
    modifiers=(GLUCOSE_DATE, GLUCOSE_TIME),
    dimension=CONCENTRATION,
)

IMAGING_CONDITIONS = ProtocolContextRow("123016", "DCM", "Imaging Conditions", "CODE", 15200)
# CP-326 defined these two rows, and sites that use JJ1017 1.1 still need them.
TARGET_REGION = ProtocolContextRow("123014", "DCM", "Target Region", "CODE", 15200, _draft(14))
IMAGING_DIRECTION = ProtocolContextRow(
    "123015", "DCM", "Imaging Direction", "CODE", 15200, _draft(15)
)

TOP_LEVEL = (
    CONTRAST_AGENT,
    PRE_MEDICATION,
    RADIOPHARMACEUTICAL,
    GLUCOSE,
    IMAGING_CONDITIONS,
    TARGET_REGION,
    IMAGING_DIRECTION,
)

_ROWS = {
    code: row
    for parent in TOP_LEVEL
    for row in (parent, *parent.modifiers)
    for code in ((row.value, row.scheme), *row.older_codes)
}


def find_row(value: str, scheme: str) -> ProtocolContextRow | None:
    """Return the row for a concept name's current or older code, or None if there is no
    such row.
    """
    return _ROWS.get(Code(value, scheme, "").concept)
