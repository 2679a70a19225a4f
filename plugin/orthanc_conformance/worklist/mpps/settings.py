"""The `Mpps` section of the configuration."""

import dataclasses

from orthanc_conformance.schema import Port


@dataclasses.dataclass(frozen=True)
class MppsSettings:
    enable: bool = False
    port: Port = 4243
