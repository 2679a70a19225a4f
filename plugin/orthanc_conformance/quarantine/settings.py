"""This module defines the `Quarantine` section of the configuration."""

import dataclasses
from typing import Annotated

from orthanc_conformance.schema import NumberRange


@dataclasses.dataclass(frozen=True)
class QuarantineSettings:
    """A `QuarantineSettings` has the values of the `Quarantine` section."""

    maximum_size_mb: Annotated[float, NumberRange(0)] = 10_240
    # Without the HTTP filter, the plugin cannot tell an upload from a file in a ZIP. It then
    # refuses an upload only if the quarantine can keep a copy.
    http_filter: bool = True
