"""This module has the `suv` rules about the injected activity and its half-life."""

from collections.abc import Iterator

from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.nuclear.injections import (
    DOSE,
    DOSE_UNITS,
    HALF_LIFE,
    NM,
    SEQUENCE,
    item_with_attribute,
    positive,
)
from orthanc_conformance.rules.nuclear.nuclides import HALF_LIVES, is_half_life_of
from orthanc_conformance.rules.nuclear.ranges import MBQ, activities
from orthanc_conformance.rules.rule import Fault, rule
from orthanc_conformance.rules.standard.suv.examples import pet
from orthanc_conformance.rules.standard.suv.scan import (
    NEEDS,
    PixelValueKind,
    SuvInjection,
    is_blank,
    read_scan,
)

# These limits are wider than those for hot lab entries. Phantoms and trials get doses that no
# patient gets, and here no person can confirm an unusual dose.
_LEAST_BECQUERELS = 1e4
_LEAST_FRACTION, _MOST_MULTIPLE = 1 / 100, 10
_LEAST_ADULT_WEIGHT = 30


@rule(
    "suv-dose",
    "warning",
    needs=NEEDS,
    reference="PS3.3 C.8.4.10, C.8.9.2 and C.8.22.4",
    bad=pet({DOSE: "370"}),
    good=pet(),
)
def dose(instance: Instance) -> Iterator[Fault]:
    """Radionuclide Total Dose is missing or zero where an SUV needs it, or is in the wrong unit.

    The unit is Bq in a PET image, and MBq in an NM or Enhanced PET image. With the wrong unit,
    software that follows the standard is wrong by a factor of a million. Software that guesses the
    unit can guess wrongly.
    """
    if not (scan := instance.shared(read_scan)):
        return
    name, needed = "Radionuclide Total Dose (0018,1074)", scan.needs(PixelValueKind.ACTIVITY)
    if needed and not scan.injections:
        message = "The image describes no injection; an SUV needs its dose, time and half-life."
        yield Fault(item_with_attribute(instance.index, SEQUENCE), SEQUENCE, message)
    unit = DOSE_UNITS[instance.sop_class_uid]
    own, other = ("MBq", "Bq") if unit == MBQ else ("Bq", "MBq")
    is_adult_weight = not scan.phantom and (
        (positive(instance.root, "PatientWeight") or 0) >= _LEAST_ADULT_WEIGHT
    )
    for injection in scan.injections:
        item = injection.item
        if is_blank(item, DOSE):
            if needed and injection is scan.injections[0]:
                yield Fault(item, DOSE, f"{name} is missing or zero; an SUV needs it.")
        elif (stated := item.numbers(DOSE)) and not _is_plausible(
            stated[0] * unit, injection, is_adult_weight
        ):
            fits_other_unit = _is_plausible(stated[0] * MBQ / unit, injection, is_adult_weight)
            problem = f"seems to be in {other}" if fits_other_unit else "cannot be"
            yield Fault(item, DOSE, f"{name} {problem}; this SOP Class wants it in {own}.")


def _is_plausible(becquerels: float, injection: SuvInjection, is_adult_weight: bool) -> bool:
    usual = activities(injection.nuclide)
    least = max(_LEAST_BECQUERELS, usual.low * MBQ * _LEAST_FRACTION if is_adult_weight else 0)
    return least <= becquerels <= usual.high * MBQ * _MOST_MULTIPLE


@rule(
    "suv-half-life",
    "warning",
    needs=NEEDS,
    reference="PS3.3 C.8.9.2",
    bad=pet({HALF_LIFE: "109.77"}),
    good=pet(),
)
def half_life(instance: Instance) -> Iterator[Fault]:
    """Radionuclide Half Life is missing or zero where an SUV needs it, or is wrong for the nuclide.

    Viewers use the half-life to work out how much of the dose was left at the time of the image. A
    wrong value is either not in seconds, or shows that the scanner was set to another nuclide. In
    the second case, the scanner's own decay correction is wrong too.
    """
    if not (scan := instance.shared(read_scan)):
        return
    name = "Radionuclide Half Life (0018,1075)"
    # The NM IOD has no attribute for the half-life.
    needed = scan.needs_decay and instance.sop_class_uid != NM
    for injection in scan.injections:
        item, nuclide = injection.item, injection.nuclide
        if is_blank(item, HALF_LIFE):
            if needed and injection is scan.injections[0]:
                yield Fault(item, HALF_LIFE, f"{name} is missing or zero; an SUV needs it.")
        elif stated := item.numbers(HALF_LIFE):
            if nuclide and not is_half_life_of(nuclide, stated[0]):
                wanted = f"{HALF_LIVES[nuclide]:.0f} seconds"
                yield Fault(item, HALF_LIFE, f"{name} is not that of {nuclide}, {wanted}.")
            elif not injection.stated_half_life:
                yield Fault(item, HALF_LIFE, f"{name} cannot be; it must be a time in seconds.")
