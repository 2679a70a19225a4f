"""Small PET and NM images: 370 MBq of fluorine-18 at 08:30 on 5 January 2027, and 70 kg."""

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
    """An item of the Radiopharmaceutical Information Sequence."""
    return {
        "RadionuclideCodeSequence": _FLUORINE_18,
        "RadionuclideHalfLife": "6586.2",
        "RadionuclideTotalDose": dose,
        "RadiopharmaceuticalStartTime": "083000",
        "RadiopharmaceuticalStartDateTime": "20270105083000",
    } | changes


def pet_image(*injections, sop_class=PET, attributes=(), **changes):
    """A file, in a series of its own unless `changes` give a SeriesInstanceUID."""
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
    """None at the top is kept, since it removes what the usual image has."""
    return {key: present(value) for key, value in attributes.items()}
