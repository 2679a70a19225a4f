"""The `Worklist` section of the configuration."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class WorklistSettings:
    enable: bool = False
