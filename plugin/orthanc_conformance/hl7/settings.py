"""This module defines the `Hl7` section of the configuration."""

import dataclasses
import enum
import functools
import ipaddress
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Annotated

from pydicom import Dataset

from orthanc_conformance.dicom.keyword_tags import STATIONS, Tags
from orthanc_conformance.hl7.character_sets import CODECS, codec_named
from orthanc_conformance.hl7.field_paths import FieldPath
from orthanc_conformance.hl7.mapping import FieldMapping, constant
from orthanc_conformance.hl7.message import Segment, Tables
from orthanc_conformance.hl7.values import problem_with
from orthanc_conformance.net.tls import ServerTls
from orthanc_conformance.outbox.settings import PeerSettings
from orthanc_conformance.patients.patient import ISSUER, PatientIdentifier
from orthanc_conformance.schema import InvalidField, NumberRange, Port, require_utf8, unknown
from orthanc_conformance.worklist.protocol_context import ProtocolContext
from orthanc_conformance.worklist.settings import check_bind_address


@dataclasses.dataclass(frozen=True)
class StationMatch:
    """A `StationMatch` holds the wildcard patterns that choose the orders for a station."""

    modality: str = "*"
    procedure_code: str = "*"


@dataclasses.dataclass(frozen=True)
class StationRule:
    """A `StationRule` is an entry of `Hl7.Stations`. It assigns a station to matching orders."""

    match: StationMatch = StationMatch()
    aet: str | tuple[str, ...] = ()
    name: str = ""
    location: str = ""

    def __post_init__(self) -> None:
        for title in self.titles:
            _check_value("Aet", STATIONS, title)
        _check_value("Name", "ScheduledStationName", self.name)
        _check_value("Location", "ScheduledProcedureStepLocation", self.location)

    @property
    def titles(self) -> tuple[str, ...]:
        """Return the AE titles, whether one or several are configured."""
        return (self.aet,) if isinstance(self.aet, str) else self.aet


@dataclasses.dataclass(frozen=True)
class ProcedureDefaults(ProtocolContext):
    """A `ProcedureDefaults` is an entry of `Hl7.Procedures`.

    An order with that procedure code gets these values, unless the message states others.
    """

    modality: str = ""

    def __post_init__(self) -> None:
        _check_value("Modality", "Modality", self.modality)
        self.context()

    def context(self) -> list[Dataset]:
        """Return the content items of the default Protocol Context."""
        return self.content_items(_refuse_time)


@dataclasses.dataclass(frozen=True)
class JournalSettings:
    """A `JournalSettings` holds `Hl7.Journal`, which limits the journal's age and size."""

    retention_days: Annotated[float, NumberRange(0, 36500)] = 14
    max_megabytes: Annotated[float, NumberRange(0.01, 2**20)] = 256


class OrderStatus(enum.StrEnum):
    """An `OrderStatus` is a value from HL7 table 0038 that the plugin can send in ORC-5."""

    IN_PROGRESS = "IP"
    COMPLETED = "CM"
    DISCONTINUED = "DC"
    SCHEDULED = "SC"


@dataclasses.dataclass(frozen=True, kw_only=True)
class OrderStatusSettings(PeerSettings):
    """An `OrderStatusSettings` holds `Hl7.Status`, which says where to send which statuses."""

    statuses: tuple[OrderStatus, ...] = tuple(OrderStatus)
    # These are MSH-3 to MSH-6. The defaults are the order's, with sender and receiver swapped.
    sending_application: str = ""
    sending_facility: str = ""
    receiving_application: str = ""
    receiving_facility: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.statuses:
            raise InvalidField("Statuses", "is empty; to tell the RIS nothing, leave out Status")
        require_utf8([self.sending_application, self.sending_facility])
        require_utf8([self.receiving_application, self.receiving_facility])


@dataclasses.dataclass(frozen=True)
class Hl7Settings:
    """An `Hl7Settings` holds the `Hl7` section. A bad value raises `InvalidField`."""

    enable: bool = False
    port: Port = 2575
    bind_address: str = "127.0.0.1"
    allowed_hosts: tuple[str, ...] = ("127.0.0.0/8", "::1")
    max_connections: Annotated[int, NumberRange(1, 1000)] = 32
    max_message_bytes: Annotated[int, NumberRange(1024, 2**26)] = 2**20
    idle_seconds: Annotated[float, NumberRange(0.1, 31 * 86400)] = 3600
    message_seconds: Annotated[float, NumberRange(0.1, 3600)] = 30
    default_character_set: str = "UNICODE UTF-8"
    fields: Mapping[str, str | tuple[str, ...]] = dataclasses.field(default_factory=dict)
    values: Mapping[str, Mapping[str, str]] = dataclasses.field(default_factory=dict)
    constants: Mapping[str, str] = dataclasses.field(default_factory=dict)
    default_modality: str = ""
    stations: tuple[StationRule, ...] = ()
    procedures: Mapping[str, ProcedureDefaults] = dataclasses.field(default_factory=dict)
    refuse_test_messages: bool = False
    enhanced_acknowledgements: bool = False
    journal: JournalSettings = JournalSettings()
    tls: ServerTls | None = None
    status: OrderStatusSettings | None = None

    def __post_init__(self) -> None:
        _check_value("DefaultModality", "Modality", self.default_modality.strip().upper())
        check_bind_address(self.bind_address)
        # Reading these properties raises an error for a bad value.
        _ = self.default_codec, self.mapping, self.tables, self.defaults, self._allowed_networks

    @functools.cached_property
    def default_codec(self) -> str:
        """Return the Python codec of `DefaultCharacterSet`."""
        name = self.default_character_set
        if not (codec := codec_named(name)):
            raise InvalidField("DefaultCharacterSet", unknown("character set", name, CODECS))
        return codec

    @functools.cached_property
    def mapping(self) -> FieldMapping:
        """Return the standard field mapping with the changes from `Fields`."""
        try:
            return FieldMapping.with_overrides(self.fields)
        except InvalidField as error:
            raise error.under("Fields") from None

    @functools.cached_property
    def tables(self) -> Tables:
        """Return the translation tables from `Values`."""
        tables: dict[tuple[str, int, int], dict[str, str]] = {}
        for place, table in self.values.items():
            try:
                source = FieldPath.parse(place)
                if source.selector or source.subcomponent:
                    raise ValueError
            except ValueError:
                problem = "expected a field or a component, such as PID-8 or PID-3.4"
                raise InvalidField(f"Values.{place}", problem) from None
            # PID-8 means the same as PID-8.1, so the two share one table.
            known = tables.setdefault((source.segment, source.field, source.component or 1), {})
            for sent, meant in table.items():
                if known.setdefault(sent.strip().casefold(), meant.strip()) != meant.strip():
                    problem = f'"{sent[:64]}" has another result already, in whichever letter case'
                    raise InvalidField(f"Values.{place}", problem)
        return tables

    @functools.cached_property
    def defaults(self) -> dict[str, str]:
        """Return the values that an order gets for attributes that nothing else sets."""
        modality = self.default_modality.strip().upper()
        defaults = {"Modality": modality}
        for keyword, text in self.constants.items():
            try:
                defaults[keyword] = constant(keyword, text)
            except ValueError as error:
                raise InvalidField(f"Constants.{keyword}", str(error)) from None
        if modality not in ("", defaults["Modality"]):
            raise InvalidField("Constants.Modality", "contradicts DefaultModality")
        return defaults

    def read(
        self, segments: Sequence[Segment], zone: tzinfo, part: FieldMapping | None = None
    ) -> Tags:
        """Read the attributes from the segments, by the whole mapping or by `part` of it.

        A patient ID without an issuer gets the constant issuer here, before any patients are
        compared.
        """
        said = (part or self.mapping).read(segments, zone)
        stated = PatientIdentifier.of(said)
        if ISSUER in self.defaults and stated.id and not (stated.namespace or stated.oid):
            said[ISSUER] = self.defaults[ISSUER]
        return said

    def allows(self, host: str) -> bool:
        """Return whether an IP address is in `AllowedHosts`."""
        address = ipaddress.ip_address(host)
        # An IPv6 socket sees an IPv4 peer as ::ffff:192.0.2.1.
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self._allowed_networks)

    @functools.cached_property
    def _allowed_networks(self) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
        networks = []
        for number, host in enumerate(self.allowed_hosts):
            try:
                networks.append(ipaddress.ip_network(host.strip(), strict=False))
            except ValueError:
                problem = "expected an IP address or a network, such as 192.0.2.0/24"
                raise InvalidField(f"AllowedHosts[{number}]", problem) from None
        return networks


def _check_value(key: str, keyword: str, text: str) -> None:
    if problem := problem_with(keyword, text):
        raise InvalidField(key, problem)


def _refuse_time(_: str) -> str:
    raise ValueError("a time belongs to one order, not to a procedure")
