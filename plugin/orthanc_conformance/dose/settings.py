"""This module declares the `DoseCheck` section of the configuration."""

import dataclasses
from typing import Annotated

from orthanc_conformance.rules.nuclear.nuclides import HALF_LIVES, decayed
from orthanc_conformance.schema import NumberRange


@dataclasses.dataclass(frozen=True)
class DoseCheckSettings:
    """A `DoseCheckSettings` says how far a series may differ from its order without a finding."""

    enable: bool = True
    dose_tolerance_percent: Annotated[float, NumberRange(0, 100)] = 10
    time_tolerance_minutes: Annotated[float, NumberRange(0, 1440)] = 5
    weight_tolerance_percent: Annotated[float, NumberRange(0, 100)] = 5
    suv_tolerance_percent: Annotated[float, NumberRange(0, 100)] | None = None

    @property
    def suv_tolerance(self) -> float:
        """Return the tolerated error of the SUV, in percent.

        By default, this is the error that the widest of the other tolerances causes with F-18.
        """
        if self.suv_tolerance_percent is not None:
            return self.suv_tolerance_percent
        decay = 100 - decayed(100, HALF_LIVES["F-18"], self.time_tolerance_minutes * 60)
        return max(self.dose_tolerance_percent, self.weight_tolerance_percent, decay)
