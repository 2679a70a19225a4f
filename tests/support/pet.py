"""This module builds small PET and NM images.

By default, a patient of 70 kg got 370 MBq of fluorine-18 at 08:30 on 5 January 2027.
"""

from pydicom import uid

from orthanc_conformance.rules.examples import coded
from tests.support.worklist import present
from tools import objects

PET = uid.PositronEmissionTomographyImageStorage
ENHANCED_PET = uid.EnhancedPETImageStorage
NM = uid.NuclearMedicineImageStorage


_FLUORINE_18 = coded("C-111A1", "SRT", "^18^Fluorine")
GALLIUM_68 = coded("35337001", "SCT", "^68^Gallium")


def injection(dose="370000000", **changes):
    """Return an item of the Radiopharmaceutical Information Sequence."""
    return {
        "RadionuclideCodeSequence": _FLUORINE_18,
        "RadionuclideHalfLife": "6586.2",
        "RadionuclideTotalDose": dose,
        "RadiopharmaceuticalStartTime": "083000",
        "RadiopharmaceuticalStartDateTime": "20270105083000",
    } | changes


def pet_image(*injections, sop_class=PET, attributes=(), **changes):
    """Return an image file, in a new series unless `changes` give a SeriesInstanceUID."""
    values = {
        "SOPClassUID": sop_class,
        "Modality": "NM" if sop_class == NM else "PT",
        "ImageType": ["ORIGINAL", "PRIMARY", "STATIC", "EMISSION"],
        "StationName": "PET1",
        "PatientID": "P1001",
        "PatientWeight": "70",
        "RadiopharmaceuticalInformationSequence": list(injections) or [injection()],
    }
    return objects.image(present(values) | _nested(dict(attributes) | changes))


def _nested(attributes):
    """Remove the nested attributes that are None.

    A None at the top level is kept, because it removes an attribute of the default image.
    """
    return {key: present(value) for key, value in attributes.items()}
