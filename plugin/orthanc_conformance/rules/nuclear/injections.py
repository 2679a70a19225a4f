"""This module reads what a PET or NM image says about its injections."""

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
    uid.LegacyConvertedEnhancedPETImageStorage: 1.0,  # It keeps the unit of the original image.
    uid.EnhancedPETImageStorage: MBQ,
}

SEQUENCE = "RadiopharmaceuticalInformationSequence"
DOSE = "RadionuclideTotalDose"
HALF_LIFE = "RadionuclideHalfLife"
START_DATE_TIME = "RadiopharmaceuticalStartDateTime"
START_TIME = "RadiopharmaceuticalStartTime"

_MAX_INJECTIONS = 16


def item_with_attribute(index: ElementIndex, keyword: str) -> Item:
    """Return the item that has an attribute, or the top-level data set if no item has it.

    The top level is preferred. A Legacy Converted image may keep the attribute in a sequence of
    unassigned attributes.
    """
    return index.root if keyword in index.root else next(iter(index.find(keyword)), index.root)


def injections(index: ElementIndex) -> list[Item]:
    """Return the items of the Radiopharmaceutical Information Sequence, up to a limit."""
    return list(item_with_attribute(index, SEQUENCE).items(SEQUENCE)[:_MAX_INJECTIONS])


def nuclide(injection: Item) -> str | None:
    """Return the nuclide of an injection, as in "F-18".

    The result is None if the nuclide is unknown, or if the code and its meaning name different
    nuclides.
    """
    code = first_code(injection, "RadionuclideCodeSequence")
    named = {coded_nuclide(code), nuclide_named(code.meaning[:64])} - {None} if code else set()
    return named.pop() if len(named) == 1 else None


def positive(item: Item, keyword: str) -> float | None:
    """Return an attribute's number if it has exactly one, which is finite and above 0.

    Otherwise return None. Scanners write 0 for a value that nobody entered.
    """
    numbers = item.numbers(keyword)
    return numbers[0] if len(numbers) == 1 and 0 < numbers[0] < math.inf else None
