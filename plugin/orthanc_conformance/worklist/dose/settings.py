"""The `DoseCheck` section of the configuration."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class DoseCheckSettings:
    enable: bool = True
