"""This module has the settings that `Hl7.Status` and each entry of `Mpps.Forward` share."""

import dataclasses
import re
from typing import Annotated

from orthanc_conformance.net.tls import ClientTls
from orthanc_conformance.schema import InvalidField, NumberRange, Port

STATUS_DESTINATION = "Hl7.Status"

_HOST = re.compile(
    r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7}(%\w+)?", re.A
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PeerSettings:
    """A `PeerSettings` says how to reach a destination, and how many messages may wait for it."""

    host: str
    port: Port
    tls: bool | ClientTls = False
    timeout_seconds: Annotated[float, NumberRange(0.1, 600)] = 20
    max_messages: Annotated[int, NumberRange(1, 1_000_000)] = 50_000

    def __post_init__(self) -> None:
        if not _HOST.fullmatch(self.host.strip()):
            raise InvalidField("Host", "expected a host name or an IP address, without a port")

    @property
    def address(self) -> str:
        return f"{self.host.strip()}:{self.port}"

    @property
    def client_tls(self) -> ClientTls | None:
        """Return the TLS settings, or None if TLS is off. `"Tls": true` stands for the defaults."""
        return ClientTls() if self.tls is True else self.tls or None
