"""The injected activity, and how fast it decays."""

from collections.abc import Iterator

from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.nuclear.injections import (
    DOSE,
    DOSE_UNITS,
    HALF_LIFE,
    NM,
    SEQUENCE,
    holder,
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

# Wider than the hot lab's limits: phantoms and trials get what no patient does, and there is
# nobody to say so here.
_LEAST_BECQUERELS = 1e4
_LEAST_FRACTION, _MOST_MULTIPLE = 1 / 100, 10
_LEAST_GROWN_WEIGHT = 30


@rule(
    "suv-dose",
    "warning",
    needs=NEEDS,
    reference="PS3.3 C.8.4.10, C.8.9.2 and C.8.22.4",
    bad=pet({DOSE: "370"}),
    good=pet(),
)
def dose(instance: Instance) -> Iterator[Fault]:
    """Radionuclide Total Dose is missing or zero where an SUV needs it, or is in another unit.

    It is in Bq in a PET image, and in MBq in an NM or Enhanced PET image. A tool that trusts
    the standard is a million times off, and one that guesses the unit can guess wrong.
    """
    if not (scan := instance.shared(read_scan)):
        return
    name, needed = "Radionuclide Total Dose (0018,1074)", scan.needs(PixelValueKind.ACTIVITY)
    if needed and not scan.injections:
        message = "The image describes no injection; an SUV needs its dose, time and half-life."
        yield Fault(holder(instance.index, SEQUENCE), SEQUENCE, message)
    unit = DOSE_UNITS[instance.sop_class_uid]
    own, other = ("MBq", "Bq") if unit == MBQ else ("Bq", "MBq")
    grown = not scan.phantom and (
        (positive(instance.root, "PatientWeight") or 0) >= _LEAST_GROWN_WEIGHT
    )
    for injection in scan.injections:
        item = injection.item
        if is_blank(item, DOSE):
            if needed and injection is scan.injections[0]:
                yield Fault(item, DOSE, f"{name} is missing or zero; an SUV needs it.")
        elif (stated := item.numbers(DOSE)) and not _can_be(stated[0] * unit, injection, grown):
            slip = _can_be(stated[0] * MBQ / unit, injection, grown)
            problem = f"seems to be in {other}" if slip else "cannot be"
            yield Fault(item, DOSE, f"{name} {problem}; this SOP Class wants it in {own}.")


def _can_be(becquerels: float, injection: SuvInjection, grown: bool) -> bool:
    usual = activities(injection.nuclide)
    least = max(_LEAST_BECQUERELS, usual.low * MBQ * _LEAST_FRACTION if grown else 0)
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
    """Radionuclide Half Life is missing or zero where an SUV needs it, or is not the nuclide's.

    The dose is decayed with it to the time of the image. Either it is not in seconds, or the
    scanner was set to another nuclide, and then its own decay correction is wrong too.
    """
    if not (scan := instance.shared(read_scan)):
        return
    name = "Radionuclide Half Life (0018,1075)"
    # An NM image has no place for it.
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
