"""This module builds the PET image that the examples of the `suv` rules start from."""

from orthanc_conformance.rules.examples import coded
from orthanc_conformance.rules.nuclear.injections import PET, SEQUENCE
from orthanc_conformance.rules.rule import Example


def pet(injection: Example | None = None, **changes: object) -> Example:
    """Return a correct PET image, with the given changes to its injection and to its data set."""
    usual: Example = {
        "RadionuclideCodeSequence": coded("77004003", "SCT", "^18^Fluorine"),
        "RadionuclideHalfLife": "6586.2",
        "RadionuclideTotalDose": "370000000",
        "RadiopharmaceuticalStartDateTime": "20270105083000",
    }
    return {
        "SOPClassUID": PET,
        "Modality": "PT",
        "Units": "BQML",
        "CorrectedImage": ["DECY", "ATTN"],
        "DecayCorrection": "START",
        "SeriesDate": "20270105",
        "SeriesTime": "093000",
        "PatientWeight": "70",
        SEQUENCE: [{**usual, **(injection or {})}],
        **changes,  # type: ignore[dict-item]
    }
