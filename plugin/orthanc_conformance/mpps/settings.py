"""This module defines the `Mpps` section of the configuration."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Annotated

from pydicom.charset import python_encoding

from orthanc_conformance.outbox.settings import STATUS_DESTINATION, PeerSettings
from orthanc_conformance.schema import InvalidField, NumberRange, Port, unknown
from orthanc_conformance.worklist.settings import check_ae_title, check_bind_address

# The empty term is ASCII. pydicom also reads some spellings that are no defined terms.
_TERMS = python_encoding.keys() - {"ISO_IR 6", "ISO 2022 58", "ISO 2022 GBK"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class MppsDestination(PeerSettings):
    """An `MppsDestination` is an entry of `Mpps.Forward`."""

    aet: str
    calling_aet: str | None = None  # The default is Orthanc's own AE title.
    name: str = ""  # The outbox keeps the destination's messages under this name.

    def __post_init__(self) -> None:
        super().__post_init__()
        check_ae_title("Aet", self.aet)
        check_ae_title("CallingAet", self.calling_aet)
        if not self.name.isprintable():
            raise InvalidField("Name", "may not contain control characters")

    def caller(self, own_aet: str) -> str:
        """Return the calling AE title that the plugin uses for this destination."""
        return (self.calling_aet or own_aet).strip()


@dataclasses.dataclass(frozen=True)
class MppsSettings:
    """An `MppsSettings` holds the `Mpps` section. A bad value raises `InvalidField`."""

    enable: bool = False
    port: Port = 4243
    # Like Orthanc's own DICOM port, this must be reachable from scanners on other hosts.
    bind_address: str = "0.0.0.0"
    default_character_set: str = "ISO_IR 192"
    character_sets: Mapping[str, str] = dataclasses.field(default_factory=dict)
    step_timeout_hours: Annotated[float, NumberRange(0.0001, 87600)] = 24
    retention_days: Annotated[float, NumberRange(0.0001, 36500)] = 30
    max_connections: Annotated[int, NumberRange(1, 500)] = 32
    idle_seconds: Annotated[float, NumberRange(1, 86400)] = 60
    forward: tuple[MppsDestination, ...] = ()

    def __post_init__(self) -> None:
        check_bind_address(self.bind_address)
        _check_character_set("DefaultCharacterSet", self.default_character_set)
        for title, character_set in self.character_sets.items():
            _check_character_set(f"CharacterSets.{title}", character_set)
        _ = self.destinations  # This raises an error for a duplicate destination.

    @functools.cached_property
    def destinations(self) -> dict[str, MppsDestination]:
        """Return the destinations by name.

        The default name is the AE title if that is unique, so that waiting messages follow a change
        of address.
        """
        titles = [each.aet.strip() for each in self.forward]
        named: dict[str, MppsDestination] = {}
        for number, (each, title) in enumerate(zip(self.forward, titles, strict=True)):
            plain = title if titles.count(title) == 1 else f"{title}@{each.address}"
            if (name := each.name.strip() or plain) in (*named, STATUS_DESTINATION):
                raise InvalidField(f"Forward[{number}]", f"there is already a destination {name}")
            named[name] = each
        return named

    def character_set(self, calling_aet: str) -> str:
        """Return the Specific Character Set in which this caller is answered."""
        for title, character_set in self.character_sets.items():
            if title.strip().upper() == calling_aet.upper():
                return character_set
        return self.default_character_set


def _check_character_set(field: str, character_set: str) -> None:
    terms = character_set.split("\\")
    for term in terms:
        if term not in _TERMS:
            raise InvalidField(field, unknown("character set", term, sorted(_TERMS - {""})))
    extensions = [term for term in terms if term.startswith("ISO 2022 ")]
    if len(terms) > 1 and extensions != (terms if terms[0] else terms[1:]):
        raise InvalidField(field, 'only "ISO 2022" terms can be combined')
