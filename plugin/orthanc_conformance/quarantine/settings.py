"""The `Quarantine` section of the configuration."""

import dataclasses
from typing import Annotated

from orthanc_conformance.schema import NumberRange


@dataclasses.dataclass(frozen=True)
class QuarantineSettings:
    maximum_size_mb: Annotated[float, NumberRange(0)] = 10_240
    # Without it an upload may be a file in a ZIP, which is refused only if a copy can be kept.
    http_filter: bool = True
