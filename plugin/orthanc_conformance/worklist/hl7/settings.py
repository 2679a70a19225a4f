"""The `Hl7` section of the configuration."""

import dataclasses

from orthanc_conformance.schema import Port


@dataclasses.dataclass(frozen=True)
class Hl7Settings:
    enable: bool = False
    port: Port = 2575
