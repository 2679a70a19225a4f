"""This module has the `suv` rules about the unit and the corrections of the pixel values."""

from collections.abc import Iterator

from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.nuclear.injections import item_with_attribute
from orthanc_conformance.rules.rule import Fault, rule
from orthanc_conformance.rules.standard.suv.examples import pet
from orthanc_conformance.rules.standard.suv.scan import NEEDS, REFERENCE, PixelValueKind, read_scan


@rule(
    "suv-units",
    "warning",
    needs=NEEDS,
    reference=REFERENCE,
    bad=pet(Units="PROPCNTS"),
    good=pet(Units="GML"),
)
def units(instance: Instance) -> Iterator[Fault]:
    """A PET image is corrected for attenuation, but no SUV can be computed from its unit.

    The pixel values must be an activity concentration, an SUV of any type, or counts with one of
    Philips' private scale factors. Either the scanner's calibration is missing, or the scanner is
    set to export another unit.
    """
    scan = instance.shared(read_scan)
    if scan and scan.needs(PixelValueKind.COUNTS):
        message = (
            "Units (0054,1001) is no activity concentration and no SUV, and there is no scale "
            "factor to one; an SUV needs BQML, GML or CM2ML."
        )
        yield Fault(item_with_attribute(instance.index, "Units"), "Units", message)


@rule(
    "suv-uncorrected",
    "warning",
    needs=NEEDS,
    reference="PS3.3 C.8.9.1",
    bad=pet(CorrectedImage=["DECY"]),
    good=pet(),
)
def uncorrected(instance: Instance) -> Iterator[Fault]:
    """An image states an activity concentration or an SUV, but is not corrected for attenuation.

    Viewers trust the unit, and show SUVs that are several times too low inside the body.
    """
    scan = instance.shared(read_scan)
    if (
        scan
        and scan.uncorrected
        and scan.pixels not in (PixelValueKind.COUNTS, PixelValueKind.UNKNOWN)
    ):
        message = "The unit is quantitative, but the image is not corrected for attenuation."
        yield _correction_fault(instance, f"{message} Its SUVs are wrong.")


@rule(
    "suv-not-quantitative",
    "note",
    needs=NEEDS,
    reference="PS3.3 C.8.9.1",
    bad=pet(CorrectedImage=["DECY"], Units="PROPCNTS"),
    good=pet(),
)
def not_quantitative(instance: Instance) -> Iterator[Fault]:
    """A PET image is neither calibrated nor corrected for attenuation, so it has no SUV.

    Most exams have one such series on purpose. It helps the reader to recognize artefacts of the
    attenuation correction.
    """
    scan = instance.shared(read_scan)
    if scan and scan.uncorrected and scan.pixels is PixelValueKind.COUNTS:
        message = "The image is neither calibrated nor corrected for attenuation: it has no SUV."
        yield _correction_fault(instance, message)


def _correction_fault(instance: Instance, message: str) -> Fault:
    keyword = (
        "AttenuationCorrected" if "AttenuationCorrected" in instance.root else "CorrectedImage"
    )
    return Fault(item_with_attribute(instance.index, keyword), keyword, message)
