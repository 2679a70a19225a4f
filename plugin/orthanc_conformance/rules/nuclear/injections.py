"""What a PET or NM image says of its injections."""

import math

from orthanc_conformance.dicom import uid
from orthanc_conformance.dicom.codes import first_code
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.nuclear.nuclide_codes import coded_nuclide
from orthanc_conformance.rules.nuclear.nuclides import nuclide_named
from orthanc_conformance.rules.nuclear.ranges import MBQ

NM = uid.NuclearMedicineImageStorage
PET = uid.PositronEmissionTomographyImageStorage
# The unit of Radionuclide Total Dose (0018,1074), in Bq, by SOP Class.
DOSE_UNITS = {
    NM: MBQ,
    PET: 1.0,
    uid.LegacyConvertedEnhancedPETImageStorage: 1.0,  # It keeps the original's.
    uid.EnhancedPETImageStorage: MBQ,
}

SEQUENCE = "RadiopharmaceuticalInformationSequence"
DOSE = "RadionuclideTotalDose"
HALF_LIFE = "RadionuclideHalfLife"
START_DATE_TIME = "RadiopharmaceuticalStartDateTime"
START_TIME = "RadiopharmaceuticalStartTime"

_MAX_INJECTIONS = 16


def holder(index: ElementIndex, keyword: str) -> Item:
    """The data set, or where a converted image keeps this among its unassigned attributes."""
    return index.root if keyword in index.root else next(iter(index.find(keyword)), index.root)


def injections(index: ElementIndex) -> list[Item]:
    return list(holder(index, SEQUENCE).items(SEQUENCE)[:_MAX_INJECTIONS])


def nuclide(injection: Item) -> str | None:
    """As in "F-18". None if the code and its meaning name two, which leaves it open."""
    code = first_code(injection, "RadionuclideCodeSequence")
    named = {coded_nuclide(code), nuclide_named(code.meaning[:64])} - {None} if code else set()
    return named.pop() if len(named) == 1 else None


def positive(item: Item, keyword: str) -> float | None:
    """Scanners write 0 for what nobody entered."""
    numbers = item.numbers(keyword)
    return numbers[0] if len(numbers) == 1 and 0 < numbers[0] < math.inf else None
