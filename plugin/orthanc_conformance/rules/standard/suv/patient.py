"""This module has the `suv` rules about the patient's weight, size and sex."""

from collections.abc import Iterator

from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.nuclear.ranges import LEAST_WEIGHT, MOST_SIZE, MOST_WEIGHT
from orthanc_conformance.rules.rule import Fault, rule
from orthanc_conformance.rules.standard.suv.examples import pet
from orthanc_conformance.rules.standard.suv.scan import (
    NEEDS,
    REFERENCE,
    PixelValueKind,
    is_blank,
    read_scan,
)

_MOST_ANIMAL_WEIGHT = 2000  # This limit in kg allows for a horse.


@rule(
    "suv-weight",
    "warning",
    needs=NEEDS,
    reference=REFERENCE,
    bad=pet(PatientWeight="0"),
    good=pet(PatientWeight="0.025"),
)
def weight(instance: Instance) -> Iterator[Fault]:
    """Patient's Weight is missing or zero where an SUV needs it, or is not in kilograms.

    Every SUV is proportional to the weight. Without a weight, some viewers show no SUV, and others
    assume a weight.
    """
    if not (scan := instance.shared(read_scan)):
        return
    root, keyword, name = instance.root, "PatientWeight", "Patient's Weight (0010,1030)"
    animal = root.text("PatientSpeciesDescription") or root.items("PatientSpeciesCodeSequence")
    most = _MOST_ANIMAL_WEIGHT if animal else MOST_WEIGHT
    if is_blank(root, keyword):
        if scan.needs(PixelValueKind.ACTIVITY, PixelValueKind.LEAN_SUV, PixelValueKind.SURFACE_SUV):
            yield Fault(root, keyword, f"{name} is missing or zero; an SUV by weight needs it.")
    elif any(not LEAST_WEIGHT <= value <= most for value in root.numbers(keyword)):
        yield Fault(root, keyword, f"{name} cannot be; it must be in kilograms, not in grams.")


@rule(
    "suv-body",
    "warning",
    needs=NEEDS,
    reference=REFERENCE,
    bad=pet(Units="GML", SUVType="IBW", PatientSex="F"),
    good=pet(Units="GML", SUVType="IBW", PatientSex="F", PatientSize="1.68"),
)
def body(instance: Instance) -> Iterator[Fault]:
    """Patient's Size or Sex is missing where the type of SUV needs it, or the size is not in
    metres.

    Without these attributes, an SUV by lean body mass, ideal weight or surface area cannot be
    converted to another type of SUV. It can then not be compared with an earlier exam.
    """
    if not (scan := instance.shared(read_scan)):
        return
    root, keyword, name = instance.root, "PatientSize", "Patient's Size (0010,1020)"
    if is_blank(root, keyword):
        if scan.needs(PixelValueKind.LEAN_SUV, PixelValueKind.SURFACE_SUV):
            yield Fault(root, keyword, f"{name} is missing or zero; this type of SUV goes by it.")
    elif any(not 0 < value <= MOST_SIZE for value in root.numbers(keyword)):
        yield Fault(root, keyword, f"{name} cannot be; it must be in metres, not in centimetres.")
    if scan.needs(PixelValueKind.LEAN_SUV) and root.text("PatientSex") not in ("M", "F", "O"):
        message = "Patient's Sex (0010,0040) is not M, F or O; this type of SUV goes by it."
        yield Fault(root, "PatientSex", message)
