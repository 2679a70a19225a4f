"""This module declares the `Worklist` section of the configuration."""

import dataclasses
import ipaddress
import re
from typing import Annotated

from orthanc_conformance.schema import InvalidField, NumberRange, Port
from orthanc_conformance.worklist.times import site_zone

_AE_TITLE = re.compile(r"(?! *$)[ -\[\]-~]{1,16}")


def check_bind_address(address: str) -> None:
    """Raise `InvalidField` unless `address` is an IP address."""
    try:
        ipaddress.ip_address(address)
    except ValueError:
        raise InvalidField("BindAddress", "expected an IP address, such as 0.0.0.0") from None


def check_ae_title(key: str, title: str | None) -> None:
    """Raise `InvalidField` for the setting `key`, unless `title` is None or a valid AE title."""
    if title is not None and not _AE_TITLE.fullmatch(title):
        raise InvalidField(key, "an AE title has 1 to 16 ASCII characters, no backslash")


@dataclasses.dataclass(frozen=True)
class UpstreamSettings:
    """An `UpstreamSettings` names another worklist SCP, to which the plugin passes each query."""

    host: str
    port: Port
    aet: str
    calling_aet: str | None = None  # The default is the title of the modality that asks.
    timeout_seconds: Annotated[float, NumberRange(0.1, 300)] = 10

    def __post_init__(self) -> None:
        check_ae_title("Aet", self.aet)
        check_ae_title("CallingAet", self.calling_aet)


@dataclasses.dataclass(frozen=True)
class WorklistSettings:
    """A `WorklistSettings` holds the values of the `Worklist` section."""

    enable: bool = False
    time_zone: str | None = None
    retention_days: Annotated[float, NumberRange(0, 36500)] = 7
    directory: str | None = None
    filter_issuer_aet: bool = False
    limit_answers: Annotated[int, NumberRange(0)] = 0
    upstream: UpstreamSettings | None = None
    # True means all senders. A list gives the AE titles of some senders.
    complete_on_stable_study: bool | tuple[str, ...] = False

    def __post_init__(self) -> None:
        if not isinstance(self.complete_on_stable_study, bool):
            for number, title in enumerate(self.complete_on_stable_study):
                key = f"CompleteOnStableStudy[{number}]"
                if re.search("[*?,]", title):
                    raise InvalidField(key, "expected one AE title, with no wildcard; true is all")
                check_ae_title(key, title)
        if not self.retention_days:
            raise InvalidField("RetentionDays", "must be more than 0")
        try:
            site_zone(self.time_zone)
        except ValueError as error:
            raise InvalidField("TimeZone", str(error)) from None
