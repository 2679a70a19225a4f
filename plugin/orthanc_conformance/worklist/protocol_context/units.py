"""This module converts measurements, as people write them, to the unit of the template."""

import dataclasses
import re

from orthanc_conformance.rules.corrections.cp326.templates import (
    CAPACITY,
    COUNT_RATE,
    PhysicalDimension,
)
from orthanc_conformance.schema import InvalidField, parse_number

_NUMBER_THEN_UNIT = re.compile(r"([-+.,\d\s]*(?:[eE][-+]?\d+)?)(.*)", re.DOTALL)
_SPELLINGS = {"cc": "cm3", "cps": "{counts}/s", "counts/s": "{counts}/s", "cpm": "{counts}/min"}
# Letter case is ignored in units, except in these: they differ from MBq and mCi by a factor of 1e9.
_MILLI_OR_MEGA = ("mBq", "MCi")


@dataclasses.dataclass(frozen=True)
class Measurement:
    """A `Measurement` is a number with its unit."""

    value: float
    unit: str = ""


def convert(given: Measurement | str | float, dimension: PhysicalDimension) -> float:
    """Return a measurement in the dimension's own unit. Raise `InvalidField` if it is faulty.

    A text must be a number and a unit, such as "370 MBq".
    """
    measurement = _measurement(given)
    if measurement.value < 0:
        raise InvalidField("", "may not be negative")
    if not measurement.unit.strip():
        if dimension in (CAPACITY, COUNT_RATE):
            return measurement.value
        raise InvalidField("", f"needs a unit: {_choices(dimension)}")
    if (scale := factor(measurement.unit, dimension)) is None:
        problem = f'"{measurement.unit[:20]}" is not a unit that is taken here'
        raise InvalidField("", f"{problem}; use {_choices(dimension)}")
    return measurement.value * scale


def factor(unit: str, dimension: PhysicalDimension) -> float | None:
    """Return the factor from `unit` to the dimension's own unit, or None for an unknown unit."""
    unit = unit.strip()
    if unit.startswith(_MILLI_OR_MEGA):
        return None
    folded = unit.casefold().replace("μ", "u").replace(" ", "")
    folded = _SPELLINGS.get(folded, folded)
    return next((f for name, f in dimension.factors.items() if name.casefold() == folded), None)


def _measurement(given: Measurement | str | float) -> Measurement:
    if isinstance(given, Measurement):
        return given
    if not isinstance(given, str):
        return Measurement(given)
    _, number, unit, _ = _NUMBER_THEN_UNIT.split(given, maxsplit=1)
    try:
        return Measurement(parse_number(number), unit)
    except ValueError as error:
        raise InvalidField("", str(error)) from None


def _choices(dimension: PhysicalDimension) -> str:
    return ", ".join(list(dimension.factors)[:6])
