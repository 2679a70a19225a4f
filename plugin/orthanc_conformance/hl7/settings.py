"""The `Hl7` section of the configuration."""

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
    modality: str = "*"
    procedure_code: str = "*"


@dataclasses.dataclass(frozen=True)
class StationRule:
    match: StationMatch = StationMatch()
    aet: str | tuple[str, ...] = ()
    name: str = ""
    location: str = ""

    def __post_init__(self) -> None:
        for title in self.titles:
            _check("Aet", STATIONS, title)
        _check("Name", "ScheduledStationName", self.name)
        _check("Location", "ScheduledProcedureStepLocation", self.location)

    @property
    def titles(self) -> tuple[str, ...]:
        return (self.aet,) if isinstance(self.aet, str) else self.aet


@dataclasses.dataclass(frozen=True)
class ProcedureDefaults(ProtocolContext):
    """What an order with a procedure code gets, unless the message says otherwise."""

    modality: str = ""

    def __post_init__(self) -> None:
        _check("Modality", "Modality", self.modality)
        self.context()

    def context(self) -> list[Dataset]:
        return self.content_items(_refuse_time)


@dataclasses.dataclass(frozen=True)
class JournalSettings:
    retention_days: Annotated[float, NumberRange(0, 36500)] = 14
    max_megabytes: Annotated[float, NumberRange(0.01, 2**20)] = 256


class OrderStatus(enum.StrEnum):
    """HL7 table 0038."""

    IN_PROGRESS = "IP"
    COMPLETED = "CM"
    DISCONTINUED = "DC"
    SCHEDULED = "SC"


@dataclasses.dataclass(frozen=True, kw_only=True)
class OrderStatusSettings(PeerSettings):
    statuses: tuple[OrderStatus, ...] = tuple(OrderStatus)
    # MSH-3 to MSH-6. By default those of the order, the other way round.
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
        _check("DefaultModality", "Modality", self.default_modality.strip().upper())
        check_bind_address(self.bind_address)
        # These raise for a bad value.
        _ = self.default_codec, self.mapping, self.tables, self.defaults, self._allowed_networks

    @functools.cached_property
    def default_codec(self) -> str:
        name = self.default_character_set
        if not (codec := codec_named(name)):
            raise InvalidField("DefaultCharacterSet", unknown("character set", name, CODECS))
        return codec

    @functools.cached_property
    def mapping(self) -> FieldMapping:
        try:
            return FieldMapping.with_overrides(self.fields)
        except InvalidField as error:
            raise error.under("Fields") from None

    @functools.cached_property
    def tables(self) -> Tables:
        tables: dict[tuple[str, int, int], dict[str, str]] = {}
        for place, table in self.values.items():
            try:
                source = FieldPath.parse(place)
                if source.selector or source.subcomponent:
                    raise ValueError
            except ValueError:
                problem = "expected a field or a component, such as PID-8 or PID-3.4"
                raise InvalidField(f"Values.{place}", problem) from None
            # PID-8 is PID-8.1, so their tables are one.
            known = tables.setdefault((source.segment, source.field, source.component or 1), {})
            for sent, meant in table.items():
                if known.setdefault(sent.strip().casefold(), meant.strip()) != meant.strip():
                    problem = f'"{sent[:64]}" has another result already, in whichever letter case'
                    raise InvalidField(f"Values.{place}", problem)
        return tables

    @functools.cached_property
    def defaults(self) -> dict[str, str]:
        """What an order gets for the attributes that nothing else gives."""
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
        """By the mapping or a part of it. A constant issuer is the patient's from the start."""
        said = (part or self.mapping).read(segments, zone)
        stated = PatientIdentifier.of(said)
        if ISSUER in self.defaults and stated.id and not (stated.namespace or stated.oid):
            said[ISSUER] = self.defaults[ISSUER]
        return said

    def allows(self, host: str) -> bool:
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


def _check(key: str, keyword: str, text: str) -> None:
    if problem := problem_with(keyword, text):
        raise InvalidField(key, problem)


def _refuse_time(_: str) -> str:
    raise ValueError("a time belongs to one order, not to a procedure")
